"""`sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli.commands.options import (
    MethodOption,
    SettingsOption,
    app,
    parse_setting_options,
)


@app.command(epilog="Example: mefisto sweep beam.toml --over mesh.subdivide=1,2,4 -o table.csv")
def sweep(
    case: Annotated[Path, typer.Argument(help="The case file.")],
    over: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,...", help="A key as for --set, and its values. Repeat it for a grid."
        ),
    ],
    jobs: Annotated[
        int,
        typer.Option("-j", "--jobs", metavar="N", min=1, max=1024, help="Run N points at a time."),
    ] = 1,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write the table, as .csv or .json."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the outputs, as .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
    settings: SettingsOption = None,
    method: MethodOption = None,
) -> None:
    """Run a case over a grid of settings, and tabulate its outputs."""
    from mefisto.pipelines.cli.sweep_display import SweepDisplay
    from mefisto.pipelines.workflows.sweep import sweep
    from mefisto.pipelines.workflows.sweep.grid import parse_axes

    axes = parse_axes(over)
    display = SweepDisplay(str(case), axes, output, plot, as_json)
    fixed, plugin = parse_setting_options(settings, method)
    display.finish(sweep(case, axes, fixed, plugin, jobs, display.progress, output))
