"""Whether a goal has a finite value: halve the cells at a suspect point again and again."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import MefistoError
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.solution import Solution
from mefisto.modules.estimation.extremes import extreme_sign
from mefisto.modules.estimation.goals import ScalarGoal
from mefisto.modules.estimation.hierarchy import MeshLevel, Problem, build_space
from mefisto.modules.estimation.modes import add_spare_modes, align_modes
from mefisto.modules.fem.postprocessing.lines import points_along
from mefisto.modules.geometry.cutting.cusps import find_cusps
from mefisto.modules.geometry.places import rounding_tolerance
from mefisto.modules.geometry.refinement.grading import count_remaining_halvings, halve_with_parents
from mefisto.modules.geometry.topology import next_corners
from mefisto.modules.geometry.validity import as_complex, signed_areas

STALLED = 0.94  # a q so near to 1 that forty halvings would not gain one digit
STALLED_ERRATIC = 0.7


@dataclass(frozen=True)
class SuspectPoint:
    """A place where a goal's error hardly falls, so that the solution may be singular there."""

    goal: ScalarGoal
    points: tuple[complex, ...]  # the likeliest first
    radius: float  # of the cells there
    change: float  # of the goal, from the last halving there
    is_erratic: bool  # a value at a point that is no vertex wanders, as the cells shift round it
    is_summit: bool  # an extreme's own field rises there, rather than its being disturbed from afar


@dataclass(frozen=True)
class SingularityVerdict:
    """What local refinement at a suspect point has shown about a goal."""

    is_singular: bool
    value: Array  # the last one
    rest: float  # how much further it may go


def find_touching_cells(mesh: Mesh, among: Array, point: complex) -> Array:
    """Find those of some cells that touch a point, or the nearest: it may be beyond a chord."""
    cells, z = mesh.cells[among], as_complex(mesh.vertices)
    sides = np.where(cells < 0, 1, z[next_corners(cells)] - z[cells])
    beyond = np.where(cells < 0, -np.inf, ((z[cells] - point) * sides.conj()).imag / abs(sides))
    outside, size = beyond.max(axis=1), np.where(cells < 0, np.inf, abs(sides)).min(axis=1)
    return np.asarray(among[outside <= max(outside.min(), 0) + 1e-3 * size])


def refine_at_points(mesh: Mesh, points: Sequence[complex], levels: int) -> tuple[Mesh, Array]:
    """Halve the cells at some points `levels` times; return the mesh and each cell's ancestor."""
    ancestors = np.arange(len(mesh.cells))
    near = [ancestors] * len(points)
    for _ in range(levels):
        near = [
            find_touching_cells(mesh, cells, point)
            for cells, point in zip(near, points, strict=True)
        ]
        mesh, parents = halve_with_parents(mesh, np.unique(np.concatenate(near)))
        near = [np.flatnonzero(np.isin(parents, cells)) for cells in near]
        ancestors = ancestors[parents]
    return mesh, ancestors


def judge_suspect_points(
    problem: Problem, level: MeshLevel, spots: Sequence[SuspectPoint]
) -> list[SingularityVerdict | None]:
    """Judge by local refinement whether each spot is singular, with three solutions for them all.

    A verdict is None where the digits allow no closer look.
    """
    mesh = problem.product(Mesh)
    points = list(dict.fromkeys(point for spot in spots for point in spot.points))
    cells = np.concatenate(
        [find_touching_cells(mesh, np.arange(len(mesh.cells)), point) for point in points]
    )
    # Rounding grows as the cells shrink: faster with the equation's order, and in strips of quads.
    # A cusp's cells grow thinner as the square of their length.
    stride = (4 if (mesh.cells[cells, 3] >= 0).any() else 6) // max(
        1, *level.space.points.derivatives
    )
    size = abs(signed_areas(mesh.vertices, mesh.cells[cells])).min() ** 0.5
    spare_levels = min(
        count_remaining_halvings(mesh, cells).min(), np.log2(size / (10 * rounding_tolerance(mesh)))
    )
    if np.isin(cells, find_cusps(mesh).cells).any():
        spare_levels = min(spare_levels, count_remaining_halvings(mesh, cells).min() // 4)
    stride = min(stride, int(spare_levels // 3))
    while stride > 0:
        try:
            series = _solve_series(problem, level, spots, points, stride)
        except MefistoError:
            stride //= 2
        else:
            return [
                _judge_series(spot, values, stride)
                for spot, values in zip(spots, series, strict=True)
            ]
    return [None] * len(spots)


def _solve_series(
    problem: Problem,
    level: MeshLevel,
    spots: Sequence[SuspectPoint],
    points: Sequence[complex],
    stride: int,
) -> list[list[Array]]:
    """Solve on three meshes, each `stride` halvings finer; list each spot's values."""
    mesh, analysis = problem.product(Mesh), problem.product(Analysis)
    ancestors, series = np.arange(len(mesh.cells)), [list[Array]() for _ in spots]
    for _ in range(3):
        mesh, parents = refine_at_points(mesh, points, stride)
        deeper, ancestors = problem.on(mesh, add_spare_modes(analysis)), ancestors[parents]
        solution = deeper.product(Solution)
        if analysis.type == "modes":
            solution = align_modes(level, build_space(deeper), ancestors, solution, analysis)
        outputs = {
            output: deeper.results([output], solution).outputs
            for output in set(map(_localise_output, spots))
        }
        for spot, values in zip(spots, series, strict=True):
            values.append(spot.goal.value(outputs[_localise_output(spot)]))
    return series


def _localise_output(spot: SuspectPoint) -> Output:
    """Return the output to follow for a spot: an extreme is restricted to its neighbourhood.

    There it may still be below the extreme elsewhere.
    """
    output, centre, place = spot.goal.output, spot.points[0], spot.goal.output.place
    if not spot.is_summit:
        return output
    if place.along:
        start, end = as_complex(np.array(place.along))
        nearest, reach = ((centre - start) / (end - start)).real, spot.radius / abs(end - start)
        (a, b), (c, d) = points_along(place, np.clip([nearest - reach, nearest + reach], 0, 1))
        return dataclasses.replace(output, place=dataclasses.replace(place, along=((a, b), (c, d))))
    near = f"sqrt((x - {centre.real!r})^2 + (y - {centre.imag!r})^2) <= {spot.radius!r}"
    where = f"({place.where}) and {near}" if place.where else near
    return dataclasses.replace(output, place=dataclasses.replace(place, where=where))


def _judge_series(spot: SuspectPoint, values: list[Array], stride: int) -> SingularityVerdict:
    """Judge from three successive values whether a goal converges, and extrapolate if it does."""
    before, after = np.linalg.norm(np.diff(values, axis=0), axis=1)
    if sign := extreme_sign(spot.goal):
        after = max(sign * (values[2] - values[1])[0], 0)
    stalled = (STALLED_ERRATIC if spot.is_erratic else STALLED) ** stride
    if after > 0.1 * spot.change and after >= stalled * before:
        return SingularityVerdict(True, values[-1], float(after))
    q = min(after / max(before, 1e-300), stalled)
    return SingularityVerdict(False, values[-1], float(2 * after * q / (1 - q)))
