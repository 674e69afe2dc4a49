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
    """End with a status and, for a fault, a sentence.

    MEFISTO_DEBUG=1 gives the traceback instead.
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # while loading, there is nothing to tidy up
    from mefisto.pipelines.cli import startup

    startup.tune()
    _prepare_outputs()
    from mefisto.pipelines.cli.mpi import end, launched

    command = _bare_run(sys.argv[1:]) or _bare_stage(sys.argv[1:]) or _any_command()
    signal.signal(signal.SIGINT, handler)
    end(launched(partial(_status, command), _report))


def _prepare_outputs() -> None:
    """One that is closed, or whose encoding lacks a letter of some name, must not end the run."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def _bare_run(words: list[str]) -> Callable[[], None] | None:
    """`run CASE [--json] [--force]`, which is read without typer, as a bare stage is."""
    named = [word for word in words[1:] if word not in ("--json", "--force")]
    if words[:1] != ["run"] or len(named) != 1 or named[0].startswith("-"):
        return None

    def run() -> None:
        from mefisto.pipelines.workflows.run import Request, run_and_show

        run_and_show(Path(named[0]), Request(force="--force" in words), "--json" in words)

    return run


def _bare_stage(words: list[str]) -> Callable[[], None] | None:
    """`STAGE [FILE ...] [-o FILE]`, which is nearly every line of a pipe or a Makefile.

    It is read without typer, which takes a third of the time that such a process needs to start.
    """
    from mefisto.pipelines.engine.graph import ALIKE

    stage = next((each for each in ALIKE if [each.name] == words[:1]), None)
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


def _any_command() -> Callable[[], None]:
    from mefisto.pipelines.cli.commands import app

    # typer prepares every command that it knows, though one is run.
    if named := [each for each in app.registered_commands if _name(each) in sys.argv[1:2]]:
        app.registered_commands = named
    return partial(app, prog_name="mefisto")


def _status(command: Callable[[], None]) -> int:
    from mefisto.interfaces.protection import protecting_inputs

    try:
        try:
            with protecting_inputs():
                command()
        except SystemExit as ending:
            if isinstance(ending.__context__, BrokenPipeError):  # which typer gives the status 1
                return _report(ending.__context__)
            return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
        finally:
            sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as fault:
        return _report(fault)
    return 0


def _name(command: Any) -> str:
    return str(command.name or command.callback.__name__)


def _report(fault: BaseException) -> int:
    import traceback

    from mefisto.pipelines.cli import display

    if os.environ.get("MEFISTO_DEBUG"):
        traceback.print_exception(fault)
    elif message := display.message_of(fault):
        with suppress(OSError):  # with nobody to read it, the status still tells
            display.tell(message)
    return display.status_of(fault)
