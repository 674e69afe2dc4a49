"""Cache keys: digests of a product's inputs, of the files that it reads, and of the program."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path

import mefisto
from mefisto.interfaces.case.sections import Geometry


@cache
def program_digest() -> str:
    """Hash the program's own source, so that no product is reused across versions."""
    root, sources = Path(mefisto.__file__).parent, hashlib.sha256()
    for folder in "interfaces", "modules", "pipelines":
        for path in sorted(_find_python_files(root / folder)):
            with open(path, "rb") as file:
                sources.update(file.read())
    return sources.hexdigest()


def _find_python_files(folder: Path) -> Iterator[str]:
    """Yield the paths of the Python files under a folder."""
    for parent, subfolders, names in os.walk(folder):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        yield from (os.path.join(parent, name) for name in names if name.endswith(".py"))


def compute_recipe(stage: str, keys: Iterable[str]) -> str:
    """Compute a product's cache key from the program, the stage's name and its inputs' keys."""
    return _hash_words((program_digest(), stage, *keys))


@lru_cache  # each solve of a model asks again for the recipes of the stages that it reuses
def _hash_words(words: tuple[str, ...]) -> str:
    """Hash some words into a key."""
    return hashlib.sha256(" ".join(words).encode(errors="surrogatepass")).hexdigest()[:32]


def file_digest(path: Path) -> str:
    """Hash a file's content, or return "" if it cannot be read.

    Size and time would not do, since an edit may keep both.
    """
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else ""
    except (OSError, ValueError):
        return ""


def mesh_files(geometry: Geometry) -> list[Path]:
    """List the files that a geometry's mesh is read from; none, if the mesh is generated."""
    if geometry.file is None:
        return []
    from mefisto.modules.formats.read import list_mesh_files

    return list_mesh_files(Path(geometry.file))
