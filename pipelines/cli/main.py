"""The command line: start the program, and end it with a status."""

import io
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any


def main() -> None:
    """Run the command line, and exit with a status and, for an error, a sentence.

    MEFISTO_DEBUG=1 gives the traceback instead.
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # while loading, there is nothing to tidy up
    from mefisto.pipelines.cli import startup

    startup.tune()
    _prepare_outputs()
    from mefisto.pipelines.cli.mpi import exit_process, run_under_mpi

    command = (
        _parse_plain_run(sys.argv[1:]) or _parse_plain_stage(sys.argv[1:]) or _load_typer_app()
    )
    signal.signal(signal.SIGINT, handler)
    exit_process(run_under_mpi(partial(_run_for_status, command), _report_error))


def _prepare_outputs() -> None:
    """Keep a closed standard stream, or an encoding that lacks a letter, from ending the run."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def _parse_plain_run(words: list[str]) -> Callable[[], None] | None:
    """Recognise `run CASE [--json] [--force]` without typer, and return the call or None."""
    named = [word for word in words[1:] if word not in ("--json", "--force")]
    if words[:1] != ["run"] or len(named) != 1 or named[0].startswith("-"):
        return None

    def run() -> None:
        from mefisto.pipelines.workflows.run import RunRequest, run_and_show

        run_and_show(Path(named[0]), RunRequest(force="--force" in words), "--json" in words)

    return run


def _parse_plain_stage(words: list[str]) -> Callable[[], None] | None:
    """Recognise `STAGE [FILE ...] [-o FILE]` without typer, and return the call or None.

    That is nearly every line of a pipe or a Makefile, and typer takes a third of the time that such
    a process needs to start.
    """
    from mefisto.pipelines.engine.graph import PLAIN_COMMAND_STAGES

    stage = next(
        (candidate for candidate in PLAIN_COMMAND_STAGES if [candidate.name] == words[:1]), None
    )
    files, output = (words[1:-2], words[-1]) if words[-2:-1] == ["-o"] else (words[1:], None)
    if stage is None or any(word.startswith("-") for word in files):
        return None
    if output is not None and not output.endswith((".npz", ".json")):
        return None  # the command sees that it replaces no file of the user's

    def run() -> None:
        from mefisto.pipelines.cli.pipe import Destination, run_stage

        destination = Destination(None if output is None else Path(output), as_json=False)
        run_stage(stage, files, {}, None, False, destination)

    return run


def _load_typer_app() -> Callable[[], None]:
    """Import the typer application, and return the call that runs it."""
    from mefisto.pipelines.cli.commands import app

    # typer prepares every command that it knows, though one is run.
    if named := [
        command for command in app.registered_commands if _command_name(command) in sys.argv[1:2]
    ]:
        app.registered_commands = named
    return partial(app, prog_name="mefisto")


def _run_for_status(command: Callable[[], None]) -> int:
    """Run a command, report any error, and return the exit status."""
    from mefisto.interfaces.protection import protecting_inputs

    try:
        try:
            with protecting_inputs():
                command()
        except SystemExit as ending:
            if isinstance(ending.__context__, BrokenPipeError):  # which typer gives the status 1
                return _report_error(ending.__context__)
            return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        finally:
            sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        return _report_error(error)
    return 0


def _command_name(command: Any) -> str:
    """Give the name by which a registered typer command is called."""
    return str(command.name or command.callback.__name__)


def _report_error(error: BaseException) -> int:
    """Print an error's message, or its traceback under MEFISTO_DEBUG, and return its status."""
    import traceback

    from mefisto.pipelines.cli import display

    if os.environ.get("MEFISTO_DEBUG"):
        traceback.print_exception(error)
    elif message := display.error_message(error):
        with suppress(OSError):  # with nobody to read it, the status still tells
            display.print_message(message)
    return display.exit_status(error)
