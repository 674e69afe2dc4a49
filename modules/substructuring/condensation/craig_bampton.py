"""A macro-element's modes with its external dofs held, and its mass and damping on its shapes."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import Dynamics
from mefisto.modules.analysis.eigen.eigenproblem import Eigenproblem
from mefisto.modules.substructuring.condensation.mode_count import choose_inertia

CHUNK = 64


def kept_modes(dynamics: Dynamics, count: int) -> tuple[Array, Array, float | None]:
    """Give the eigenvalues and the values of the lowest modes, and the next eigenvalue."""
    role = choose_inertia(dynamics)
    if not count:
        none = np.empty((0, len(dynamics.numbering.dof_equation)))
        return np.empty(0), none, _lowest(dynamics, role)
    problem = Eigenproblem(dynamics, role if dynamics.matrices.of(role) else "mass")
    found = problem.modes(count + (count < problem.available), key="condense.modes")
    values, beyond = found.values[:count], found.eigenvalues[count:]
    reach = float(beyond[0]) if len(beyond) else None
    return found.eigenvalues[:count], values, reach


def _lowest(dynamics: Dynamics, role: Role) -> float | None:
    try:
        return float(Eigenproblem(dynamics, role).modes(1).eigenvalues[0])
    except (BadInput, NoSolution):  # it has no modes, and none was asked for
        return None


def projected(dynamics: Dynamics, role: Role, shapes: Array, modes: Array) -> Array:
    """On the external dofs: M_EE + PHI_EI M_II PHI_IE − M_EI PHI_IE − PHI_EI M_IE."""
    basis = np.vstack([shapes, modes]) if len(modes) else shapes
    chunks = (basis[first : first + CHUNK] for first in range(0, len(basis), CHUNK))
    return np.hstack([basis @ dynamics.times(role, each).T for each in chunks])
