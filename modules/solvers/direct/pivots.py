"""Elimination in the order of the equations, as the profile and frontal methods do it.

Both factorise K = L D U, with unit triangles. Side 0 of their arrays belongs to U and side -1 to L,
so that a symmetric system has one side.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled_fastmath
from mefisto.modules.solvers.protocol import NOISE, SHIFT


@dataclass(frozen=True)
class Pivots:
    """The rule for replacing small pivots (static pivoting), and the pivots that were taken."""

    limits: Array  # (equations, 2) the least size of a pivot, and what replaces a smaller one
    inverses: Array  # (equations,) of the pivots that were taken

    @classmethod
    def from_system(cls, system: System) -> Self:
        """Set each equation's limits from its scale, as the protocol says."""
        rules = np.where(system.hollow[:, None], [SHIFT, -SHIFT], [NOISE, SHIFT])
        inverses = np.zeros(system.equations, system.blocks[0].values.dtype)
        return cls(rules / system.scale[:, None] ** 2, inverses)

    def make_factor(
        self, plan: Plan, system: System, replaced: int, arrays: dict[str, Array]
    ) -> Factor:
        """Make the `Factor` product, with its inertia if it has one.

        By Sylvester's law, a real symmetric matrix has as many negative eigenvalues as D.
        """
        has_inertia = system.symmetric and not system.complex
        negative = int(np.count_nonzero(self.inverses < 0)) if has_inertia else None
        spilled = plan.disk > 0
        return Factor(plan.method, plan.entries, negative, replaced, spilled=spilled, arrays=arrays)


@compiled_fastmath
def eliminate_panel(
    panel: Array, corner: int, stride: int, first: int, count: int, limits: Array, inverses: Array
) -> int:
    """Eliminate `count` equations from their own square, and tell how many pivots were replaced.

    On each side, entry (p, q ≥ p) is at corner + p stride + q. It becomes that of D U or (L D)ᵀ.
    """
    sides, replaced = len(panel), 0
    for p in range(count):
        row = corner + p * stride
        if abs(panel[0, row + p]) < limits[first + p, 0]:
            panel[0, row + p] = limits[first + p, 1]
            replaced += 1
        panel[sides - 1, row + p] = panel[0, row + p]
        inverse = inverses[first + p] = 1 / panel[0, row + p]
        for side in range(sides):
            for r in range(p + 1, count):
                multiple = panel[sides - 1 - side, row + r] * inverse
                source = at(panel, side * panel.shape[1] + row + r)
                target = at(source, (r - p) * stride)
                for q in range(count - r):
                    target[q] -= multiple * source[q]
    return replaced
