"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli import display
from mefisto.pipelines.cli.commands.options import (
    FilesArgument,
    MethodOption,
    SettingsOption,
    app,
    parse_setting_options,
)


@app.command(epilog="Example: mefisto report beam.toml -o beam.html")
def report(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="An .html file.")],
    files: FilesArgument = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
) -> None:
    """Write one page with the model, the results and their checks."""
    from mefisto.pipelines.workflows.report import write_report

    values, plugin = parse_setting_options(settings, method)
    name, results = write_report(files or [], values, plugin, display.terminal_observer(), output)
    display.require_passed(name, results.failures())
