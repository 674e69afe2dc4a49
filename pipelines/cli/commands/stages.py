"""Each stage as a command."""

from pathlib import Path
from typing import Annotated

import typer

from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.cli import display
from mefisto.pipelines.cli.commands.options import (
    FilesArgument,
    JsonOption,
    KeepFactorOption,
    MethodOption,
    OutputOption,
    SettingsOption,
    app,
    parse_setting_options,
)
from mefisto.pipelines.cli.commands.piped import PipedCommand, parse_stage_options
from mefisto.pipelines.engine.graph import PLAIN_COMMAND_STAGES, PRODUCERS, PROJECT
from mefisto.pipelines.engine.stage import Stage


@app.command("case", cls=PipedCommand, epilog="Example: mefisto case beam.toml -o case.npz")
def case_stage(
    files: FilesArgument = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
    sections: Annotated[
        bool, typer.Option("--sections", help="For Make: write each changed section beside FILE.")
    ] = False,
) -> None:
    """Check a case, and part it into sections for the stages."""
    if not sections:
        _run_stage(None, files, settings, method, output, as_json, keep_factor=False)
        return
    from mefisto.pipelines.engine import inputs, output_folder, runner
    from mefisto.pipelines.make.sections import write_sections
    from mefisto.pipelines.workflows.read_case import gather_inputs

    given = inputs.Inputs()
    if output is not None:
        home = output_folder.OutputFolder(
            output.parent.parent, reuse=True
        )  # for the cases that feed it
        with home.opened(display.print_message):
            given = gather_inputs(
                files or [], parse_setting_options(settings, method)[0], home=home
            )
            home.wait_for_writes()
    if output is None or "case" not in given.products:
        raise BadInput("--sections needs a case file and -o FILE.")
    runner.Runner(given, display.terminal_observer())  # which tells the case's warnings
    write_sections(given, output)
    output_folder.save(given.products["case"].value, output)


def _run_stage(
    stage: Stage | None,
    files: list[str] | None,
    settings: list[str] | None,
    method: str | None,
    output: Path | None,
    as_json: bool,
    keep_factor: bool,
    parts_from: Path | None = None,
) -> None:
    """Parse the flags that the stages share, and run one stage; None stands for `case`."""
    from mefisto.pipelines.cli.pipe import run_stage

    values, plugin, destination = parse_stage_options(settings, method, output, as_json)
    run_stage(stage, files or [], values, plugin, keep_factor, destination, parts_from)


_EXAMPLES = {  # for the stages that the cantilever, beam.toml, does not suit as it is
    "modes": "beam.toml --set material.rho=7850 --set analysis.type=modes --set analysis.count=3",
    "harmonic": "beam.toml --set material.rho=7850 --set analysis.type=harmonic "
    "--set analysis.hertz=20",
    "transient": "beam.toml --set material.rho=7850 --set analysis.type=transient "
    "--set analysis.end=0.1 --set analysis.steps=50",
    "condense": "beam.toml --set condense.on=right",
}


def _add_stage(stage: Stage) -> None:
    """Register the command of a stage that takes only the shared options."""
    example = f"Example: mefisto {stage.name} {_EXAMPLES.get(stage.name, 'beam.toml')} --json"

    @app.command(stage.name, cls=PipedCommand, help=stage.purpose, epilog=example)
    def command(
        files: FilesArgument = None,
        settings: SettingsOption = None,
        method: MethodOption = None,
        output: OutputOption = None,
        as_json: JsonOption = False,
        keep_factor: KeepFactorOption = False,
    ) -> None:
        _run_stage(stage, files, settings, method, output, as_json, keep_factor)


for _stage in PLAIN_COMMAND_STAGES:
    _add_stage(_stage)


@app.command(
    cls=PipedCommand,
    help=PRODUCERS["parts"].purpose,
    epilog="Example: mefisto parts frame.toml --json",
)
def parts(
    files: FilesArgument = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FOLDER", help="An output folder with macro-elements to reuse."
        ),
    ] = None,
) -> None:
    _run_stage(PRODUCERS["parts"], files, settings, method, output, as_json, False, folder)


@app.command(
    cls=PipedCommand,
    help=PROJECT.purpose,
    epilog="Example: mefisto project beam.toml --set material.rho=7850 --modes 10 -o ten.npz",
)
def project(
    files: FilesArgument = None,
    modes: Annotated[
        int | None, typer.Option(metavar="N", help="How many; by default analysis.modes.")
    ] = None,
    settings: SettingsOption = None,
    method: MethodOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    asked = [] if modes is None else [f"analysis.project={modes}"]
    _run_stage(PROJECT, files, [*(settings or []), *asked], method, output, as_json, False)
