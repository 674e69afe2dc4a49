"""Faults, warnings and progress on standard error, and the status that a fault gives."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from mefisto.interfaces.errors import CheckFailed, MefistoError

if TYPE_CHECKING:
    from mefisto.pipelines.engine.runner import Observer

PATIENCE = 0.4  # seconds before a stage shows that it is running


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Names from a file cannot send commands to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def status_of(fault: BaseException) -> int:
    if isinstance(fault, MefistoError):
        return fault.status
    return {KeyboardInterrupt: 130, BrokenPipeError: 141}.get(type(fault), 3)


def message_of(fault: BaseException) -> str:
    if isinstance(fault, MefistoError):
        return str(fault)
    if isinstance(fault, KeyboardInterrupt | BrokenPipeError):
        return ""
    if isinstance(fault, MemoryError):
        return (
            "mefisto: out of memory. Use a coarser mesh, or a method that keeps its factor on disk."
        )
    if isinstance(fault, OSError):
        return f"mefisto: {fault}."
    return (
        f"mefisto: an internal fault, which is not the case's: {type(fault).__name__}: "
        f"{str(fault)[:300]}. Run again with MEFISTO_DEBUG=1 to see where."
    )


def require_passed(case: str, failures: Sequence[str]) -> None:
    if failures:
        raise CheckFailed("\n".join(f"{case}: {each}" if case else each for each in failures))


def observer() -> "Observer":
    from mefisto.pipelines.engine.runner import Observer

    return Observer(tell, _spinner if sys.stderr.isatty() else nullcontext)


@contextmanager
def _spinner(stage: str) -> Iterator[None]:
    done = threading.Event()

    def spin() -> None:
        if done.wait(PATIENCE):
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
