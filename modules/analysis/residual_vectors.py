"""The static correction of a basis of modes, as further vectors of it (Dickens and others, 1997).

The residual vector of a force f is its static answer less the modes' share of that:
K⁻¹ (f − M Φ Φᵀ f). With these the basis is exact at rest. Their own frequencies lie at or above
that of the first mode left out, so they add no resonance below it, and they also bring most of
the inertia and damping of the modes that they stand for.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.protocol import EPSILON

NEGLIGIBLE = 1e-7  # of a force's whole static answer: a smaller residual vector is left out
RIGID = 1e-10  # of the highest eigenvalue: a lower one may be a rigid mode's


def find_residual_vectors(
    dynamics: DiscreteModel,
    factorised: ConstrainedSolver,
    role: Role,
    modes: Array,
    eigenvalues: Array,
    forces: Array,
    rounds: int,
    tolerance: float = NEGLIGIBLE,
) -> Array:
    """Give real vectors (count, dofs) that span the residual vectors of `forces` (forces, dofs).

    Each round after the first adds those of the inertia of the last round's (a Krylov space).

    `factorised` is K, known to be regular and perhaps barely shifted. `role` names the matrix that
    stands for M. `modes` (modes, dofs) have unit mass. The result is orthogonal in K and in M,
    within itself and to the modes, and each vector has unit energy.
    """
    vectors = _span_residuals(dynamics, factorised, role, modes, eigenvalues, forces, tolerance)
    for _ in range(rounds - 1 if len(vectors) else 0):
        inertia = dynamics.multiply(role, vectors)
        both = np.vstack([forces, inertia])
        vectors = _span_residuals(dynamics, factorised, role, modes, eigenvalues, both, tolerance)
    return vectors


def _span_residuals(
    dynamics: DiscreteModel,
    factorised: ConstrainedSolver,
    role: Role,
    modes: Array,
    eigenvalues: Array,
    forces: Array,
    tolerance: float,
) -> Array:
    """Solve for the residual vectors of some forces, and keep a diagonalised basis of them."""
    constraints, equations = dynamics.constraints, dynamics.numbering.dof_equation
    if np.iscomplexobj(forces):
        forces = np.vstack([forces.real, forces.imag])
    forces = forces[forces.any(axis=1)]
    if not len(forces):
        return np.zeros((0, len(equations)))
    inertia, shares = dynamics.multiply(role, modes), forces @ modes.T
    at_rest = np.zeros((len(forces), len(constraints.slaves) + len(constraints.wide)))
    vectors = factorised.solve(forces - shares @ inertia, at_rest, check="residual")[0]

    def purify(vectors: Array) -> Array:
        """Take out the modes that rounding left, and what a penalty lets through at a fix."""
        vectors = vectors - vectors @ inertia.T @ modes
        vectors[:, constraints.slaves] = (constraints.masters.csr() @ vectors.T).T
        return np.asarray(vectors)

    vectors = purify(vectors)
    weights = np.where(equations >= 0, 1 / factorised.system.scale[equations], 0)
    highest, ceiling = abs(eigenvalues).max(initial=0), _estimate_highest(dynamics, role)
    highest = highest if highest > RIGID * ceiling else ceiling
    static_norms = np.linalg.norm(vectors * weights, axis=1)
    static_norms += np.linalg.norm(shares @ modes * weights, axis=1) / highest
    vectors = vectors[static_norms > 0] / static_norms[static_norms > 0, None]
    directions, sizes, _ = np.linalg.svd(vectors * weights, full_matrices=False)
    vectors = (directions[:, sizes > tolerance] / sizes[sizes > tolerance]).T @ vectors
    return _diagonalise(dynamics, role, purify(vectors)) if len(vectors) else vectors


def _estimate_highest(dynamics: DiscreteModel, role: Role) -> float:
    """Give the order of the highest eigenvalue, as the ratio of the largest entries of K and M."""
    matrices = dynamics.matrices
    stiffness, mass = (max(part.max() for part in matrices.of(key)) for key in ("stiffness", role))
    return float(stiffness / mass) or 1.0


def _diagonalise(dynamics: DiscreteModel, role: Role, vectors: Array) -> Array:
    """Combine `vectors` (count, dofs) so that K is ±1 on them and M is diagonal (Rayleigh-Ritz)."""
    elastic, sizes = multiply_with_magnitudes(
        dynamics.blocks_by_dof(dynamics.matrices.stiffness), True, vectors
    )
    energies, directions = np.linalg.eigh(vectors @ elastic.T)
    if (abs(energies) <= EPSILON * np.vecdot(abs(vectors), sizes).min()).any():
        raise NoSolution(
            "a load is carried with no energy that rounding leaves, as by a pressure alone, and a "
            "basis of modes cannot hold that. Solve the model whole, with no modes or parts."
        )
    vectors = (directions / np.sqrt(abs(energies))).T @ vectors
    stiff = vectors[energies > 0]
    masses = stiff @ dynamics.multiply(role, stiff).T
    return np.vstack([np.linalg.eigh(masses)[1].T[::-1] @ stiff, vectors[energies < 0]])
