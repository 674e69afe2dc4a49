"""`schema`."""

from mefisto.pipelines.cli.commands.options import app


@app.command(epilog="Example: mefisto schema > mefisto.schema.json")
def schema() -> None:
    """Print a JSON Schema of the case file, for editors."""
    import json

    from mefisto.pipelines.workflows.case_schema import case_schema

    print(json.dumps(case_schema(), indent=1))
