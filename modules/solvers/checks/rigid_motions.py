"""The rigid motions of a part, and those of them that are free."""

import numpy as np
from scipy.linalg import null_space

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import System
from mefisto.modules.linalg.blocks import product
from mefisto.modules.solvers.checks.singularity import FREE


def rigid_motions(points: Points, dofs: Array, unknowns: tuple[str, ...]) -> Array:
    """(motions, dofs): a constant of each unknown and, for a pair given by values, a turn."""
    own = [dofs[points.dof_unknown[dofs] == points.unknowns.index(name)] for name in unknowns]
    turns = len(own) == 2 and not points.dof_code[np.concatenate(own)].any()
    motions = np.zeros((len(own) + turns, points.dofs))
    for row, mine in enumerate(own):
        motions[row, mine] = points.dof_code[mine] == 0
    if turns:
        xy = points.xy[points.dof_point]
        arm = (xy - xy[dofs].mean(axis=0)) / np.ptp(xy[dofs], axis=0).max()
        motions[2, own[0]], motions[2, own[1]] = -arm[own[0], 1], arm[own[1], 0]
    return motions


def free_among(
    motions: Array, shared: Array, constraints: Constraints, numbering: Numbering, system: System
) -> Array:
    """The combinations that no condition or term resists, and that leave `shared` dofs still.

    Where stiffnesses differ greatly, inverse iteration mixes them with the soft part's motions.
    """
    rows = constraints.matrix.csr()
    sizes = abs(rows) @ np.ones(rows.shape[1])
    resisted = (rows @ motions.T) / np.where(sizes > 0, sizes, 1)[:, None]
    resisted = np.vstack(
        [resisted.real, resisted.imag, motions[:, shared].T, np.zeros((1, len(motions)))]
    )
    motions = null_space(np.linalg.qr(resisted, "r"), 1e-10).T @ motions
    if not len(motions):
        return motions
    by_equation = np.where(numbering.role == ORDINARY, motions[:, numbering.equation_dof], 0.0)
    sums, sizes = (
        each * system.scale for each in product(system.blocks, system.symmetric, by_equation)
    )
    _, forces, amounts = np.linalg.svd(np.hstack([sums.real, sums.imag]).T, full_matrices=False)
    return np.asarray(amounts[forces < FREE * np.linalg.norm(sizes)] @ motions)
