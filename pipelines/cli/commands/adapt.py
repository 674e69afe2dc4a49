"""`adapt` and `estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli.commands.options import (
    FilesArgument,
    JsonOption,
    MethodOption,
    OutputOption,
    SettingsOption,
    app,
)
from mefisto.pipelines.cli.commands.piped import PipedCommand, parse_stage_options


@app.command(
    cls=PipedCommand,
    epilog="Example: mefisto adapt beam.toml --set adapt.tolerance=1e-3 | mefisto post --json",
)
def adapt(
    files: FilesArgument = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
    into: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For Make: write mesh.npz and estimate.npz there."),
    ] = None,
) -> None:
    """Refine the mesh until the outputs are as accurate as asked."""
    from mefisto.pipelines.cli.adapt_pipe import run_adapt_command

    values, plugin, destination = parse_stage_options(settings, method, into or output, as_json)
    run_adapt_command("mesh", files or [], values, plugin, destination, into)


@app.command(
    cls=PipedCommand,
    epilog="Example: mefisto solve beam.toml | mefisto estimate | mefisto post --json",
)
def estimate(
    files: FilesArgument = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate each output's error, and each cell's share in it."""
    from mefisto.pipelines.cli.adapt_pipe import run_adapt_command

    values, plugin, destination = parse_stage_options(settings, method, output, as_json)
    run_adapt_command("estimate", files or [], values, plugin, destination)
