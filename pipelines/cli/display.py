"""Errors, warnings and progress on standard error, and the exit status that an error gives."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from mefisto.interfaces.errors import CheckFailed, MefistoError

if TYPE_CHECKING:
    from mefisto.pipelines.engine.runner import Observer

SPINNER_DELAY = 0.4  # seconds before a stage shows that it is running


def print_message(message: str) -> None:
    """Print a message on standard error."""
    print(escape_controls(message), file=sys.stderr, flush=True)


def escape_controls(text: str) -> str:
    """Escape control characters, so that names from a file cannot command the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def exit_status(error: BaseException) -> int:
    """Give the exit status for an exception."""
    if isinstance(error, MefistoError):
        return error.status
    return {KeyboardInterrupt: 130, BrokenPipeError: 141}.get(type(error), 3)


def error_message(error: BaseException) -> str:
    """Word an exception for the user. An interruption or a broken pipe gives ""."""
    if isinstance(error, MefistoError):
        return str(error)
    if isinstance(error, KeyboardInterrupt | BrokenPipeError):
        return ""
    if isinstance(error, MemoryError):
        return (
            "mefisto: out of memory. Use a coarser mesh, or a method that keeps its factor on disk."
        )
    if isinstance(error, OSError):
        return f"mefisto: {error}."
    return (
        f"mefisto: an internal fault, which is not the case's: {type(error).__name__}: "
        f"{str(error)[:300]}. Run again with MEFISTO_DEBUG=1 to see where."
    )


def require_passed(case: str, failures: Sequence[str]) -> None:
    """Raise CheckFailed, naming the case, if there are any failed checks."""
    if failures:
        raise CheckFailed(
            "\n".join(f"{case}: {failure}" if case else failure for failure in failures)
        )


def terminal_observer() -> "Observer":
    """Create the observer that prints warnings and, on a terminal, shows a spinner."""
    from mefisto.pipelines.engine.runner import Observer

    return Observer(print_message, _spinner if sys.stderr.isatty() else nullcontext)


@contextmanager
def _spinner(stage: str) -> Iterator[None]:
    """Show a spinner with the stage's name, if a `with` block takes long enough to notice."""
    done = threading.Event()

    def spin() -> None:
        if done.wait(SPINNER_DELAY):
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        columns = (SpinnerColumn(), "{task.description}", TimeElapsedColumn())
        console = Console(stderr=True)
        with Progress(
            *columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False
        ) as progress:
            progress.add_task(stage, total=None)
            done.wait()

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
