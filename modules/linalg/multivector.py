"""Products of a few very long rows, on our own threads: each takes stretches of the columns.

The stretches do not depend on the threads, so neither does the result.
"""

from collections.abc import Callable

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.threads import side_by_side

STRETCH = 16384  # columns; what is made from them stays in the cache


def overlaps(rows: Array, others: Array) -> Array:
    """rows othersᵀ."""
    parts: dict[int, Array] = {}

    def multiply(part: slice) -> None:
        parts[part.start] = rows[:, part] @ others[:, part].T

    _by_stretches(multiply, rows.shape[1])
    return np.asarray(np.sum([parts[start] for start in sorted(parts)], axis=0))


def combined(weights: Array, rows: Array, out: Array | None = None) -> Array:
    """weights rows. `out` may be some of the rows."""
    made = np.empty((len(weights), rows.shape[1])) if out is None else out

    def multiply(part: slice) -> None:
        made[:, part] = weights @ rows[:, part]

    _by_stretches(multiply, rows.shape[1])
    return made


def subtract(target: Array, weights: Array, rows: Array) -> None:
    """target −= weights rows."""

    def multiply(part: slice) -> None:
        target[:, part] -= weights @ rows[:, part]

    _by_stretches(multiply, rows.shape[1])


def _by_stretches(work: Callable[[slice], None], columns: int) -> None:
    side_by_side(lambda k: work(slice(k * STRETCH, (k + 1) * STRETCH)), -(-columns // STRETCH))
