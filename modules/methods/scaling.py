"""The size of each unknown's stiffness, by which systems are scaled in any units."""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.record import Array
from mefisto.interfaces.system import Blocks
from mefisto.modules.compiling import compiled


def stiffnesses(cells: Sequence[Blocks], symmetric: bool, late: Array) -> tuple[Array, Array]:
    """For each dof, its own diagonal and the size of the pivot to be expected there.

    A `late` dof, or one with no diagonal, also gets what its neighbours would leave it if they
    were eliminated: Σ |K[i, j] K[j, i]|/K[j, j]. The cells are taken before any fix, or a pressure
    that meets the free velocities only by rounding would be scaled up to look sound.
    """
    own = np.zeros(len(late))
    for group in cells:
        _add_diagonals(group.equations, group.values, symmetric, own)
    settled = (own > 0) & ~late
    if settled.all():
        return own, own
    sizes = own.copy()
    for _ in range(3):
        inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=settled)
        sizes += np.where(settled, 0, _couplings(cells, symmetric, inverse))
        settled = sizes > 0
        if settled.all():
            return own, sizes
    # These meet nothing that has a size, as in [[0, K], [K, 0]]; or they meet nothing at all.
    sizes[~settled] = np.sqrt(_couplings(cells, symmetric, np.ones_like(sizes)))[~settled]
    sizes[sizes == 0] = sizes.max() or 1
    return own, sizes


def _couplings(cells: Sequence[Blocks], symmetric: bool, weights: Array) -> Array:
    sums = np.zeros_like(weights)
    for group in cells:
        _add_couplings(group.equations, group.values, symmetric, weights, sums)
    return sums


@compiled
def _add_diagonals(dofs: Array, values: Array, symmetric: bool, sums: Array) -> None:
    size = dofs.shape[1]
    for block in range(len(dofs)):
        for i in range(size):
            start = i * (i + 1) // 2 if symmetric else i * size
            sums[dofs[block, i]] += abs(values[block, start + i])


@compiled
def _add_couplings(
    dofs: Array, values: Array, symmetric: bool, weights: Array, sums: Array
) -> None:
    size = dofs.shape[1]
    for block in range(len(dofs)):
        for i in range(size):
            for j in range(i):
                below = abs(values[block, i * (i + 1) // 2 + j if symmetric else i * size + j])
                above = below if symmetric else abs(values[block, j * size + i])
                sums[dofs[block, i]] += below * weights[dofs[block, j]] * above
                sums[dofs[block, j]] += below * weights[dofs[block, i]] * above
