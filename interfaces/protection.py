"""The guard on the user's files. Whatever replaces or deletes a file asks here first.

Two rules hold. A file that the case reads is never touched. A file whose name the program chose,
and not the user, is touched only if its content shows that MEFISTO wrote it.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from mefisto.interfaces.errors import BadInput

Recogniser = Callable[[Path], bool]  # whether MEFISTO wrote the file that is at this path


@dataclass
class _InputFiles:
    """The files that the running command reads."""

    paths: set[Path] = field(default_factory=set)
    # Files that name others. Finding those takes a reading, so it waits until a file is at stake.
    unexplored: dict[Path, Callable[[Path], Iterable[Path]]] = field(default_factory=dict)


_inputs: ContextVar[_InputFiles | None] = ContextVar("inputs", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Open the scope of one command, within which `protect` marks the files that it reads."""
    token = _inputs.set(_InputFiles())
    try:
        yield
    finally:
        _inputs.reset(token)


def protect(path: Path, side_files: Callable[[Path], Iterable[Path]] | None = None) -> None:
    """Mark a file as an input of this command, with the files that `side_files(path)` lists."""
    if inputs := _inputs.get():
        inputs.paths.add(path)
        if side_files:
            inputs.unexplored[path] = side_files


def is_input(path: Path) -> bool:
    """Tell whether this command reads the file at `path`, by that name or through a link."""
    inputs = _inputs.get()
    if inputs is None or not os.path.isfile(path):
        return False
    for source, side_files in list(inputs.unexplored.items()):
        inputs.paths.update(side_files(source))
        inputs.unexplored.pop(source, None)
    return any(os.path.isfile(source) and path.samefile(source) for source in list(inputs.paths))


def require_replaceable(path: Path, is_ours: Recogniser | None = None) -> None:
    """Raise BadInput if writing to `path` would destroy an input, or a file that is not ours.

    Without `is_ours` the user has named the file, and so has agreed to replace it.
    """
    remedy = "Move it, or write the results elsewhere." if is_ours else "Give -o another name."
    if is_input(path):
        raise BadInput(f"the case reads {path}, so it is left alone. {remedy}")
    if is_ours and os.path.isfile(path) and os.path.getsize(path) and not is_ours(path):
        raise BadInput(
            f"{path} is not as MEFISTO wrote it, so it is left alone, but a result has that name. "
            f"{remedy}"
        )


def remove(path: Path, is_ours: Recogniser) -> None:
    """Delete an outdated file of MEFISTO's own. An input, or a file of the user's, stays."""
    try:
        if os.path.isfile(path) and is_ours(path) and not is_input(path):
            path.unlink(missing_ok=True)
    except OSError as error:
        raise BadInput(f"{path} cannot be removed: {(error.strerror or '').lower()}.") from None
