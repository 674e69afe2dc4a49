"""The detection of singularities: places where a goal's error hardly falls under refinement."""

from collections.abc import Mapping, Sequence

import numpy as np

from mefisto.interfaces.case.sections import Bilinear, Conditions, Linear
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.estimation.extrapolation import SLOWEST, geometric_tail, sum_at_vertices
from mefisto.modules.estimation.extremes import extreme_sign
from mefisto.modules.estimation.goal_errors import GoalError
from mefisto.modules.estimation.goals import ScalarGoal
from mefisto.modules.estimation.hierarchy import MeshLevel, Problem
from mefisto.modules.estimation.local_refinement import SuspectPoint, judge_suspect_points
from mefisto.modules.geometry.places import rounding_tolerance
from mefisto.modules.geometry.validity import as_complex

MAX_SUSPECT_POINTS = 4  # for each goal


def find_suspect_points(
    problem: Problem,
    goal: ScalarGoal,
    halved: Mesh,
    noise: float,
    slow: Array,
    heat: Array,
    is_summit: bool = False,
) -> list[SuspectPoint]:
    """Find the points where a goal's error hardly falls, the worst first.

    `slow` is by cell. `heat`, by cell of the halved mesh, tells which corner is to blame.
    """
    mesh = problem.product(Mesh)
    z, spots, acting = as_complex(mesh.vertices), list[SuspectPoint](), _list_point_actions(problem)
    is_pointwise = bool(extreme_sign(goal)) or goal.output.kind == "value"
    # Under a point load that is at no vertex, q is erratic. At a point that is held, it may creep
    # up to 1, for the body gives way there as a logarithm does.
    if doubtful := acting if is_pointwise else _list_point_actions(problem, loaded=False):
        by_cell = heat.reshape(-1, 4).max(axis=1)
        hottest = mesh.cells[by_cell.argmax()]
        corners = z[hottest[hottest >= 0]]
        middle = corners.mean()
        if abs(np.array(doubtful) - middle).min() <= 1.5 * abs(corners - middle).max():
            slow = np.maximum(slow, by_cell * (by_cell == by_cell.max()) / 4)
    if (at := goal.place.at) is not None:
        acting.append(complex(*at))
    slow = np.where(slow > noise, slow, 0)
    while slow.any() and len(spots) < MAX_SUSPECT_POINTS:
        cell = int(slow.argmax())
        vertices = mesh.cells[cell][mesh.cells[cell] >= 0]
        vertex = vertices[sum_at_vertices(halved, heat)[vertices].argmax()]
        centre = z[vertices].mean()
        reach = float(abs(z[vertices] - centre).max())
        pins = [pin for pin in acting if abs(pin - centre) <= 1.5 * reach]
        points = tuple(dict.fromkeys([*pins, complex(z[vertex])]))
        is_loose = abs(z[vertices] - points[0]).min() > rounding_tolerance(mesh)
        is_erratic = bool(is_loose and is_pointwise)
        spots.append(
            SuspectPoint(goal, points, 4 * reach, float(slow[cell]), is_erratic, is_summit)
        )
        fan = (mesh.cells == vertex).any(axis=1)
        slow[sum_at_vertices(mesh, fan * 1.0)[mesh.cells].any(axis=1)] = 0
    return spots


def _list_point_actions(problem: Problem, loaded: bool = True) -> list[complex]:
    """List the points of point constraints, springs and (if `loaded`) loads, vertices or not."""
    loads = problem.product(Linear).terms if loaded else ()
    terms = [*loads, *problem.product(Bilinear).terms]
    conditions = problem.product(Conditions).conditions
    places = [term.place for term in terms]
    places += [probe.place for condition in conditions for probe in condition.probes]
    return [complex(*place.at) for place in places if place.at is not None]


def flag_singular_goals(
    problem: Problem,
    level: MeshLevel,
    spots: Sequence[SuspectPoint],
    findings: Mapping[int, GoalError],
) -> None:
    """Mark the singular goals, and widen the errors to cover what local refinement has found."""
    for spot, verdict in zip(
        spots, judge_suspect_points(problem, level, spots) if spots else (), strict=True
    ):
        finding, point = findings[spot.goal.number], spot.points[0]
        if verdict is None:
            finding.rest = max(finding.rest, spot.change * float(geometric_tail(SLOWEST)))
            continue
        if verdict.is_singular:
            finding.singular = finding.singular or (point.real, point.imag)
        beyond = verdict.value - finding.values[-1]
        sign = extreme_sign(spot.goal)
        further = sign * beyond[0] if sign else np.linalg.norm(beyond)
        finding.rest = max(finding.rest, float(further) + verdict.rest)
