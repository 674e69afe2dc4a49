"""The constraints as dense blocks, for elimination, penalties and Lagrange multipliers.

With u[slaves] = masters @ u + offsets, elimination is u = T v + u₀, where v is u less its slaves.
Penalties and multipliers use the rows u[slave] − masters @ u = offset instead. Blocks are given by
dof here, with -1 for none, so that they can be made before the equations are numbered.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.geometry.ragged import expand_ranges

PENALTY = 1e7  # times the diagonal: more would lose ties to rounding


@dataclass(frozen=True)
class ConstraintBlocks:
    """A group of dense blocks: for each of some `rows`, n linear combinations of m dofs."""

    rows: Array  # (count,)
    dofs: Array  # (count, m) padded with -1
    weights: Array  # (count, n, m)


def build_cell_transforms(constraints: Constraints, dofs: Array) -> list[ConstraintBlocks]:
    """Build the block of T for each cell (a row of `dofs`) that holds a slave with masters."""
    masters, count = constraints.masters, constraints.masters.width
    if not masters.columns.size:
        return []
    slave_of = np.full(count, -1)
    slave_of[constraints.slaves] = np.arange(masters.height)
    tied = np.r_[np.diff(masters.starts) > 0, False]
    rows = np.flatnonzero(tied[slave_of[dofs]].any(axis=1))
    slave = slave_of[dofs[rows]]
    cell, place = np.nonzero(slave >= 0)
    owner, columns, values = gather_row_entries(masters, slave[cell, place])
    free_cell, free_place = np.nonzero(slave < 0)
    return list(
        _group_by_size(
            rows,
            dofs.shape[1],
            np.r_[free_cell, cell[owner]],
            np.r_[free_place, place[owner]],
            np.r_[dofs[rows[free_cell], free_place], columns],
            np.r_[np.ones(len(free_cell)), values],
        )
    )


def build_slave_rows(constraints: Constraints) -> list[ConstraintBlocks]:
    """Build the constraint row u[slave] − masters @ u of each slave."""
    slaves = np.arange(len(constraints.slaves))
    owner, columns, values = gather_row_entries(constraints.masters, slaves)
    row = np.r_[slaves, owner]
    dofs, weights = np.r_[constraints.slaves, columns], np.r_[np.ones(len(slaves)), -values]
    return list(_group_by_size(slaves, 1, row, np.zeros_like(row), dofs, weights))


def list_wide_entries(constraints: Constraints, eliminated: bool) -> tuple[Array, Array, Array]:
    """List the row, dof and weight of each entry of the wide rows, times T if `eliminated`."""
    row, dofs, weights = gather_row_entries(constraints.matrix, constraints.wide)
    if not eliminated or not row.size:
        return row, dofs, weights
    held = np.isin(dofs, constraints.slaves)
    slaves = np.searchsorted(constraints.slaves, dofs[held])
    owner, columns, values = gather_row_entries(constraints.masters, slaves)
    return (
        np.r_[row[~held], row[held][owner]],
        np.r_[dofs[~held], columns],
        np.r_[weights[~held], weights[held][owner] * values],
    )


def gather_row_entries(matrix: Sparse, rows: Array) -> tuple[Array, Array, Array]:
    """List the entries of some sparse rows: the index of each in `rows`, its column, its value."""
    if not (len(rows) and len(matrix.columns)):
        return np.empty(0, int), matrix.columns[:0], matrix.values[:0]
    lengths = matrix.starts[rows + 1] - matrix.starts[rows]
    owner, entries = expand_ranges(lengths, matrix.starts[rows])
    return owner, matrix.columns[entries], matrix.values[entries]


def _group_by_size(
    rows: Array, height: int, row: Array, place: Array, dofs: Array, weights: Array
) -> Iterator[ConstraintBlocks]:
    """Gather entries by row. Sizes are rounded up to two binary digits, to keep the groups few."""
    if not len(rows):
        return
    span = int(dofs.max()) + 1
    pairs, pair = np.unique(row.astype(np.int64) * span + dofs, return_inverse=True)
    pair_row, pair_dof = np.divmod(pairs, span)
    sizes = np.bincount(pair_row, minlength=len(rows))
    column = np.arange(len(pairs)) - (np.cumsum(sizes) - sizes)[pair_row]
    unit = 2 ** np.maximum(np.log2(sizes).astype(int) - 1, 0)
    sizes = -(-sizes // unit) * unit
    for size in np.unique(sizes):
        chosen = sizes == size
        index, count = np.cumsum(chosen) - 1, int(chosen.sum())
        group = np.full((count, size), -1, np.int32)
        in_group = chosen[pair_row]
        group[index[pair_row[in_group]], column[in_group]] = pair_dof[in_group]
        dense = np.zeros((count, height, size), weights.dtype)
        in_group = chosen[row]
        np.add.at(
            dense,
            (index[row[in_group]], place[in_group], column[pair[in_group]]),
            weights[in_group],
        )
        yield ConstraintBlocks(rows[chosen], group, dense)
