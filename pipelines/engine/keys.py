"""What names a product: its inputs' keys, the files that it reads, and the program itself."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import mefisto
from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.container.codec import digest


@cache
def program_digest() -> str:
    root, sources = Path(mefisto.__file__).parent, hashlib.sha256()
    for folder in "interfaces", "modules", "pipelines":
        for path in sorted(_sources_in(root / folder)):
            with open(path, "rb") as file:
                sources.update(file.read())
    return sources.hexdigest()


def _sources_in(folder: Path) -> Iterator[str]:
    for parent, below, names in os.walk(folder):
        below[:] = [name for name in below if name != "__pycache__"]
        yield from (os.path.join(parent, name) for name in names if name.endswith(".py"))


def recipe(stage: str, keys: Iterable[str]) -> str:
    return digest(program_digest(), stage, *keys)


def file_digest(path: Path) -> str:
    """By content, since an edit may keep a file's size and time. Empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else ""
    except (OSError, ValueError):
        return ""


def mesh_files(geometry: Geometry) -> list[Path]:
    if geometry.file is None:
        return []
    from mefisto.modules.formats.read import files_of

    return files_of(Path(geometry.file))
