"""The default method on another method's system, to find out why that one is in trouble."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import WIDE_MULTIPLIER, BlockPattern, Numbering
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.linalg.ordering.dissection import nested_dissection, project_blocks
from mefisto.modules.solvers.direct import multifrontal
from mefisto.modules.solvers.protocol import Solver, SolverKind


@dataclass(frozen=True)
class ReferenceSolver:
    """A multifrontal factor on its own dissection, which takes the equations as they come."""

    solver: Solver
    numbers: Array  # the new number of each equation
    order: Array  # its inverse
    nature: SolverKind = "direct"
    iterations: int = 0

    @classmethod
    def from_system(cls, numbering: Numbering, system: System, memory: float) -> Self | None:
        """Reorder and factorise a system, or return None if that needs over `memory` bytes."""
        numbering, numbers = reorder_by_dissection(numbering, system.hollow)
        order, pattern = np.argsort(numbers), numbering.pattern
        plan = multifrontal.prepare(numbering, Storage(system.symmetric, system.complex))
        if plan.memory > memory:
            return None
        blocks = tuple(map(Blocks, pattern.groups, (group.values for group in system.blocks)))
        system = dataclasses.replace(
            system, blocks=blocks, scale=system.scale[order], hollow=system.hollow[order]
        )
        factor = multifrontal.factorise(numbering, plan, system)
        solver = multifrontal.solver(numbering, plan, system, factor, Iteration())
        return cls(solver, numbers, order)

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve for each row of `rhs`, in the system's original numbering."""
        return self.solver.solve(rhs[:, self.order], transpose)[:, self.numbers]


def reorder_by_dissection(numbering: Numbering, late: Array) -> tuple[Numbering, Array]:
    """Order a numbering's pattern by nested dissection.

    Returns a numbering in which only the pattern and the separators are new, and each equation's
    new number.
    """
    point = numbering.dof_point[numbering.equation_dof]
    numbers, separators = nested_dissection(
        numbering.pattern, project_pattern_blocks(numbering), point, late
    )
    padded = np.append(numbers, -1)
    pattern = BlockPattern(len(numbers), tuple(padded[group] for group in numbering.pattern.groups))
    return dataclasses.replace(numbering, pattern=pattern, separators=separators), numbers


def project_pattern_blocks(numbering: Numbering) -> Array:
    """Project a numbering's blocks on the axes of the coordinate bisection."""
    point = numbering.dof_point[numbering.equation_dof]
    groups = [_fill_unplaced(group, numbering) for group in numbering.pattern.groups]
    return project_blocks(groups, point, numbering.xy)


def _fill_unplaced(group: Array, numbering: Numbering) -> Array:
    """Replace a block's padding and wide multipliers by one of its equations that has a place."""
    placed = np.where(numbering.role[group] == WIDE_MULTIPLIER, -1, group)
    return np.where(placed < 0, np.maximum(placed.max(axis=1, keepdims=True), 0), placed)
