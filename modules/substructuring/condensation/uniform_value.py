"""Make a macro-element exact for a uniform value, so that a level such as 293 K costs no digits.

Condensing gathers the rounding of a whole interior on a few unknowns, where it leaks in proportion
to the level. The answer to a uniform value is found again as a departure from it, which has no
such rounding, and the difference is put back on the stiffest external dofs, where it arose.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.points import Points
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.offset import compute_level_data, mark_values
from mefisto.modules.substructuring.condensation.fixed_interface import FixedInterface
from mefisto.modules.substructuring.condensation.guyan import solve_interior


def list_scalar_unknowns(points: Points) -> list[int]:
    """List the unknowns that are like a temperature: of one derivative, and part of no vector."""
    components = {name for vector in points.vectors.values() for name in vector}
    return [
        unknown
        for unknown, name in enumerate(points.unknowns)
        if points.derivatives[unknown] == 1 and name not in components
    ]


def correct_shapes(
    dynamics: DiscreteModel,
    factorised: ConstrainedSolver,
    held: FixedInterface,
    external: Array,
    unknown: int,
    shapes: Array,
    holds: Array,
) -> None:
    """Correct `shapes` (external, dofs) and `holds` (external, slaves) in place, by rank one.

    Afterwards their sums over the external values of this `unknown` are free of rounding.
    """
    level = mark_values(dynamics.numbering, unknown)[None] * 1.0
    uniform = level[0, external]
    diagonal = abs(held.external_reactions(holds).diagonal()) * uniform
    if not diagonal.any():
        return
    cells = dynamics.blocks_by_dof(dynamics.matrices.stiffness)
    f, g = compute_level_data(cells, dynamics.matrices.symmetric, held.constraints, level)
    given = held.given(np.pad(uniform, (0, held.values.shape[1] - len(uniform)))[None])
    departure, reactions = solve_interior(factorised, -f, given - g)
    weights = diagonal / diagonal.sum()
    shapes += np.outer(weights, level + departure - uniform @ shapes)
    holds += np.outer(weights, reactions - uniform @ holds)


def symmetrise(stiffness: Array, uniform: Array) -> Array:
    """Make `stiffness` symmetric, and keep its product with `uniform` (external,)."""
    diagonal = abs(stiffness.diagonal()) * uniform
    if not diagonal.any():
        return stiffness
    weights, symmetric = diagonal / diagonal.sum(), (stiffness + stiffness.T) / 2
    missed = (stiffness - symmetric) @ uniform
    return np.asarray(symmetric + np.outer(missed, weights) + np.outer(weights, missed))
