"""`run`."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.pipelines.cli.commands.options import (
    JsonOption,
    KeepFactorOption,
    MethodOption,
    SettingsOption,
    app,
    parse_setting_options,
)


@app.command(epilog="Example: mefisto run beam.toml --set mesh.subdivide=2 --json")
def run(
    case: Annotated[Path, typer.Argument(help="The case file.")],
    settings: SettingsOption = None,
    method: MethodOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="The output folder, instead of CASE.out.")
    ] = None,
    as_json: JsonOption = False,
    force: Annotated[bool, typer.Option("--force", help="Reuse nothing.")] = False,
    keep_factor: KeepFactorOption = False,
    errors: Annotated[
        bool, typer.Option("--errors", help="Estimate the outputs' errors, without refining.")
    ] = False,
) -> None:
    """Run every stage of a case, and print its outputs."""
    from mefisto.interfaces.results import Results
    from mefisto.pipelines.cli import display, summaries
    from mefisto.pipelines.workflows.run import RunRequest, run_case

    request = RunRequest(*parse_setting_options(settings, method), out, force, keep_factor, errors)
    runner, results = run_case(case, request, display.terminal_observer())
    summaries.show_product(runner.get(Results), results, as_json=as_json)
    display.require_passed(runner.inputs.case_name, runner.failures())
