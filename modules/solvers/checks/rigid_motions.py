"""The rigid motions of a part, and those of them that are free."""

import numpy as np
from scipy.linalg import null_space

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import System
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.checks.singularity import FREE


def build_rigid_motions(points: Points, dofs: Array, unknowns: tuple[str, ...]) -> Array:
    """Build the rigid motions (motions, dofs) of some unknowns, on some dofs.

    They are a constant of each unknown and, for a pair that is given by values, a rotation.
    """
    dofs_by_unknown = [
        dofs[points.dof_unknown[dofs] == points.unknowns.index(name)] for name in unknowns
    ]
    turns = len(dofs_by_unknown) == 2 and not points.dof_code[np.concatenate(dofs_by_unknown)].any()
    motions = np.zeros((len(dofs_by_unknown) + turns, points.dofs))
    for row, unknown_dofs in enumerate(dofs_by_unknown):
        motions[row, unknown_dofs] = points.dof_code[unknown_dofs] == 0
    if turns:
        xy = points.xy[points.dof_point]
        arm = (xy - xy[dofs].mean(axis=0)) / np.ptp(xy[dofs], axis=0).max()
        motions[2, dofs_by_unknown[0]], motions[2, dofs_by_unknown[1]] = (
            -arm[dofs_by_unknown[0], 1],
            arm[dofs_by_unknown[1], 0],
        )
    return motions


def find_free_motions(
    motions: Array, shared: Array, constraints: Constraints, numbering: Numbering, system: System
) -> Array:
    """Find the combinations of motions that nothing resists, and that leave `shared` dofs still.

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
        array * system.scale
        for array in multiply_with_magnitudes(system.blocks, system.symmetric, by_equation)
    )
    _, forces, amounts = np.linalg.svd(np.hstack([sums.real, sums.imag]).T, full_matrices=False)
    return np.asarray(amounts[forces < FREE * np.linalg.norm(sizes)] @ motions)
