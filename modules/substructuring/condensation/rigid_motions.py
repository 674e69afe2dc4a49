"""The motions that do not strain a macro-element, and the stiffness that rounding gives them."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import RoundingStiffness
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.checks.singularity import FIRM, ROUNDOFF

WEAK = 1e-9  # of the stiffness of the cells at the external nodes: only these motions are examined
MAX_MOTIONS = 24


def find_spurious_stiffness(
    stiffness: Array,
    shapes: Array,
    dynamics: DiscreteModel,
    dofs: Array,
    scale: Array,
    *,
    nested: bool,
) -> RoundingStiffness:
    """Find the rigid motions of a condensed stiffness: those whose energy may be all rounding.

    `dofs` are the external ones. If it is `nested`, its parts may bring as much as FIRM allows.
    """
    cells, packed = (
        dynamics.blocks_by_dof(dynamics.matrices.stiffness),
        dynamics.is_packed("stiffness"),
    )
    size = np.sqrt(multiply_with_magnitudes(cells, packed, 1 / scale[None])[1][0] * scale)[dofs]
    size[size == 0] = 1
    symmetric = dynamics.matrices.symmetric
    scaled = ((stiffness + stiffness.T) / 2 if symmetric else stiffness) / np.outer(size, size)
    left, right = _find_weakest_motions(scaled, symmetric=symmetric)
    inside = right / size @ shapes
    doubt = np.vecdot(abs(inside), multiply_with_magnitudes(cells, packed, inside)[1])
    free = abs(np.vecdot(left, right @ scaled.T)) <= doubt * (FIRM if nested else 2 * ROUNDOFF)
    left, right = left[free], right[free]
    before, energies, after = np.linalg.svd(left.conj() @ scaled @ right.T)
    left, right = before.T @ left, after.conj() @ right
    seen_through = (
        FIRM if symmetric and not np.iscomplexobj(scaled) else 0.0
    )  # by `estimate_inverse_norm`
    can_hold = (energies > seen_through * np.vecdot(abs(left) @ abs(scaled), abs(right))).any()
    return RoundingStiffness(left * size, energies[:, None] * right.conj() * size, bool(can_hold))


def _find_weakest_motions(matrix: Array, *, symmetric: bool) -> tuple[Array, Array]:
    """Find the left and right singular vectors (rows, up to sign) of the least singular values."""
    if symmetric and not np.iscomplexobj(matrix):
        values, left = np.linalg.eigh(matrix)
        right = left.T
    else:
        left, values, right = np.linalg.svd(matrix)
    chosen = np.argsort(abs(values))[: min(MAX_MOTIONS, np.count_nonzero(abs(values) <= WEAK))]
    return left.T[chosen], right[chosen].conj()
