"""The size of each unknown's stiffness, by which systems are scaled in any units."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.system import Blocks
from mefisto.modules.linalg.distributed_blocks import accumulate_over_blocks
from mefisto.modules.runtime.jit import compiled

SWAMPED = 1e4  # couplings that exceed a diagonal so far make it a poor measure


def estimate_pivot_sizes(
    cells: Sequence[Blocks], symmetric: bool, unknown: Array, code: Array, late: Array
) -> tuple[Array, Array]:
    """Return, for each dof, the size of its diagonal and that of the pivot to be expected there.

    A `late` dof, or one with no diagonal, also gets what its neighbours would leave it if they were
    eliminated (a Schur complement): Σ |K[i, j] K[j, i]|/K[j, j]. The cells are taken before any
    fix, or a pressure that meets the free velocities only by rounding would be scaled up to look
    sound.
    """
    diagonal = np.zeros(len(late))
    for group in cells:
        accumulate_over_blocks(
            partial(_sum_diagonals, symmetric), group, [unknown, code], [diagonal]
        )
    settled = (diagonal > 0) & ~late
    for _ in range(unknown.max()):
        # Two unknowns that swamp each other are a saddle in disguise: the softer is its pressure.
        swamped = settled & (
            _estimate_schur_diagonal(settled, diagonal, cells, symmetric) > SWAMPED * diagonal
        )
        if not swamped.any():
            break
        softest = unknown[swamped][diagonal[swamped].argmin()]
        settled &= ~(swamped & (unknown == softest))
    if settled.all():
        return diagonal, diagonal
    sizes = diagonal.copy()
    for _ in range(3):
        sizes += np.where(settled, 0, _estimate_schur_diagonal(settled, sizes, cells, symmetric))
        settled = sizes > 0
        if settled.all():
            return diagonal, sizes
    # These meet nothing that has a size, as in [[0, K], [K, 0]]; or they meet nothing at all.
    squares = _estimate_schur_diagonal(np.ones_like(settled), np.ones_like(sizes), cells, symmetric)
    sizes[~settled] = np.sqrt(squares[~settled])
    sizes[sizes == 0] = sizes.max() or 1
    return diagonal, sizes


def _estimate_schur_diagonal(
    chosen: Array, sizes: Array, cells: Sequence[Blocks], symmetric: bool
) -> Array:
    """Compute Σ |K[i, j] K[j, i]|/sizes[j] over the chosen j, for each dof i."""
    sums, weights = np.zeros_like(sizes), np.divide(1, sizes, np.zeros_like(sizes), where=chosen)
    for group in cells:
        accumulate_over_blocks(partial(_sum_couplings, symmetric), group, [weights], [sums])
    return sums


def _sum_diagonals(
    symmetric: bool, group: Blocks, given: Sequence[Array], sums: Sequence[Array]
) -> None:
    """Call `_add_diagonals` as a `Summand`, which is given each dof's unknown and code."""
    _add_diagonals(group.equations, group.values, symmetric, given[0], given[1], sums[0])


def _sum_couplings(
    symmetric: bool, group: Blocks, given: Sequence[Array], sums: Sequence[Array]
) -> None:
    """Call `_add_couplings` as a `Summand`, which is given the weights."""
    _add_couplings(group.equations, group.values, symmetric, given[0], sums[0])


@compiled
def _add_diagonals(
    dofs: Array, values: Array, symmetric: bool, unknown: Array, code: Array, sums: Array
) -> None:
    """Add the size of each block's diagonal to `sums`, by dof.

    Transport may leave a diagonal nothing but rounding: a term with a like dof then serves.
    """
    size = dofs.shape[1]
    for block in range(len(dofs)):
        for i in range(size):
            dof = dofs[block, i]
            largest = abs(values[block, i * (i + 3) // 2 if symmetric else i * size + i])
            for j in range(0 if symmetric else size):
                if unknown[dofs[block, j]] == unknown[dof] and code[dofs[block, j]] == code[dof]:
                    largest = max(largest, abs(values[block, i * size + j]))
            sums[dof] += largest


@compiled
def _add_couplings(
    dofs: Array, values: Array, symmetric: bool, weights: Array, sums: Array
) -> None:
    """Add Σ |K[i, j] K[j, i]| weights[j] over j ≠ i to `sums[i]`, block by block."""
    size = dofs.shape[1]
    for block in range(len(dofs)):
        for i in range(size):
            total, weight = 0.0, weights[dofs[block, i]]
            for j in range(i):
                below = abs(values[block, i * (i + 1) // 2 + j if symmetric else i * size + j])
                above = below if symmetric else abs(values[block, j * size + i])
                total += below * weights[dofs[block, j]] * above
                sums[dofs[block, j]] += below * weight * above
            sums[dofs[block, i]] += total
