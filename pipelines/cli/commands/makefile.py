"""`makefile`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli.commands.options import KeepFactor, Method, Settings, app, settings_of


@app.command(epilog="Example: mefisto makefile a.toml b.toml > cases.mk && make -f cases.mk -j2")
def makefile(
    cases: Annotated[list[Path], typer.Argument(help="Case files.")],
    settings: Settings = None,
    method: Method = None,
    keep_factor: KeepFactor = False,
) -> None:
    """Print a Makefile that runs the stages of these cases."""
    from mefisto.pipelines.make import makefile

    values, plugin = settings_of(settings, method)
    options = [f"--set={setting}" for setting in settings or []]
    options += [f"--method={values['solver.method']}"] if method else []
    print(makefile(cases, options, values, plugin, keep_factor), end="")
