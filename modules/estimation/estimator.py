"""The error estimator, which compares the solution with those on uniformly refined meshes.

Two levels serve to mark cells for refinement, and three to give an error.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.solution import Solution
from mefisto.modules.estimation import extrapolation
from mefisto.modules.estimation.duals import solve_duals
from mefisto.modules.estimation.extremes import CellMaxima, extreme_sign, find_cell_maxima
from mefisto.modules.estimation.goal_errors import GoalError, add_derived_errors
from mefisto.modules.estimation.goal_scales import measure_field_size
from mefisto.modules.estimation.goals import ScalarGoal, has_derivatives, list_goals
from mefisto.modules.estimation.hierarchy import (
    MeshLevel,
    Problem,
    add_envelope_members,
    build_level,
    build_space,
)
from mefisto.modules.estimation.indicators import ErrorIndicators, compute_indicators
from mefisto.modules.estimation.local_refinement import SuspectPoint
from mefisto.modules.estimation.modes import add_spare_modes, align_modes
from mefisto.modules.estimation.singularities import find_suspect_points, flag_singular_goals
from mefisto.modules.geometry.refinement.grading import halve_with_parents
from mefisto.modules.geometry.refinement.uniform import subdivide

ENDLESS = 1e100
SETTLED = 1e-5  # of a derivative at a point: a closer look at a smaller change sees only rounding
SMALL = 3000  # dofs: up to this, the third level halves every cell again


class ErrorEstimator:
    """The dual-weighted residual estimator of every output's error on one mesh.

    Making it solves the primal and the dual problems on that mesh and on its uniform refinement.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.mesh = problem.product(Mesh)
        self.count = len(self.mesh.cells)
        self.base = base = build_level(problem, problem.product(Solution), np.arange(self.count))
        self.goals = list_goals(add_envelope_members(problem.product(Outputs).outputs), base)
        self._extremes = [goal for goal in self.goals if extreme_sign(goal) and not goal.is_derived]

        self._halved = subdivide(self.mesh, 2)
        finer, self.fine = self._solve_level(base, self._halved, np.arange(4 * self.count) // 4)
        self._maxima = {
            goal.number: find_cell_maxima(base, self.fine, goal) for goal in self._extremes
        }
        self._solve_duals(finer, self.fine, lambda cell: np.array([cell]))
        del finer
        rounding = self._solve_duals(problem.on(self.mesh), base, lambda c: np.array([c // 4]))
        growth = 16 ** max(1, *base.space.points.derivatives)
        self._noise = {
            n: growth * amount * self._frequency_factor(self.goals[n])
            for n, amount in rounding.items()
        }
        self._indicators = compute_indicators(problem, base, self.fine, self.goals)

    @cached_property
    def two_level_errors(self) -> list[GoalError]:
        """The goals' errors from two levels, which may be too small."""
        errors = {}
        for goal in self.goals:
            if goal.number in self._indicators:
                first = self._correct_indicators(goal, self._indicators)
                rest = extrapolation.extrapolate_two_levels(first)
                errors[goal.number] = self._build_goal_error(goal, [self.base, self.fine], rest)
        return add_derived_errors(self.goals, errors, [self.base, self.fine])

    @cached_property
    def three_level_errors(self) -> list[GoalError]:
        """The goals' errors from three levels, with a closer look at suspected singularities."""
        checked = self._choose_checked_cells()
        mesh, parents = subdivide(self._halved, 2), np.arange(16 * self.count) // 4
        if not checked.all():
            mesh, parents = halve_with_parents(self._halved, np.flatnonzero(checked.repeat(4)))
        finer, finest = self._solve_level(self.fine, mesh, parents)
        self._solve_duals(finer, finest, lambda cell: np.flatnonzero(parents == cell))
        del finer
        later = compute_indicators(self.problem, self.fine, finest, self.goals)
        levels, errors, spots = [self.base, self.fine, finest], {}, list[SuspectPoint]()
        for goal in (candidate for candidate in self.goals if candidate.number in later):
            first, second = (
                self._correct_indicators(goal, self._indicators),
                self._correct_indicators(goal, later),
            )
            steps = np.diff([goal.value(level.outputs) for level in levels], axis=0)
            gathered = second.coarsen(self.fine.parents, self.count)
            noise = self._noise[goal.number]
            jumps = goal.place.at is not None and has_derivatives(goal.fields(self.base), goal)
            rest = extrapolation.extrapolate_three_levels(
                self.mesh, first, gathered, checked, steps, noise, jumps
            )
            suspect = partial(find_suspect_points, self.problem, goal, self._halved, noise)
            beside = None
            if extreme_sign(goal):
                maxima = find_cell_maxima(self.fine, finest, goal)
                beside = self._extrapolate_extreme(goal, levels, maxima, checked)
                spots += suspect(beside.slow, np.maximum(maxima.gap, 0), is_summit=True)
            size = np.linalg.norm(goal.value(finest.outputs))
            if not (jumps and abs(steps).max() < SETTLED * size):
                spots += suspect(rest.slow, second.total)
            errors[goal.number] = self._build_goal_error(goal, levels, rest, beside)
        flag_singular_goals(self.problem, self.base, spots, errors)
        return add_derived_errors(self.goals, errors, levels)

    def _solve_level(
        self, coarse: MeshLevel, mesh: Mesh, parents: Array
    ) -> tuple[Problem, MeshLevel]:
        """Solve the case on a refinement of a level, whose cells have `parents` in that level."""
        analysis = self.problem.product(Analysis)
        finer = self.problem.on(mesh, add_spare_modes(analysis))
        solution = finer.product(Solution)
        if analysis.type == "modes":
            solution = align_modes(coarse, build_space(finer), parents, solution, analysis)
        return finer, build_level(finer, solution, parents)

    def _solve_duals(
        self, problem: Problem, level: MeshLevel, cells_for: Callable[[int], Array]
    ) -> dict[int, float]:
        """Solve every goal's dual problem on a level, and return the goals' rounding errors.

        `cells_for` gives the level's cells that overlap one of the second level.
        """
        peaks = {
            number: maxima.peak.assemble_functional(level, cells_for(maxima.peak.cell))
            for number, maxima in self._maxima.items()
        }
        return solve_duals(problem, level, self.goals, peaks)

    def _correct_indicators(
        self, goal: ScalarGoal, among: dict[int, ErrorIndicators]
    ) -> ErrorIndicators:
        """Return a goal's indicators, scaled up to explain its first change.

        Whatever part of the first step the dual does not explain is laid on the energy.
        """
        first, indicators = self._indicators[goal.number], among[goal.number]
        before, after = (goal.value(level.outputs) for level in (self.base, self.fine))
        if (slope := self._frequency_factor(goal)) != 1:
            first, indicators = (
                ErrorIndicators(*(slope * e for e in vars(c).values())) for c in (first, indicators)
            )
        lacking = np.linalg.norm(after - before) - max(
            first.total.sum(), (first.net + first.data).sum()
        )
        is_real = (
            lacking > self._noise[goal.number] and not extreme_sign(goal) and first.energy.any()
        )
        return indicators.with_energy(lacking / first.energy.sum()) if is_real else indicators

    def _frequency_factor(self, goal: ScalarGoal) -> float:
        """Return the factor from a change of an eigenvalue to that of its frequency; 1 otherwise.

        A frequency's dual is that of its eigenvalue.
        """
        if goal.output.kind != "frequency":
            return 1.0
        both = sum(goal.value(level.outputs)[0] for level in (self.base, self.fine))
        return 1 / max(4 * np.pi**2 * float(both), 1e-100)

    def _choose_checked_cells(self) -> Array:
        """Flag the cells to refine twice: those that matter most to any goal."""
        if self.base.space.points.dofs <= SMALL:
            return np.ones(self.count, bool)
        parts = [shares for error in self.two_level_errors for _, shares in error.sources]
        parts += [np.maximum(maxima.gap, 0) for maxima in self._maxima.values()]
        score = np.max([np.zeros(self.count), *(e / e.max() for e in parts if e.any())], axis=0)
        limit = max(self.count // 8, self.count * SMALL // self.base.space.points.dofs)
        if (self.mesh.cells[:, 3] >= 0).any():  # each takes two whole strips with it
            limit = max(8, limit**2 // self.count // 4, int(self.count**0.5) // 8)
        flags = np.zeros(self.count)
        flags[np.argsort(-score, kind="stable")[:limit]] = 1
        top = np.zeros(self.count)
        top[np.argsort(-score, kind="stable")[: max(limit // 8, 4)]] = 1
        around = extrapolation.sum_at_vertices(self.mesh, top)[self.mesh.cells].any(axis=1)
        return np.asarray((flags > 0) | around)

    def _extrapolate_extreme(
        self,
        goal: ScalarGoal,
        levels: Sequence[MeshLevel],
        second: CellMaxima | None,
        checked: Array,
    ) -> extrapolation.Remainder:
        """Estimate how far any cell may yet rise above a goal that is an extreme."""
        values = [extreme_sign(goal) * goal.value(level.outputs)[0] for level in levels]
        second = second and second.coarsen(self.fine.parents, self.count)
        return extrapolation.extrapolate_extreme(self._maxima[goal.number], second, checked, values)

    def _build_goal_error(
        self,
        goal: ScalarGoal,
        levels: Sequence[MeshLevel],
        rest: extrapolation.Remainder,
        beside: extrapolation.Remainder | None = None,
    ) -> GoalError:
        """Build a goal's error from its values on some levels and the remainder beyond them."""
        values = [goal.value(level.outputs) for level in levels]
        size: Callable[[], float] = cache(
            partial(measure_field_size, self.problem, self.base, goal)
        )
        if abs(np.array(values)).max() <= self._noise[goal.number]:
            size = partial(float, ENDLESS)  # it is nothing but rounding, which no mesh improves
        finding = GoalError(goal, values, rest.amount, size, [(rest.shares.sum(), rest.shares)])
        finding.is_settling = rest.is_settling
        if extreme_sign(goal):
            beside = beside or self._extrapolate_extreme(
                goal, levels, None, np.zeros(self.count, bool)
            )
            finding.rest += beside.amount
            finding.summits = beside.shares
        return finding
