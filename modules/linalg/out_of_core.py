"""Where a factor is kept: in memory, or on disk in blocks when `solver.memory` is too little."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.container.spill import allocate_on_disk
from mefisto.interfaces.errors import warn
from mefisto.interfaces.plan import Plan

MAX_BLOCK_ENTRIES = (
    1 << 22
)  # entries at most between two returns to Python, where Ctrl-C is noticed
MISMATCHED_FILES = "the plan, the system and the factor do not fit together: make them again."


def entry_bytes(storage: Storage) -> int:
    """Return the bytes of one entry of a triangle, with its mirror image if that differs."""
    return (16 if storage.complex else 8) * (1 if storage.symmetric else 2)


def split_by_capacity(ends: Array, capacity: int) -> Array:
    """Group items, whose entries end at `ends`, into blocks, and return the bounds (blocks + 1,).

    A block takes as many whole items as its `capacity` allows, and one at least.
    """
    bounds = [0]
    while bounds[-1] < len(ends):
        filled = int(ends[bounds[-1] - 1]) if bounds[-1] else 0
        bounds.append(max(int(np.searchsorted(ends, filled + capacity, "right")), bounds[-1] + 1))
    return np.array(bounds, np.int64)


def warn_of_excess(method: str, needed: int, storage: Storage) -> None:
    """Warn if a method needs more bytes to work in than `solver.memory` allows."""
    if storage.memory is not None and needed > storage.memory:
        warn(
            f"solver.memory is {storage.memory / 1e6:.3g} MB, but even with its factor on disk "
            f"the {method} method needs {needed / 1e6:.3g} MB to work in, and takes that."
        )


def allocate_factor(plan: Plan, shape: tuple[int, ...], dtype: Any) -> Array:
    """Allocate an array for the factor, on disk or in memory as the plan says."""
    return allocate_on_disk(shape, dtype) if plan.disk else np.empty(shape, dtype)


def read_checked_array(arrays: Mapping[str, Array], name: str, dtype: Any, *shape: int) -> Array:
    """Fetch one of a method's own arrays, and check its type and shape (-1 is any length).

    It may come from a file, and kernels check no bounds.
    """
    require(name in arrays, MISMATCHED_FILES)
    array = arrays[name]
    require(array.dtype == dtype and array.ndim == len(shape), MISMATCHED_FILES)
    require(
        all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True)),
        MISMATCHED_FILES,
    )
    return array


def read_checked_bounds(arrays: Mapping[str, Array], name: str, count: int) -> Array:
    """Fetch a method's array of bounds, and check that they rise from 0 to `count`."""
    bounds = read_checked_array(arrays, name, np.int64, -1)
    is_complete = len(bounds) > 1 and bounds[0] == 0 and bounds[-1] == count
    require(is_complete and (np.diff(bounds) > 0).all(), MISMATCHED_FILES)
    return bounds
