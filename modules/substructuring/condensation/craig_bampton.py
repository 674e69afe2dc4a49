"""Craig-Bampton reduction: a part's fixed-interface modes, and its projected mass and damping."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.eigen.eigenproblem import Eigenproblem
from mefisto.modules.substructuring.condensation.mode_count import choose_inertia

CHUNK = 64


def find_fixed_interface_modes(
    dynamics: DiscreteModel, count: int
) -> tuple[Array, Array, float | None]:
    """Find the lowest fixed-interface modes: their eigenvalues, shapes and the next eigenvalue."""
    role = choose_inertia(dynamics)
    if not count:
        none = np.empty((0, len(dynamics.numbering.dof_equation)))
        return np.empty(0), none, _find_lowest_eigenvalue(dynamics, role)
    problem = Eigenproblem(dynamics, role if dynamics.matrices.of(role) else "mass")
    modes = problem.find_modes(count + (count < problem.available), key="condense.modes")
    values, beyond = modes.values[:count], modes.eigenvalues[count:]
    next_eigenvalue = float(beyond[0]) if len(beyond) else None
    return modes.eigenvalues[:count], values, next_eigenvalue


def _find_lowest_eigenvalue(dynamics: DiscreteModel, role: Role) -> float | None:
    """Find the lowest fixed-interface eigenvalue, or None if the part has no modes."""
    try:
        return float(Eigenproblem(dynamics, role).find_modes(1).eigenvalues[0])
    except (BadInput, NoSolution):  # it has no modes, and none was asked for
        return None


def project_on_part_basis(
    dynamics: DiscreteModel, role: Role, shapes: Array, modes: Array
) -> Array:
    """Project the mass or the damping on the constraint modes `shapes` and the normal `modes`.

    On the external dofs it is M_EE + PHI_EI M_II PHI_IE − M_EI PHI_IE − PHI_EI M_IE.
    """
    basis = np.vstack([shapes, modes]) if len(modes) else shapes
    chunks = (basis[first : first + CHUNK] for first in range(0, len(basis), CHUNK))
    return np.hstack([basis @ dynamics.multiply(role, chunk).T for chunk in chunks])
