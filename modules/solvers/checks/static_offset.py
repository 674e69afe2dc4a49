"""Solve a static system again for the departure from its level, as `solvers/offset.py` explains.

An error that is small beside the level may be large beside the differences, which make the fluxes.
"""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.numbering import ORDINARY, Numbering
from mefisto.interfaces.system import System
from mefisto.modules.constraints.lifting import (
    build_right_hand_sides,
    compute_slave_reactions,
    expand_to_dofs,
)
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.offset import drop_rounding, evaluate_conditions, lower_imposed

HIGH = 4  # a level is high beyond so many times the unknown's range


@dataclass
class Departure:
    """The problem for d = u − l, where the `levels` l are (cases, dofs)."""

    constraints: Constraints
    numbering: Numbering
    system: System
    loads: Loads
    imposed: Imposed
    levels: Array

    def __post_init__(self) -> None:
        self._given = evaluate_conditions(self.constraints, self.levels)
        self._lowered = lower_imposed(self.imposed, self._given)

    def assemble_loads(self) -> Array:
        """Give the right-hand sides f − K l (cases, equations), less the rounding of K l."""
        constraints, numbering, system = self.constraints, self.numbering, self.system
        x = np.where(numbering.role == ORDINARY, self.levels[:, numbering.equation_dof], 0.0)
        sums, sizes = multiply_with_magnitudes(system.blocks, system.symmetric, x)
        offsets, wide = np.hsplit(self._given, [len(constraints.slaves)])
        unloaded = Loads((), np.zeros(self.levels.shape))
        at_level = Imposed((), offsets, wide, np.empty(0))
        sums = sums - build_right_hand_sides(constraints, numbering, system, unloaded, at_level)
        rhs = build_right_hand_sides(constraints, numbering, system, self.loads, self._lowered)
        return np.asarray(rhs - drop_rounding(sums, sizes))

    def recover(self, x: Array) -> tuple[Array, Array]:
        """Give u (cases, dofs) and the forces at the slaves, from d by equation."""
        constraints, system = self.constraints, self.system
        values = expand_to_dofs(constraints, self.numbering, x, self._lowered.offsets)
        forces = compute_slave_reactions(constraints, system, self.loads, x, values)
        at_level = drop_rounding(
            *multiply_with_magnitudes(system.rim, system.symmetric, self.levels)
        )
        return self.levels + values, forces + at_level[:, constraints.slaves]
