"""`example` and `show`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli import summaries
from mefisto.pipelines.cli.commands.options import JsonOption, app


@app.command(epilog="Example: mefisto example cantilever > beam.toml")
def example(
    name: Annotated[str | None, typer.Argument(help="The example to print.")] = None,
) -> None:
    """List the examples, or print one."""
    from mefisto.pipelines.workflows.show import example_text, read_examples

    if name:
        print(example_text(name), end="")
        return
    for example_name, text in read_examples().items():
        print(f"{example_name:20} {text.splitlines()[0].lstrip('# ')}")


@app.command(epilog="Example: mefisto show beam.out/mesh.npz")
def show(
    file: Annotated[Path, typer.Argument(help="An interface file.")],
    as_json: JsonOption = False,
    equation: Annotated[
        int | None, typer.Option(metavar="N", help="Of a numbering: say what this equation is.")
    ] = None,
) -> None:
    """Describe an interface file: its kind, sizes and origin."""
    import json

    from mefisto.pipelines.workflows.show import describe_equation, describe_file

    if equation is not None:
        text = describe_equation(file, equation)
        print(json.dumps({"equation": equation, "is": text}) if as_json else text)
    elif as_json:
        print(json.dumps(describe_file(file)))
    else:
        summaries.show_facts(describe_file(file))
