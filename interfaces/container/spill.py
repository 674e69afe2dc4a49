"""Arrays that live on disk, of which only the part in use takes memory.

Such an array maps a temporary file that has no name, so not even a kill can leave it behind.
"""

import math
import mmap
import os
import tempfile
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution


def allocate_on_disk(shape: tuple[int, ...], dtype: Any) -> Array:
    """Allocate an array of zeros on disk. Call `release_pages` after each block of work on it."""
    count = math.prod(shape)
    size = max(count * np.dtype(dtype).itemsize, 1)
    try:
        with tempfile.TemporaryFile() as file:
            _reserve(file.fileno(), size)
            mapping = mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise NoSolution(
            f"the factor needs {size / 1e6:,.0f} MB of disk in {tempfile.gettempdir()}: "
            f"{(error.strerror or str(error)).lower()}. Set TMPDIR to a folder with room for it."
        ) from None
    return np.frombuffer(mapping, dtype, count).reshape(shape)


def release_pages(array: Array) -> None:
    """Give back the memory that a spilled array has taken. Any other array is left alone."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    if isinstance(owner, mmap.mmap) and hasattr(owner, "madvise"):
        owner.madvise(mmap.MADV_DONTNEED)


def _reserve(descriptor: int, size: int) -> None:
    """Reserve the disk space now: a full disk that is met through a mapping kills the process."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(descriptor, 0, size)
        return
    zeros, written = bytes(1 << 20), 0
    while written < size:
        written += os.write(descriptor, zeros[: size - written])
