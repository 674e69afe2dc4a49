"""The one solver of K u = f under C u = g, for statics, dynamics, modes, condensation and duals.

    solver = ConstrainedSolver(numbering, plan, constraints).factorise(matrices)
    u, reactions = solver.solve(f, g)

It lifts the Dirichlet values, calls a method or a plug-in, checks the answer, and explains a
singular model. It knows nothing of load cases, times or frequencies.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import System
from mefisto.modules.constraints.lifting import (
    build_right_hand_sides,
    compute_slave_reactions,
    expand_to_dofs,
)
from mefisto.modules.linalg.blocks import transpose_blocks
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.solvers.checks.inf_sup import diagnose_inf_sup
from mefisto.modules.solvers.checks.probe import make_probe
from mefisto.modules.solvers.checks.singularity import Singular
from mefisto.modules.solvers.checks.verification import Clearance, solve_again, solve_verified
from mefisto.modules.solvers.plan import factorise_system
from mefisto.modules.solvers.protocol import Plugin, Solver, SolverKind, name_plugin
from mefisto.modules.solvers.registry import load_method
from mefisto.modules.solvers.system_assembly import assemble_system, store_for_method

# "none":     the method's answer as it comes.
# "residual": a direct answer is refined, and the backward error must be small.
# "full":     also, the matrix must be regular and its elements stable, which is tested once, and
#             the forward error must be under 1%.
# "once":     "full" until a direct factor has passed it with some load, and then "residual".
CheckLevel = Literal["none", "residual", "once", "full"]


@dataclass
class SolveStatistics:
    """The largest backward error, factor and iteration count over some solves."""

    residual: float = 0.0
    entries: int = 0
    iterations: int = 0
    total_iterations: int = 0


@dataclass(eq=False)
class ConstrainedSolver:
    """A solver of K u = f under fixed constraints, for one matrix K at a time.

    `plugin` takes the place of the plan's method. With `points`, a free motion is explained and an
    unstable pair of elements is refused. `memo` keeps what does not depend on the matrix.
    """

    numbering: Numbering
    plan: Plan
    constraints: Constraints
    iteration: Iteration = field(default_factory=Iteration)
    plugin: str | Plugin | None = None
    points: Points | None = None
    memo: Memo = field(default_factory=Memo)
    statistics: SolveStatistics = field(default_factory=SolveStatistics)

    def factorise(self, matrices: Matrices) -> Self:
        """Assemble and factorise the stiffness of `matrices`, and return this solver."""
        return self.use_system(
            assemble_system(self.numbering, self.plan, matrices, self.constraints, self.memo)
        )

    def use_system(
        self, system: System, factor: Factor | None = None, solver: Solver | None = None
    ) -> Self:
        """Take an assembled system, factorise it unless its `factor` is given, and return self.

        A `solver` that is given takes the place of the method and of the plug-in.
        """
        self.release()
        self.system, self._factor, self._given_solver = system, factor, solver
        self._has_passed = False
        self.statistics.entries = max(self.statistics.entries, self.factor.entries)
        return self

    def release(self) -> None:
        """Give back the factor's memory. It is made again if it is needed."""
        self._factor = None
        self._solvers: dict[Iteration, Solver] = {}
        self._clearance: Clearance | None = None
        self._transposed: ConstrainedSolver | None = None

    @property
    def factor(self) -> Factor:
        """The factor, which is computed again if it was released."""
        if self._factor is None:
            self._factor = factorise_system(self.numbering, self.plan, self.system)
        return self._factor

    @property
    def method(self) -> str:
        """The name of the plug-in or of the method."""
        return name_plugin(self.plugin or self.system.method)

    def linear_solver(self, settings: Iteration | None = None) -> Solver:
        """Return the unchecked solver by equation: the plug-in's, or else the method's."""
        settings = settings or self.iteration
        if self._given_solver:
            return self._given_solver
        if self.plugin:
            from mefisto.modules.solvers.external import load_plugin_solver

            self._given_solver = load_plugin_solver(self.plugin, self.system)
            return self._given_solver
        if settings not in self._solvers:
            self._solvers[settings] = load_method(self.system.method).solver(
                self.numbering, self.plan, self.system, self.factor, settings
            )
        return self._solvers[settings]

    def solve(
        self, f: Array, g: Array, transpose: bool = False, check: CheckLevel = "full"
    ) -> tuple[Array, Array]:
        """Solve K u = f, or Kᵀ u = f, under the constraints, for each row of `f` and `g`.

        `f` is (count, dofs). `g` is (count, slaves + wide): the slaves' offsets, then the wide
        rows' values. Returns u (count, dofs) and the reactions (count, slaves). Raises
        `Undetermined` if K is singular, and `NoSolution` if another check fails.
        """
        constraints, numbering, system = self.constraints, self.numbering, self.system
        if transpose and not system.symmetric and system.equations:
            self._transposed = self._transposed or self._transpose()
            return self._transposed.solve(f, g, check=check)
        x = build_right_hand_sides(constraints, numbering, system, f, g)
        if system.equations:
            x = self.linear_solver().solve(x) if check == "none" else self._solve_checked(x, check)
        u = expand_to_dofs(constraints, numbering, x, g[:, : len(constraints.slaves)])
        return u, compute_slave_reactions(constraints, system, f, x, u)

    def require_regular(self) -> None:
        """Raise `Undetermined` if the matrix is singular, whatever the loads."""
        self._solve_checked(np.zeros((1, self.system.equations)), "full")

    def require_stable_pair(self) -> None:
        """Raise `NoSolution` if the elements fail the inf-sup test."""
        if cause := self._diagnose_inf_sup():
            raise NoSolution(cause)

    def _solve_checked(self, rhs: Array, check: CheckLevel) -> Array:
        """Solve for each row of `rhs` (count, equations), with the checks of one level."""
        numbering, system, iteration = self.numbering, self.system, self.iteration
        with self._explain_failure(), np.errstate(all="ignore"):  # what is not finite is refused
            if check == "residual" or (check == "once" and self._has_passed):
                outcome = solve_again(numbering, system, self.linear_solver(), iteration, rhs)
            else:
                probe = make_probe(numbering, system, self.memo)
                outcome = solve_verified(
                    numbering, system, self.linear_solver, iteration, rhs, probe, self._clearance
                )
        if outcome.cleared:
            if not self._clearance:
                self.require_stable_pair()
            self._clearance = outcome.cleared
            # No load shows no error, and how far an iteration errs depends on its load.
            self._has_passed |= self.linear_solver().nature == "direct" and bool(rhs.any())
        statistics = self.statistics
        statistics.residual = max(statistics.residual, outcome.residual)
        statistics.iterations = max(statistics.iterations, outcome.iterations)
        statistics.total_iterations += outcome.iterations
        return outcome.x

    @contextmanager
    def _explain_failure(self) -> Iterator[None]:
        """Put a failed check in the model's terms: a free motion, or an unstable pair."""
        try:
            yield
        except Singular as error:
            from mefisto.modules.solvers.checks.explain_singular import explain_singularity

            raise explain_singularity(
                self.points, self.constraints, self.numbering, self.system, error
            ) from None
        except NoSolution as error:
            if cause := self._diagnose_inf_sup():
                raise NoSolution(f"{error} Also, {cause}") from None
            raise

    def _diagnose_inf_sup(self) -> str:
        """Return the message of the inf-sup test, or "" if it passes or there are no points."""
        return diagnose_inf_sup(self.points, self.numbering, self.system) if self.points else ""

    def _transpose(self) -> "ConstrainedSolver":
        """Make the solver of Kᵀ, on this factor. An iteration needs a preconditioner of its own."""
        solver, transposed = self.linear_solver(), dataclasses.replace(self)
        system = dataclasses.replace(
            self.system,
            blocks=tuple(map(transpose_blocks, self.system.blocks)),
            rim=tuple(map(transpose_blocks, self.system.rim)),
        )
        if solver.nature == "iterative":
            return transposed.use_system(store_for_method(self.numbering, self.plan, system))
        return transposed.use_system(system, self.factor, _TransposedSolver(solver, solver.nature))


@dataclass(frozen=True)
class _TransposedSolver:
    """A solver of K, used as one of Kᵀ."""

    solver: Solver
    nature: SolverKind
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve Kᵀ x = b, or K x = b, for each row b of `rhs`."""
        return self.solver.solve(rhs, not transpose)
