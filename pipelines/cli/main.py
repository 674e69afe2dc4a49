"""The command line: start the program, and end it with a status."""

import io
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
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

    command = _load_typer_app()
    signal.signal(signal.SIGINT, handler)
    exit_process(run_under_mpi(partial(_run_for_status, command), _report_error))


def _prepare_outputs() -> None:
    """Keep a closed standard stream, or an encoding that lacks a letter, from ending the run."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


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
