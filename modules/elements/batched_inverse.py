"""The inverses of many small matrices that have their zeros in the same places.

A cell's functionals, applied to the reference basis, make a matrix that is triangular but for
small blocks, such as the three second derivatives at a vertex. LAPACK would take each matrix whole,
at ten times the cost. Here the cells are the last axis, so that each step is one on long arrays.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mefisto.interfaces.container.record import Array

SparseRow = tuple[Array, Array]  # the columns (count,) of its entries, rising; those (count, cells)
SMALL = 4  # the largest block for which elimination on long arrays is faster than LAPACK


def invert_batched(rows: Sequence[SparseRow]) -> list[SparseRow]:
    """Invert the matrices, given and returned by rows. A singular one gives huge or NaN rows."""
    cells = rows[0][1].shape[1]
    inverse_rows: dict[int, SparseRow] = {}
    for block, reach in _find_diagonal_blocks(
        tuple(tuple(columns.tolist()) for columns, _ in rows)
    ):
        # D H[block] = I - A[block, others] H[others], where the others are known by now.
        diagonal = np.zeros((len(block), len(block), cells))
        right = np.zeros((len(block), len(reach), cells))
        for place, row in enumerate(block):
            right[place, reach.searchsorted(row)] = 1
            for column, entry in zip(rows[row][0].tolist(), rows[row][1], strict=True):
                if column in block:
                    diagonal[place, block.index(column)] = entry
                else:
                    known_columns, values = inverse_rows[column]
                    right[place, reach.searchsorted(known_columns)] -= entry * values
        with np.errstate(all="ignore"):
            solved = _solve_batched(diagonal, right)
        inverse_rows |= {
            row: (reach, solved_row) for row, solved_row in zip(block, solved, strict=True)
        }
    return [inverse_rows[row] for row in range(len(rows))]


@cache
def _find_diagonal_blocks(pattern: tuple[tuple[int, ...], ...]) -> list[tuple[list[int], Array]]:
    """Put a sparsity pattern in block triangular form.

    Return each diagonal block's rows, and its inverse's columns, after the blocks that it needs.
    """
    reach = np.eye(len(pattern), dtype=bool)
    for row, columns in enumerate(pattern):
        reach[row, list(columns)] = True
    for _ in range(len(pattern).bit_length()):
        reach = reach @ reach
    together = reach & reach.T
    firsts = sorted(set(together.argmax(axis=1).tolist()), key=lambda row: reach[row].sum())
    return [(np.flatnonzero(together[row]).tolist(), np.flatnonzero(reach[row])) for row in firsts]


def _solve_batched(matrices: Array, right: Array) -> Array:
    """Solve (n, n, cells) for (n, m, cells) by Gauss-Jordan elimination with partial pivoting."""
    size = len(matrices)
    if size > SMALL:
        stacked = np.moveaxis(matrices, -1, 0), np.moveaxis(right, -1, 0)
        try:
            return np.moveaxis(np.linalg.solve(*stacked), 0, -1)
        except np.linalg.LinAlgError:
            return np.moveaxis(np.linalg.pinv(stacked[0], rcond=0) @ stacked[1], 0, -1)
    rows = list(np.concatenate([matrices, right], axis=1))
    for k in range(size):
        for i in range(k + 1, size):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            rows[k], rows[i] = np.where(swap, rows[i], rows[k]), np.where(swap, rows[k], rows[i])
        rows[k] = rows[k] / rows[k][k]
        rows = [row if i == k else row - row[k] * rows[k] for i, row in enumerate(rows)]
    return np.array(rows)[:, size:]
