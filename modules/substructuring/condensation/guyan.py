"""Static condensation (Guyan, 1965): the constraint modes, which give the Schur complement."""

from functools import partial

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.solvers.checks.singularity import Undetermined
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.substructuring.condensation.fixed_interface import FixedInterface

CHUNK = 32  # shapes at a time, so that the arrays in between stay small
AGREED = 1e-11


def solve_interior(
    factorised: ConstrainedSolver, loads: Array, given: Array
) -> tuple[Array, Array]:
    """Solve the fixed-interface problem with every check, for the values and the reactions.

    Raises `NoSolution` if the part is still free to move.
    """
    try:
        return factorised.solve(loads, given, check="once")
    except Undetermined as error:
        raise error.reword(
            "with its external nodes held, the part is still free to move, most of all in "
            f"{error.place}. Make more of its nodes external in [condense], or give it a fix of "
            "its own."
        ) from None


def compute_constraint_modes(
    factorised: ConstrainedSolver, holding: FixedInterface, scale: Array
) -> tuple[Array, Array]:
    """Compute the constraint modes: the static answer to each external dof at 1, the others at 0.

    Returns the values (external, dofs) and the reactions (external, slaves). They come straight
    from the factor. One random sum of them is also solved with every check (Freivalds, 1977); only
    if the two differ is each one refined.
    """
    count, dofs = holding.binding.width, len(scale)
    given = holding.given(np.eye(count, holding.values.shape[1]))
    weights = np.random.default_rng(0).normal(size=(1, count))
    weights /= scale[holding.constraints.matrix.columns[:count]]
    trial = solve_interior(factorised, np.zeros((1, dofs)), weights @ given)[0] * scale
    dtype = np.result_type(trial, given)
    shapes = np.empty((count, dofs), dtype)
    holds = np.empty((count, len(holding.constraints.slaves)), dtype)
    for solve in partial(factorised.solve, check="none"), partial(solve_interior, factorised):
        for first in range(0, count, CHUNK):
            rows = slice(first, first + CHUNK)
            shapes[rows], holds[rows] = solve(np.broadcast_to(0.0, shapes[rows].shape), given[rows])
        if abs(weights @ shapes * scale - trial).max() <= AGREED * abs(trial).max():
            break
    return shapes, holds
