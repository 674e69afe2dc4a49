"""`adapt` and `estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli.commands.options import Files, Json, Method, Output, Settings, app
from mefisto.pipelines.cli.commands.piped import Piped, request_of


@app.command(
    cls=Piped,
    epilog="Example: mefisto adapt beam.toml --set adapt.tolerance=1e-3 | mefisto post --json",
)
def adapt(
    files: Files = None,
    settings: Settings = None,
    method: Method = None,
    output: Output = None,
    as_json: Json = False,
    into: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For Make: write mesh.npz and estimate.npz there."),
    ] = None,
) -> None:
    """Refine the mesh until the outputs are as accurate as asked."""
    from mefisto.pipelines.cli.adapt_pipe import run_program

    values, plugin, destination = request_of(settings, method, into or output, as_json)
    run_program("mesh", files or [], values, plugin, destination, into)


@app.command(
    cls=Piped, epilog="Example: mefisto solve beam.toml | mefisto estimate | mefisto post --json"
)
def estimate(
    files: Files = None,
    settings: Settings = None,
    method: Method = None,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Estimate each output's error, and each cell's share in it."""
    from mefisto.pipelines.cli.adapt_pipe import run_program

    values, plugin, destination = request_of(settings, method, output, as_json)
    run_program("estimate", files or [], values, plugin, destination)
