"""The modes that a part needs for an outer analysis, where its case does not say how many.

It keeps every fixed-interface mode up to a margin above the fastest motion that is asked of it.
The modes beyond are stood for by residual vectors: the static answers to the inertia of its shapes,
and then to the inertia of those answers. Each such round divides the error by the margin's square.
"""

import numpy as np

from mefisto.interfaces.case.part_metadata import Demand
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.eigen.eigenproblem import Eigenproblem
from mefisto.modules.analysis.residual_vectors import find_residual_vectors
from mefisto.modules.linalg.blocks import multiply_blocks
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.offset import mark_values

MARGIN = 4  # the modes are kept up to so many times the highest eigenvalue that is asked for
ROUNDS = 2
TOLERANCE = 1e-5  # of a force's static answer: a smaller residual vector is left out
MIN_MODES = 20  # so that initial values, which the part does not know, are represented too
MAX_MODES = 2000


def count_needed_modes(dynamics: DiscreteModel, demand: Demand) -> int:
    """Count the fixed-interface modes that a part must keep to meet the `demand`.

    The k-th eigenvalue of a structure is at most the k-th of any part with its interface held
    (Rayleigh's theorem on constraints), which bounds the frequencies of the modes asked for.
    """
    matrices, role = dynamics.matrices, choose_inertia(dynamics)
    if not (demand.rate or demand.count) or not dynamics.numbering.equations:
        return 0
    if not any(values.any() for values in matrices.of(role)):
        return 0
    try:
        problem = Eigenproblem(dynamics, role)
    except BadInput as error:
        raise BadInput(
            f"a part follows a dynamic analysis by its modes, but {error} Put its cells in the "
            "outer case's own mesh, or say with condense.modes = 0 that it moves statically."
        ) from None
    highest = demand.rate**2 if role == "mass" else demand.rate
    if demand.count:
        wanted = demand.count + (problem.count_below(highest) if highest else 0)
        if wanted >= problem.available:
            return problem.available
        highest = float(problem.find_modes(wanted).eigenvalues[-1])
    count = min(max(problem.count_below(MARGIN * highest), MIN_MODES), problem.available)
    if count > MAX_MODES:
        raise BadInput(
            f"this part needs {count:,} modes to follow the outer analysis, and no more than "
            f"{MAX_MODES:,} are taken unasked. Take longer steps or lower frequencies, put its "
            "cells in the outer case's own mesh, or give condense.modes."
        )
    return count


def choose_inertia(dynamics: DiscreteModel) -> Role:
    """Name the matrix that stands for M: an equation of the first order has its damping for one."""
    return "mass" if dynamics.matrices.mass else "damping"


def list_starts(dynamics: DiscreteModel, external: Array, shapes: Array) -> Array:
    """List the interior values (count, dofs) that a transient's start commonly takes.

    They are each unknown's uniform level, and the inside of each shape, which leaves the interior
    at rest while a fix jumps.
    """
    numbering = dynamics.numbering
    levels = [mark_values(numbering, unknown) for unknown in range(len(numbering.unknowns))]
    starts = np.vstack([*levels, shapes])
    starts[:, external] = 0
    return starts


def add_residual_modes(
    dynamics: DiscreteModel,
    factorised: ConstrainedSolver,
    eigenvalues: Array,
    modes: Array,
    motions: Array,
    starts: Array,
) -> tuple[Array, Array]:
    """Extend the `modes` (modes, dofs) by residual vectors for the inertia of `motions`.

    The result also spans the `starts`. Like the modes, the new vectors have unit mass and make K
    and M diagonal. Returns the eigenvalues of all, and their values.
    """
    role = choose_inertia(dynamics)
    forces = dynamics.multiply(role, motions)
    if role == "mass" and dynamics.matrices.damping:
        forces = np.vstack([forces, dynamics.multiply("damping", np.vstack([modes, motions]))])
    moving = find_residual_vectors(
        dynamics, factorised, role, modes, eigenvalues, forces, ROUNDS, TOLERANCE
    )
    if len(starts):
        forces = dynamics.multiply("stiffness", np.vstack([moving, starts]))
        moving = find_residual_vectors(dynamics, factorised, role, modes, eigenvalues, forces, 1)
    if not len(moving):
        return eigenvalues, modes
    masses = np.vecdot(moving, dynamics.multiply(role, moving))
    has_mass = masses > 1e-12 * masses.max()
    vectors = moving[has_mass] / np.sqrt(masses[has_mass, None])
    elastic = multiply_blocks(dynamics.blocks_by_dof(dynamics.matrices.stiffness), True, vectors)
    return np.r_[eigenvalues, np.vecdot(vectors, elastic)], np.vstack([modes, vectors])
