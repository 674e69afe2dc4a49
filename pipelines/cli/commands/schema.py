"""`schema`."""

from mefisto.pipelines.cli.commands.options import app


@app.command(epilog="Example: mefisto schema > mefisto.schema.json")
def schema() -> None:
    """Print a JSON Schema of the case file, for editors."""
    import json

    from mefisto.pipelines.workflows.case_schema import build_case_schema

    print(json.dumps(build_case_schema(), indent=1))
