"""The semi-discrete model M u″ + C u′ + K u = f under constraints, and its solver, with no mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Matrices, Role
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.constraints.lifting import (
    build_right_hand_sides,
    compute_slave_reactions,
    expand_to_dofs,
)
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.checks.verification import (
    Clearance,
    VerifiedSolution,
    solve_again,
    solve_verified,
)
from mefisto.modules.solvers.plan import require_plan_fits
from mefisto.modules.solvers.protocol import Solver
from mefisto.modules.solvers.registry import load_method
from mefisto.modules.solvers.system_assembly import assemble_system, index_blocks_by_dof

MatrixCoefficients = Mapping[Role, complex]  # the coefficient of each matrix in a sum


@dataclass
class SolveStatistics:
    """The largest residual, factor and iteration count over all the systems that were solved."""

    residual: float = 0.0
    entries: int = 0
    iterations: int = 0


@dataclass
class DiscreteModel:
    """The matrices, constraints and solver plan that dynamic analyses and condensation work on.

    `plugin` is an external solver from the command line: a Python file or an `exec:` program.
    """

    numbering: Numbering
    plan: Plan
    matrices: Matrices
    constraints: Constraints
    iteration: Iteration = field(default_factory=Iteration)
    plugin: str | None = None
    tally: SolveStatistics = field(default_factory=SolveStatistics)
    _dofs: list[Array] = field(default_factory=list)

    def is_packed(self, role: Role) -> bool:
        """Tell whether a matrix stores only one triangle of each element matrix."""
        pairs = zip(self.matrices.of(role), self.matrices.stiffness, strict=False)
        return self.matrices.symmetric and all(a.shape == b.shape for a, b in pairs)

    def blocks_by_dof(self, cells: tuple[Array, ...]) -> list[Blocks]:
        """Pair the element matrices of each batch with their dofs, as blocks."""
        if not self._dofs:
            self._dofs = [
                group.equations
                for group in index_blocks_by_dof(self.numbering, self.matrices.stiffness)
            ]
        return list(map(Blocks, self._dofs, cells))

    def multiply(self, role: Role, values: Array) -> Array:
        """Multiply each row of `values` (count, dofs) by a matrix, less its additions."""
        if not self.matrices.of(role):
            return np.zeros_like(values)
        return multiply_with_magnitudes(
            self.blocks_by_dof(self.matrices.of(role)), self.is_packed(role), values
        )[0]

    def build_solver(
        self, coefficients: MatrixCoefficients, station: int = 0
    ) -> "ConstrainedSolver":
        """Assemble and factorise a linear combination of K, C and M, under the constraints."""
        system = assemble_system(
            self.numbering, self.plan, self.combine(coefficients, station), self.constraints
        )
        return ConstrainedSolver(self, system, self.factorise_system(system))

    def factorise_system(self, system: System) -> Factor:
        """Factorise an assembled system, and record the size of its factor."""
        factor = Factor(system.method, 0, 0)
        if system.equations:
            require_plan_fits(self.plan)
            factor = load_method(system.method).factorise(self.numbering, self.plan, system)
        self.tally.entries = max(self.tally.entries, factor.entries)
        return factor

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


class ConstrainedSolver:
    """A solver for one combination of K, C and M under constraints, which reuses its factor."""

    def __init__(self, dynamics: DiscreteModel, system: System, factor: Factor) -> None:
        self.dynamics, self.system = dynamics, system
        self._factor: Factor | None = factor
        self.is_verified = False  # of being singular, and of losing a direct answer to rounding
        self._checks: Clearance | None = None
        self._solvers: dict[Iteration, Solver] = {}

    @property
    def factor(self) -> Factor:
        """The factor, which is computed again if it was released."""
        if self._factor is None:
            self._factor = self.dynamics.factorise_system(self.system)
        return self._factor

    def release(self) -> None:
        """Give back the factor's memory. It is made again if it is needed."""
        self._factor, self._checks, self._solvers = None, None, {}

    def solver(self, settings: Iteration | None = None) -> Solver:
        """Return the linear solver for these settings: the plugin's, or the method's own."""
        dynamics, system = self.dynamics, self.system
        settings = settings or dynamics.iteration
        if settings not in self._solvers:
            if dynamics.plugin:
                from mefisto.modules.solvers.external import load_plugin_solver

                self._solvers[settings] = load_plugin_solver(dynamics.plugin, system)
            else:
                self._solvers[settings] = load_method(system.method).solver(
                    dynamics.numbering, dynamics.plan, system, self.factor, settings
                )
        return self._solvers[settings]

    def solve(self, loads: Array, given: Array) -> tuple[Array, Array]:
        """Solve for each row of loads and Dirichlet values; raise `Singular` if singular.

        `loads` are by dof, and `given` holds the slaves' offsets and then the wide rows' values.
        Returns the values by dof and the reactions at the slaves.
        """
        dynamics, system = self.dynamics, self.system
        constraints, numbering = dynamics.constraints, dynamics.numbering
        offsets, wide = np.hsplit(given, [len(constraints.slaves)])
        applied, imposed = Loads((), loads), Imposed((), offsets, wide, np.empty(0))
        rhs = build_right_hand_sides(constraints, numbering, system, applied, imposed)
        x = self._solve_verified(rhs).x if system.equations else rhs
        values = expand_to_dofs(constraints, numbering, x, offsets)
        return values, compute_slave_reactions(constraints, system, applied, x, values)

    def _solve_verified(self, rhs: Array) -> VerifiedSolution:
        """Solve by equation and verify the answer, with fewer checks once the matrix has passed."""
        dynamics, tally = self.dynamics, self.dynamics.tally
        numbering, iteration = dynamics.numbering, dynamics.iteration
        with np.errstate(all="ignore"):  # what is not finite is found, and refused
            if self.is_verified:
                outcome = solve_again(numbering, self.system, self.solver(), iteration, rhs)
            else:
                outcome = solve_verified(
                    numbering, self.system, self.solver, iteration, rhs, self._checks
                )
                # No load shows no error, and how far an iteration errs depends on its load.
                self.is_verified = self.solver().nature == "direct" and bool(rhs.any())
                self._checks = outcome.cleared
        tally.residual = max(tally.residual, outcome.residual)
        tally.iterations = max(tally.iterations, outcome.iterations)
        return outcome


def _real_if_possible(number: complex) -> complex:
    """Drop the imaginary part of a number if it is zero."""
    return number if number.imag else number.real
