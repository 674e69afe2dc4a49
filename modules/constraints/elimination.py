"""Reduce C u = g: which unknowns follow from the others, and which rows repeat earlier ones."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mefisto.interfaces.container.record import Array

DEPENDENT = 1e-6  # what may be left of a row of unit size that earlier rows account for
PIVOT = 0.25  # the least share of its row's largest entry that a pivot has


@dataclass(frozen=True)
class ReducedConstraints:
    """C u = g solved for its slaves. The fields are those of the same names in `Constraints`."""

    slaves: Array
    masters: Any
    particular: Any
    repeats: Any
    repeated: Array

    def substitute_slaves(self, rows: Any) -> Any:
        """Replace each slave by its masters in some rows over the dofs: rows @ T."""
        rows = sparse.csr_array(rows)
        reduced = rows + rows[:, self.slaves] @ self.masters
        reduced.data[np.isin(reduced.indices, self.slaves)] = 0
        return reduced


def eliminate(matrix: Any, scale: Array) -> ReducedConstraints:
    """Reduce [C | I] by Gauss-Jordan elimination, with all independent pivots of a round at once.

    A row's pivot is taken only once no earlier row is in its way, so the rows that stay are those
    that taking them one by one would keep. Conditions meet in small clusters: a few rounds do.
    """
    count, dofs = matrix.shape
    touched, columns = np.unique(matrix.indices, return_inverse=True)
    width = len(touched)
    scaled = sparse.csr_array(
        (matrix.data / scale[matrix.indices], columns, matrix.indptr), (count, width)
    )
    pending = sparse.hstack([scaled, sparse.eye_array(count)], format="csr")
    numbers = np.arange(count)
    done, pivots = pending[:0], np.empty(0, int)
    repeats, repeated = [pending[:0, width:]], [numbers[:0]]
    while len(numbers):
        left = pending[:, :width]
        spent = row_maxima(left) < DEPENDENT
        repeats.append(pending[np.flatnonzero(spent)][:, width:])
        repeated.append(numbers[spent])
        live = np.flatnonzero(~spent)
        pending, left, numbers = pending[live], left[live], numbers[live]
        if not len(numbers):
            break
        ready, chosen, values = _choose_pivots(left)
        taken = sparse.diags_array(1 / values) @ pending[np.flatnonzero(ready)]
        pending, numbers = (
            _clear_pivot_columns(pending[np.flatnonzero(~ready)], taken, chosen),
            numbers[~ready],
        )
        done = sparse.vstack([_clear_pivot_columns(done, taken, chosen), taken], format="csr")
        pivots = np.append(pivots, chosen)

    order = np.argsort(pivots)
    slaves = touched[pivots[order]]
    done = sparse.diags_array(1 / scale[slaves]) @ done[order]
    masters = done[:, :width]
    masters.data[np.isin(masters.indices, pivots)] = 0
    masters.eliminate_zeros()
    others = touched[masters.indices]
    return ReducedConstraints(
        slaves=slaves,
        masters=sparse.csr_array(
            (-masters.data * scale[others], others, masters.indptr), (len(slaves), dofs)
        ),
        particular=done[:, width:],
        repeats=sparse.vstack(repeats, format="csr"),
        repeated=np.concatenate(repeated),
    )


def _choose_pivots(rows: Any) -> tuple[Array, Array, Array]:
    """Mark the rows that can be eliminated now, and give their pivots' columns and values.

    Of its large entries, a row takes the one that the fewest rows share, which keeps fill low.
    """
    count, width = rows.shape
    row, column, size = entry_rows(rows), rows.indices, abs(rows.data)
    size = size / row_maxima(rows)[row]
    crowding = np.where(size >= PIVOT, np.bincount(column)[column] - size / 2, np.inf)
    best = np.lexsort((crowding, row))[rows.indptr[:-1]]
    first_with_entry, first_with_pivot = np.full((2, width), count)
    np.minimum.at(first_with_entry, column, row)
    np.minimum.at(first_with_pivot, column[best], row[best])
    ready = first_with_entry[column[best]] == np.arange(count)
    ready[row[first_with_pivot[column] < row]] = False
    return ready, column[best[ready]], rows.data[best[ready]]


def _clear_pivot_columns(rows: Any, taken: Any, pivots: Array) -> Any:
    """Subtract multiples of the pivot rows `taken` from `rows`, to zero the pivots' columns."""
    cleared = sparse.csr_array(rows - rows[:, pivots] @ taken)
    cleared.data[(abs(cleared.data) < 1e-13) | np.isin(cleared.indices, pivots)] = 0
    cleared.eliminate_zeros()
    return cleared


def find_independent_wide_rows(
    matrix: Any, reduction: ReducedConstraints, scale: Array
) -> tuple[ReducedConstraints, list[int]]:
    """Find which wide rows, those after the eliminated ones, are independent (Gram-Schmidt).

    Returns the reduction with the others among its repeats, and the numbers of the rows kept.
    """
    count, first = matrix.shape[0], reduction.particular.shape[1]
    particular, repeats = reduction.particular.copy(), reduction.repeats.copy()
    particular.resize(particular.shape[0], count)
    repeats.resize(repeats.shape[0], count)
    kept: list[int] = []
    basis: list[tuple[Any, Any]] = []  # orthonormal rows, each with the sum of rows of C that it is
    sums, repeated = [repeats], list(reduction.repeated)
    for number in range(first, count):
        row = matrix[[number]]
        rest = reduction.substitute_slaves(row).multiply(1 / scale).tocsr()
        combination = (
            sparse.csr_array(([1.0], [number], [0, 1]), (1, count))
            - row[:, reduction.slaves] @ particular
        )
        for unit, unit_combination in basis:
            if overlap := rest.multiply(unit.conj()).sum():
                rest, combination = rest - overlap * unit, combination - overlap * unit_combination
        size = np.linalg.norm(rest.data)
        if size < DEPENDENT * np.linalg.norm(row.data / scale[row.indices]):
            sums.append(combination)
            repeated.append(number)
        else:
            kept.append(number)
            basis.append((rest / size, combination / size))
    extended = dataclasses.replace(
        reduction,
        particular=particular,
        repeats=sparse.vstack(sums, format="csr"),
        repeated=np.array(repeated),
    )
    return extended, kept


def row_maxima(matrix: Any) -> Array:
    """Return the magnitude of the largest entry in each row of a CSR matrix."""
    sizes = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    sizes[filled] = np.maximum.reduceat(abs(matrix.data), matrix.indptr[filled])
    return sizes


def entry_rows(matrix: Any) -> Array:
    """Return the row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
