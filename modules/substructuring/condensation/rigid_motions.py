"""The motions that do not strain a macro-element, and the stiffness that rounding gives them."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Rounding
from mefisto.modules.analysis.discrete_model import Dynamics
from mefisto.modules.linalg.blocks import product
from mefisto.modules.solvers.checks.singularity import FIRM, ROUNDOFF

WEAK = 1e-9  # of the stiffness of the cells at the external nodes: only these motions are examined
MOST = 24


def rounding_of(
    stiffness: Array, shapes: Array, dynamics: Dynamics, dofs: Array, scale: Array, *, nested: bool
) -> Rounding:
    """Find the rigid motions of a condensed stiffness: those whose energy may be all rounding.

    `dofs` are the external ones. If it is `nested`, its parts may bring as much as FIRM allows.
    """
    cells, packed = dynamics.by_dof(dynamics.matrices.stiffness), dynamics.is_packed("stiffness")
    size = np.sqrt(product(cells, packed, 1 / scale[None])[1][0] * scale)[dofs]
    size[size == 0] = 1
    symmetric = dynamics.matrices.symmetric
    scaled = ((stiffness + stiffness.T) / 2 if symmetric else stiffness) / np.outer(size, size)
    left, right = _find_weakest_motions(scaled, symmetric=symmetric)
    inside = right / size @ shapes
    doubt = np.vecdot(abs(inside), product(cells, packed, inside)[1])
    free = abs(np.vecdot(left, right @ scaled.T)) <= doubt * (FIRM if nested else 2 * ROUNDOFF)
    left, right = left[free], right[free]
    before, energies, after = np.linalg.svd(left.conj() @ scaled @ right.T)
    left, right = before.T @ left, after.conj() @ right
    seen_through = (
        FIRM if symmetric and not np.iscomplexobj(scaled) else 0.0
    )  # by `estimate_inverse_norm`
    can_hold = (energies > seen_through * np.vecdot(abs(left) @ abs(scaled), abs(right))).any()
    return Rounding(left * size, energies[:, None] * right.conj() * size, bool(can_hold))


def _find_weakest_motions(matrix: Array, *, symmetric: bool) -> tuple[Array, Array]:
    """Find the left and right singular vectors (rows, up to sign) of the least singular values."""
    if symmetric and not np.iscomplexobj(matrix):
        values, left = np.linalg.eigh(matrix)
        right = left.T
    else:
        left, values, right = np.linalg.svd(matrix)
    chosen = np.argsort(abs(values))[: min(MOST, np.count_nonzero(abs(values) <= WEAK))]
    return left.T[chosen], right[chosen].conj()
