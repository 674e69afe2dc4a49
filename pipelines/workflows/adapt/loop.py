"""Solve, estimate, mark and refine, until every output is accurate or cannot be."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import MefistoError, about, collecting_warnings
from mefisto.interfaces.estimate import AdaptationStep, Estimate
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.modules.estimation.estimator import ErrorEstimator
from mefisto.modules.estimation.goal_errors import GoalError, find_error_foci, mark_cells
from mefisto.modules.estimation.local_refinement import refine_at_points
from mefisto.modules.estimation.summary import record_step, select_targets
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.refinement.grading import count_remaining_halvings, halve_cells
from mefisto.modules.stages.estimate import estimate
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.store import MemoryStore
from mefisto.pipelines.workflows.adapt.problem import CaseOnMesh, make_runner_on_mesh

MAX_STEPS = 150
SPARE_LEVELS = 3  # that a cell must have left to be halved: one, and the estimate's two


def estimate_errors(runner: Runner, asked: Adapt) -> Estimate:
    """Estimate the outputs' errors on the runner's mesh, without refining it."""
    runner.get(Solution)  # an error here is the case's own, not the estimate's
    with _estimating(runner):
        remedy = "This mesh was not adapted: use `mefisto run`, or begin with `mefisto adapt`."
        return estimate(ErrorEstimator(CaseOnMesh(runner, MemoryStore())), asked, (), remedy)


def refine_adaptively(start: Runner, asked: Adapt) -> tuple[Mesh, Estimate]:
    """Run the adaptive loop, and return the last mesh with its error estimate.

    Every mesh uses the store of `start`. If a finer mesh cannot be solved, the best one before it
    is returned.
    """
    runner = make_runner_on_mesh(start, start.get(Mesh), start.store, plugin=start.plugin)
    runner.get(Results)  # an error here is the case's own, not the estimate's
    with _estimating(start):
        kept = [
            (0, ErrorEstimator(CaseOnMesh(runner, start.store)))
        ]  # the first and the latest, with their numbers
    history, singular, hot = list[AdaptationStep](), set[int](), set[int]()
    try:
        while True:
            comparison = kept[-1][1]
            what = f"adapt: {comparison.base.solution.unknowns:,} unknowns"
            with start.observer.working(what), collecting_warnings():
                goal_errors = _estimate_goal_errors(comparison, asked, history, singular)
                singular |= {
                    goal_error.goal.number for goal_error in goal_errors if goal_error.singular
                }
                unmet = _select_unmet_goals(goal_errors, asked, singular)
                # Vertices keep their numbers. One that stays to blame is closed in on faster.
                hot, before = (
                    find_error_foci(comparison.mesh, unmet if len(history) > 1 else ()),
                    hot,
                )
                finer, obstacle = _mark_and_refine(
                    runner, unmet, asked, len(history), sorted(hot & before)
                )
                if not finer:
                    return comparison.mesh, estimate(comparison, asked, history, obstacle)
                history.append(record_step(comparison, goal_errors, asked))
                runner, latest = finer, ErrorEstimator(CaseOnMesh(finer, start.store))
                kept = [kept[0], *kept[1:][-2:], (len(history), latest)]
    except (MefistoError, MemoryError) as error:
        cause = str(error).removeprefix(f"{start.inputs.case_name}: ") or "out of memory."
    obstacle = f"It may be singular, or ask too much. A finer mesh fails: {cause}"
    with _estimating(start):
        for number, comparison in reversed(kept[1:]):
            with suppress(MefistoError, MemoryError):
                return comparison.mesh, estimate(comparison, asked, history[:number], obstacle)
        return kept[0][1].mesh, estimate(kept[0][1], asked, (), obstacle)


@contextmanager
def _estimating(runner: Runner) -> Iterator[None]:
    """Silence the warnings of the estimate's finer meshes, and say that errors come from those."""
    name = runner.inputs.case_name
    with runner.observer.working("estimate"), collecting_warnings(), about(name):
        try:
            yield
        except MefistoError as error:
            cause = str(error).removeprefix(f"{name}: ")
            error.args = (f"on a finer mesh, which the estimate of the errors needs: {cause}",)
            raise


def _select_unmet_goals(
    goal_errors: Sequence[GoalError], asked: Adapt, singular: set[int]
) -> list[GoalError]:
    """Select the goals whose relative error exceeds the tolerance, except the singular ones.

    `singular` numbers goals, not outputs: the other entries of their outputs are still refined for.
    """
    return [
        goal_error
        for goal_error in select_targets(goal_errors, asked)
        if goal_error.relative > (asked.tolerance or 0) and goal_error.goal.number not in singular
    ]


def _estimate_goal_errors(
    comparison: ErrorEstimator, asked: Adapt, history: Sequence[AdaptationStep], singular: set[int]
) -> list[GoalError]:
    """Estimate the goals' errors: roughly, or thoroughly if all seem met or one has stalled.

    The third mesh is looked at thoroughly too, to find what is singular before closing in on it.
    """
    unmet = _select_unmet_goals(comparison.two_level_errors, asked, singular)
    before = history[-3].errors if len(history) % 3 == 0 and history else {}
    stalled = any(
        goal_error.relative > 0.5 * before.get(goal_error.goal.output.name, np.inf)
        for goal_error in unmet
    )
    return (
        comparison.three_level_errors
        if stalled or not unmet or len(history) == 2
        else comparison.two_level_errors
    )


def _mark_and_refine(
    runner: Runner, unmet: Sequence[GoalError], asked: Adapt, steps: int, hot: Sequence[int]
) -> tuple[Runner | None, str]:
    """Mark and refine cells, within `max_unknowns`.

    Return a runner on the next mesh and "", or None and the reason why there is no such mesh.
    """
    if not unmet:
        return None, ""
    if steps >= MAX_STEPS:
        return None, f"It has hardly fallen in {steps} refinements."
    mesh = runner.get(Mesh)
    urgency = mark_cells(unmet, asked.tolerance or 0, len(mesh.cells))
    marked: Array = np.argsort(-urgency, kind="stable")[: np.count_nonzero(urgency)]
    if not len(marked):
        return None, "What remains is rounding, which no mesh would lessen."
    if (count_remaining_halvings(mesh, marked) < SPARE_LEVELS).any():
        return None, (
            "The cells that it comes from are as small as the digits of their coordinates allow: "
            "the output is singular there, or nearly so."
        )
    equations = runner.get(Numbering).equations
    while len(marked) and equations < asked.max_unknowns:
        finer = make_runner_on_mesh(
            runner, _refine_marked(mesh, marked, hot), runner.store, plugin=runner.plugin
        )
        finer_equations = finer.get(Numbering).equations
        if finer_equations <= asked.max_unknowns:
            return finer, ""
        if equations > 0.9 * asked.max_unknowns:
            break
        hot, marked = (
            (),
            marked[
                : int(
                    0.9
                    * len(marked)
                    * (asked.max_unknowns - equations)
                    / (finer_equations - equations)
                )
            ],
        )
    return None, f"A finer mesh would exceed adapt.max_unknowns = {asked.max_unknowns:,}."


def _refine_marked(mesh: Mesh, marked: Array, hot: Sequence[int]) -> Mesh:
    """Halve the marked cells, and refine two levels more around the `hot` vertices."""
    mesh = halve_cells(mesh, marked)
    if (
        not hot
        or count_remaining_halvings(mesh, find_cells_at_vertices(mesh, np.array(hot))).min()
        < SPARE_LEVELS + 2
    ):
        return mesh
    return refine_at_points(mesh, [complex(*mesh.vertices[vertex]) for vertex in hot], 2)[0]
