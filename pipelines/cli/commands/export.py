"""`export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.pipelines.cli import display
from mefisto.pipelines.cli.commands.options import (
    FilesArgument,
    HertzOption,
    MethodOption,
    ModeOption,
    SettingsOption,
    app,
    parse_setting_options,
)


@app.command(epilog="Example: mefisto export beam.toml -o beam.vtu")
def export(
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A .vtu, .xdmf, .msh, .med, .csv or .mtx file."
        ),
    ],
    files: FilesArgument = None,
    case: Annotated[
        str | None, typer.Option(metavar="NAME", help="One load case, instead of them all.")
    ] = None,
    mode: ModeOption = None,
    hertz: HertzOption = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="T|all", help="By default the last; in an .xdmf file, all."),
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Join the materials' points, and average the jumps.")
    ] = False,
    settings: SettingsOption = None,
    method: MethodOption = None,
) -> None:
    """Write the fields, or the matrix, for another program."""
    from mefisto.pipelines.workflows.export import export_file

    values, plugin = parse_setting_options(settings, method)
    choice: dict[str, Any] = {"mode": mode, "hertz": hertz, "time": time}
    if time is not None and time != "all":
        try:
            choice["time"] = float(time)
        except ValueError:
            raise BadInput(f"--time takes a number or all, not {excerpt(time)}.") from None
    export_file(
        files or [],
        values,
        plugin,
        display.terminal_observer(),
        output,
        case,
        smooth=smooth,
        **choice,
    )
