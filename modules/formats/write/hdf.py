"""An HDF5 file that is written whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.protection import Recogniser


@contextmanager
def create_hdf_file(path: Path, is_ours: Recogniser | None = None) -> Iterator[Any]:
    """Open an HDF5 file to write, through a Python file so that a full disk is a plain OSError."""
    with (
        write_atomically(path, is_ours) as file,
        open(file.name, "r+b") as both_ways,
        h5py.File(both_ways, "w") as root,
    ):
        yield root
