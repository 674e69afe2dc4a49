"""The semi-discrete model M u″ + C u′ + K u = f under constraints, with no mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.matrices import Matrices, Role
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import Blocks
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver, SolveStatistics
from mefisto.modules.solvers.protocol import Plugin
from mefisto.modules.solvers.system_assembly import index_blocks_by_dof

MatrixCoefficients = Mapping[Role, complex]  # the coefficient of each matrix in a sum


@dataclass
class DiscreteModel:
    """The matrices, constraints and solver plan that dynamic analyses and condensation work on.

    The other fields are passed to each `ConstrainedSolver`, so that all share `statistics`.
    """

    numbering: Numbering
    plan: Plan
    matrices: Matrices
    constraints: Constraints
    iteration: Iteration = field(default_factory=Iteration)
    plugin: str | Plugin | None = None
    points: Points | None = None
    memo: Memo = field(default_factory=Memo)
    statistics: SolveStatistics = field(default_factory=SolveStatistics)

    def is_packed(self, role: Role) -> bool:
        """Tell whether a matrix stores only one triangle of each element matrix."""
        pairs = zip(self.matrices.of(role), self.matrices.stiffness, strict=False)
        return self.matrices.symmetric and all(a.shape == b.shape for a, b in pairs)

    def blocks_by_dof(self, cells: tuple[Array, ...]) -> list[Blocks]:
        """Pair the element matrices of each batch with their dofs, as blocks."""
        by_dof = index_blocks_by_dof(self.numbering, self.matrices.stiffness, self.memo)
        return [
            Blocks(group.equations, values) for group, values in zip(by_dof, cells, strict=False)
        ]

    def multiply(self, role: Role, values: Array) -> Array:
        """Multiply each row of `values` (count, dofs) by a matrix, less its additions."""
        if not self.matrices.of(role):
            return np.zeros_like(values)
        return multiply_with_magnitudes(
            self.blocks_by_dof(self.matrices.of(role)), self.is_packed(role), values
        )[0]

    def build_solver(self, coefficients: MatrixCoefficients, station: int = 0) -> ConstrainedSolver:
        """Assemble and factorise a linear combination of K, C and M, under the constraints."""
        solver = ConstrainedSolver(
            self.numbering,
            self.plan,
            self.constraints,
            self.iteration,
            self.plugin,
            self.points,
            self.memo,
            self.statistics,
        )
        return solver.factorise(self.combine(coefficients, station))

    def combine(self, coefficients: MatrixCoefficients, station: int = 0) -> Matrices:
        """Form a linear combination of K, C and M at a station, held as a stiffness."""
        matrices = self.matrices
        roles = {
            role: _real_if_possible(c)
            for role, c in coefficients.items()
            if c and matrices.of(role)
        }
        if any(self.is_packed(role) != matrices.symmetric for role in roles):
            raise BadInput("the matrices were made for a modal basis: make them again.")
        added = [addition for addition in matrices.additions if addition.role in roles]
        arrays = [values for role in roles for values in matrices.of(role)]
        arrays += [values for addition in added for values in (addition.weights, *addition.values)]
        dtype = np.result_type(float, *roles.values(), *{array.dtype for array in arrays})
        sums = [np.zeros(values.shape, dtype) for values in matrices.stiffness]
        for role, coefficient in roles.items():
            for total, values in zip(sums, matrices.of(role), strict=True):
                total += values if coefficient == 1 else coefficient * values
        for addition in added:
            if weight := roles[addition.role] * addition.weights[station]:
                for total, rows, values in zip(sums, addition.rows, addition.values, strict=True):
                    total[rows] += weight * values
        if not all(np.isfinite(total.sum()) for total in sums):
            raise BadInput("the matrices overflow: choose units that keep the numbers smaller.")
        return Matrices(matrices.symmetric, tuple(sums))


def _real_if_possible(number: complex) -> complex:
    """Drop the imaginary part of a number if it is zero."""
    return number if number.imag else number.real
