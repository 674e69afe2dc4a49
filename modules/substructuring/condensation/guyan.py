"""Static condensation (Guyan, 1965): the shape that each external dof gives to the interior."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.modules.analysis.discrete_model import Factorised
from mefisto.modules.constraints.lifting import forces_at_slaves, right_hand_sides, values_by_dof
from mefisto.modules.solvers.checks.singularity import Singular
from mefisto.modules.substructuring.condensation.fixed_interface import Holding

CHUNK = 32  # shapes at a time, so that the arrays in between stay small
AGREED = 1e-11


def solved(factorised: Factorised, loads: Array, given: Array) -> tuple[Array, Array]:
    """The values and the forces at the slaves, refined and checked."""
    try:
        return factorised.solve(loads, given)
    except Singular as fault:
        peak = int(np.argmax(abs(fault.motion / factorised.system.scale)))
        raise NoSolution(
            "with its external nodes held, the part is still free to move, most of all in "
            f"{factorised.dynamics.numbering.describe(peak)}. Make more of its nodes external in "
            "[condense], or give it a fix of its own."
        ) from None


def shapes_of(factorised: Factorised, holding: Holding, scale: Array) -> tuple[Array, Array]:
    """The values (external, dofs) and the forces (external, slaves) for each external dof at 1.

    They come straight from the factor. One random sum of them is also solved with every check
    (Freivalds, 1977); only if the two differ is each one refined.
    """
    count, dofs = holding.binding.width, len(scale)
    given = holding.given(np.eye(count, holding.values.shape[1]))
    weights = np.random.default_rng(0).normal(size=(1, count))
    weights /= scale[holding.constraints.matrix.columns[:count]]
    trial = solved(factorised, np.zeros((1, dofs)), weights @ given)[0] * scale
    number = np.result_type(trial, given)
    shapes = np.empty((count, dofs), number)
    holds = np.empty((count, len(holding.constraints.slaves)), number)
    for solve in _unrefined, solved:
        for first in range(0, count, CHUNK):
            rows = slice(first, first + CHUNK)
            shapes[rows], holds[rows] = solve(
                factorised, np.broadcast_to(0.0, shapes[rows].shape), given[rows]
            )
        if abs(weights @ shapes * scale - trial).max() <= AGREED * abs(trial).max():
            break
    return shapes, holds


def _unrefined(factorised: Factorised, loads: Array, given: Array) -> tuple[Array, Array]:
    system, dynamics = factorised.system, factorised.dynamics
    constraints, numbering = dynamics.constraints, dynamics.numbering
    offsets, wide = np.hsplit(given, [len(constraints.slaves)])
    applied, imposed = Loads((), loads), Imposed((), offsets, wide, np.empty(0))
    x = right_hand_sides(constraints, numbering, system, applied, imposed)
    x = factorised.solver().solve(x) if system.equations else x
    values = values_by_dof(constraints, numbering, x, offsets)
    return values, forces_at_slaves(constraints, system, applied, x, values)
