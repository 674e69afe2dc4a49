"""Arrays of an HDF5 file, which may be damaged or claim more than it holds."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read.raw_mesh import MAX_COMPRESSION, damaged_file_error


@contextmanager
def open_hdf(path: Path, subject: str) -> Iterator[Any]:
    """Open an HDF5 file to read, and report any failure as damage.

    `subject` says what the file should have been.
    """
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError):
        raise damaged_file_error(f"it cannot be read as {subject}") from None


def get_member(group: Any, name: str) -> Any:
    """Return what lies at a path below the group. Links to other files are refused."""
    for step in filter(None, name.split("/")):
        if isinstance(group.get(step, getlink=True), h5py.ExternalLink):
            raise BadInput(f"{name} is a link to another file. Save the mesh in one file.")
        group = group[step]
    return group


def read_dataset(group: Any, name: str) -> Array:
    """Read a dataset, and refuse one that is stored elsewhere or claims more than it holds."""
    dataset = get_member(group, name)
    if dataset.external or dataset.is_virtual:
        raise BadInput(f"{name} is kept in another file. Save the mesh in one file.")
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    max_bytes = stored * (MAX_COMPRESSION if dataset.compression else 1)
    if dataset.size * dataset.dtype.itemsize > max_bytes:
        raise damaged_file_error(
            f"the array {name} claims {dataset.size} values, more than it holds"
        )
    if dataset.dtype.base.kind not in "iufS":
        raise damaged_file_error(f"the array {name} holds no numbers")
    return np.asarray(dataset[()])
