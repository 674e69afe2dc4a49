"""Products of a few very long rows (a multivector), with chunks of the columns on threads.

The chunks do not depend on the threads, so neither does the result.
"""

from collections.abc import Callable

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.threads import parallel_for

CHUNK_COLUMNS = 16384  # columns; what is made from them stays in the cache


def gram(rows: Array, others: Array) -> Array:
    """Compute the Gram matrix `rows @ others.T`."""
    parts: dict[int, Array] = {}

    def multiply(part: slice) -> None:
        parts[part.start] = rows[:, part] @ others[:, part].T

    _run_by_chunks(multiply, rows.shape[1])
    return np.asarray(np.sum([parts[start] for start in sorted(parts)], axis=0))


def linear_combination(weights: Array, rows: Array, out: Array | None = None) -> Array:
    """Compute the linear combinations `weights @ rows`. `out` may be some of the rows."""
    result = np.empty((len(weights), rows.shape[1])) if out is None else out

    def multiply(part: slice) -> None:
        result[:, part] = weights @ rows[:, part]

    _run_by_chunks(multiply, rows.shape[1])
    return result


def subtract_combination(target: Array, weights: Array, rows: Array) -> None:
    """Subtract `weights @ rows` from `target`, in place."""

    def multiply(part: slice) -> None:
        target[:, part] -= weights @ rows[:, part]

    _run_by_chunks(multiply, rows.shape[1])


def _run_by_chunks(work: Callable[[slice], None], columns: int) -> None:
    """Call `work` on each chunk of the columns, in parallel."""
    parallel_for(
        lambda k: work(slice(k * CHUNK_COLUMNS, (k + 1) * CHUNK_COLUMNS)),
        -(-columns // CHUNK_COLUMNS),
    )
