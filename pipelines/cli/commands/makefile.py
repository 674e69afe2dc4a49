"""`makefile`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli.commands.options import (
    KeepFactorOption,
    MethodOption,
    SettingsOption,
    app,
    parse_setting_options,
)


@app.command(epilog="Example: mefisto makefile a.toml b.toml > cases.mk && make -f cases.mk -j2")
def makefile(
    cases: Annotated[list[Path], typer.Argument(help="Case files.")],
    settings: SettingsOption = None,
    method: MethodOption = None,
    keep_factor: KeepFactorOption = False,
) -> None:
    """Print a Makefile that runs the stages of these cases."""
    from mefisto.pipelines.make import generate_makefile

    values, plugin = parse_setting_options(settings, method)
    options = [f"--set={setting}" for setting in settings or []]
    options += [f"--method={values['solver.method']}"] if method else []
    print(generate_makefile(cases, options, values, plugin, keep_factor), end="")
