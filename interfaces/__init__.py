"""Read and write interface files. Each kind is one frozen dataclass."""

from os import PathLike
from pathlib import Path
from typing import Any

__all__ = ["read", "write"]


def read(path: str | PathLike[str]) -> Any:
    """Read an interface file, check it, and return its dataclass."""
    from mefisto.interfaces.container.npz import load

    return load(Path(path), str(path))


def write(value: Any, path: str | PathLike[str]) -> None:
    """Store a value. One that was changed since it was read is known by its new content."""
    from mefisto.interfaces.container.npz import dump
    from mefisto.interfaces.files import write_atomically

    value.check()
    with write_atomically(Path(path)) as file:
        dump(value, file, derived=False)
