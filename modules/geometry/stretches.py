"""The stretches of sides along which a condition holds."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.cutting.crossings import (
    PathIntervals,
    arc_points,
    divide_paths,
    side_paths,
)
from mefisto.modules.geometry.level_sets import (
    LevelSet,
    evaluate_comparison,
    evaluate_condition,
    find_level_sets,
    list_comparisons,
)
from mefisto.modules.geometry.topology import connected_components, is_boundary_side
from mefisto.modules.geometry.validity import as_complex

MAX_CHORD_TURN = np.radians(61)  # of the arc that one chord stands for
MAX_RATIO = 4.0  # of the lengths of neighbouring chords of one curve
CHORD_UNCERTAINTY = (
    0.3  # of the gap between a chord and its arc: how far off the sampled curve may be
)
FILE_SIDE_UNCERTAINTY = 0.01  # of the length of a file's curved side: likewise
MAX_STUB = 1.001e-3  # of the mesh's size
MAX_STUB_SHARE = 0.02  # of the edge round whose corner a stub turns
MIN_CORNER = np.radians(5)


def find_stretches(
    mesh: Mesh, sides: Sides, chosen: Array, where: str, tolerance: float
) -> PathIntervals:
    """Find where the chosen sides pass. Rows count in `chosen`; fractions follow `sides.ends`."""
    pairs, levels = sides.ends[chosen], find_level_sets(where)
    paths = side_paths(mesh, pairs)
    pieces = divide_paths(levels, paths, len(chosen), tolerance)
    points = paths(pieces.rows, pieces.spans @ np.array([[0.75, 0.5, 0.25], [0.25, 0.5, 0.75]]))
    middles, tangents = points[:, 1], points[:, 2] - points[:, 0]
    is_curved = not all(level.is_linear for level in levels)
    arcs = _find_sampled_arcs(mesh, sides, chosen, tolerance) if is_curved else []
    verdicts = {}
    for comparison in list_comparisons(where):
        verdict = evaluate_comparison(comparison, middles, tolerance, tangents)
        for rows, curve, uncertainty in arcs:
            on_curve = np.full(len(chosen), np.nan)
            on_curve[rows] = _compare_on_curves(comparison, curve, uncertainty, tolerance)
            verdict = np.where(np.isnan(on_curve[pieces.rows]), verdict, on_curve[pieces.rows])
        verdicts[comparison] = verdict
    return pieces.select(evaluate_condition(where, middles, verdicts)).merge_touching()


def drop_stubs(mesh: Mesh, pairs: Array, stretches: PathIntervals) -> PathIntervals:
    """Drop the stubs of the neighbouring edges that a tolerance takes in, as `x < 1e-4` does.

    A stub is a very short run of stretches, which turns the corner of a long one and ends inside a
    side. Runs are measured, not sides, so that refinement changes nothing. `pairs` (sides, 2) are
    the sides in which the stretches' rows count.
    """
    pairs, spans = pairs[stretches.rows], stretches.spans
    at_vertex = spans == [0, 1]
    if at_vertex.all():
        return stretches
    inwards = as_complex(evaluate_sides(mesh, pairs, spans, order=1)) * [1, -1]
    ends = np.flatnonzero(at_vertex)  # end k of stretch n has the number 2 n + k
    ends = ends[np.argsort(pairs.flat[ends], kind="stable")]
    meetings = [np.column_stack([ends[:-step], ends[step:]]) for step in (1, 2, 3)]
    joints = np.vstack(meetings)
    joints = joints[pairs.flat[joints[:, 0]] == pairs.flat[joints[:, 1]]]
    in_line = abs(np.angle(-inwards.flat[joints[:, 0]] / inwards.flat[joints[:, 1]])) < MIN_CORNER
    runs = connected_components(len(pairs), *(joints[in_line].T // 2))
    lengths = np.bincount(runs, abs(inwards).mean(axis=1) * np.diff(spans)[:, 0])
    corners = runs[joints[~in_line] // 2]
    beside = np.zeros(len(lengths))
    np.maximum.at(beside, corners, lengths[corners[:, ::-1]])
    is_stub = lengths < np.minimum(MAX_STUB * mesh.extent, MAX_STUB_SHARE * beside)
    is_stub &= np.bincount(runs, ~at_vertex.all(axis=1)) > 0
    return stretches.select(~is_stub[runs])


def _compare_on_curves(
    comparison: Expr, curves: Array, uncertainty: Array, tolerance: float
) -> Array:
    """Return a comparison's verdict along each curve (curves, points), or NaN if it has no one.

    It has none if it changes there, or if its border is straight or does not run beside the curve.
    """
    left, right = comparison.args
    level = LevelSet(left - right)
    verdicts = evaluate_comparison(comparison, curves, tolerance)
    is_uncertain = (
        evaluate_comparison(Expr("==", comparison.args), curves, uncertainty + tolerance) == 1
    )
    is_uncertain[:, [0, -1]] = False
    is_uniform = ((verdicts == verdicts[:, :1]) | is_uncertain).all(axis=1)
    across = level.gradients(curves[:, [0, -1]]) * (curves[:, -1:] - curves[:, :1]).conj()
    beside = (abs(across.real) < abs(across.imag)).all(axis=1) & (not level.is_linear)
    return np.where(beside & is_uniform, verdicts[:, 0], np.nan)


def _find_sampled_arcs(
    mesh: Mesh, sides: Sides, chosen: Array, tolerance: float
) -> list[tuple[Array, Array, Array]]:
    """Guess the curves that chosen sides sample: (rows, points of each curve, their uncertainty).

    A chord is a run of sides in line, so that it survives refinement. Its curve is the circle
    through its ends and the far end of a neighbour. A file's curved side is its own guess.
    """
    fractions = np.linspace(0, 1, 5)
    swell = 4 * fractions * (1 - fractions)
    carriers = np.append(mesh.bends.carriers, -1)[find_bends(mesh.bends, sides.ends[chosen])]
    rows = np.flatnonzero(carriers >= len(mesh.bends.curves))
    nodes = as_complex(mesh.bends.polynomials)[carriers[rows] - len(mesh.bends.curves)]
    uncertainty = FILE_SIDE_UNCERTAINTY * abs(nodes[:, -1:] - nodes[:, :1])
    file_curves = side_paths(mesh, sides.ends[chosen])(rows, fractions)
    arcs = [(rows, file_curves, uncertainty * np.ones(len(fractions)))]

    outline = np.union1d(chosen, np.flatnonzero(is_boundary_side(sides)))
    outline = outline[find_bends(mesh.bends, sides.ends[outline]) < 0]
    runs, ends, beyond = _find_runs(mesh, sides.ends[outline])
    straight = np.flatnonzero(carriers < 0)
    runs = runs[np.searchsorted(outline, chosen[straight])]
    start, end = ends[runs].T
    for near_end, third in zip((start, end), beyond[runs].T, strict=True):
        with np.errstate(all="ignore"):
            turns = 2 * np.angle((end - third) / (start - third))
            ratios = abs(np.log(abs((third - near_end) / (end - start))))
            kinks = np.angle((third - near_end) / (2 * near_end - start - end))
        gentle = (np.maximum(abs(turns), abs(kinks)) < MAX_CHORD_TURN) & (
            ratios < np.log(MAX_RATIO)
        )
        sagittas = abs((end - start) * turns / 8)
        gentle &= sagittas > tolerance
        curves = arc_points(start[gentle], end[gentle], turns[gentle], fractions)
        arcs.append((straight[gentle], curves, CHORD_UNCERTAINTY * sagittas[gentle, None] * swell))
    return arcs


def _find_runs(mesh: Mesh, pairs: Array) -> tuple[Array, Array, Array]:
    """Join straight sides that are in line into runs.

    Return the run of each side, the ends (runs, 2) of each run, and the far ends (runs, 2) of the
    runs that meet it there, which are NaN unless exactly one does.
    """
    vertices = pairs.ravel()  # end k of side n has the number 2 n + k
    points = as_complex(mesh.vertices)[vertices]
    away = points.reshape(-1, 2)[:, ::-1].ravel() - points
    order = np.argsort(vertices, kind="stable")
    twos = order[np.bincount(vertices)[vertices[order]] == 2].reshape(-1, 2)
    in_line = abs(np.angle(-away[twos[:, 0]] / away[twos[:, 1]])) < 1e-4
    labels = connected_components(len(pairs), *(twos[in_line].T // 2))
    runs = np.unique(labels, return_inverse=True)[1]
    tips = np.setdiff1d(np.arange(len(vertices)), twos[in_line])
    tips = tips[np.argsort(runs[tips // 2], kind="stable")].reshape(-1, 2)
    far = np.full(len(vertices), np.nan, complex)
    far[tips] = points[tips[:, ::-1]]
    beyond = np.full(len(vertices), np.nan, complex)
    beyond[twos] = far[twos[:, ::-1]]
    return runs, points[tips], beyond[tips]
