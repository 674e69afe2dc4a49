"""Moving a vertex onto a cut that passes close by, so that the cut leaves no sliver."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.cutting.slicing import bend_sides
from mefisto.modules.geometry.level_sets import LevelSet
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.refinement.grading import VERTEX_TOLERANCE
from mefisto.modules.geometry.topology import build_sides, find_sides, next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex, as_points

CLOSE = 0.25  # of a side: a cut this near its end moves that end
MIN_SHRINK = 0.25  # of the area at any corner of a cell whose vertices move


@dataclass(frozen=True)
class Anchors:
    """What no move may disturb, beside the mesh's own boundary, groups and curves."""

    pins: Sequence[Point]  # vertices there stay
    levels: Sequence[LevelSet]  # a vertex on one of their zero lines stays on it
    tolerance: float


def side_markers(mesh: Mesh, pairs: Array) -> Array:
    """Return a row of marks for each side, all 0 unless it bounds, parts or carries something."""
    sides = build_sides(mesh)
    halves = sides.halves[find_sides(sides, pairs)]
    keys = side_keys(*pairs.T)
    marks = [halves[:, 1] < 0, np.append(mesh.bends.carriers + 1, 0)[find_bends(mesh.bends, pairs)]]
    marks += [np.isin(keys, side_keys(*group.sides.T)) for group in mesh.edge_groups]
    for group in mesh.cell_groups:
        within = np.isin(halves // 4, group.cells)
        marks.append(within[:, 0] != within[:, 1])
    return np.column_stack(marks)


def snap_vertices(
    mesh: Mesh,
    pairs: Array,
    fractions: Array,
    anchors: Anchors,
    signs: Array | None = None,
    together: bool = False,
) -> Mesh:
    """Move the nearer end of each side (sides, 2) to the cut at its fraction, if that is close.

    A vertex on the boundary, an interface or a group only slides along it, and never if the cut
    also meets its other side there, by the `signs` of the vertices. With `together`, all sides
    are served or none, which keeps a strip of rectangles so. If none is, `mesh` itself is returned.
    """
    wanted = len(pairs)
    pairs = np.where(fractions[:, None] < 0.5, pairs, pairs[:, ::-1])
    fractions = np.minimum(fractions, 1 - fractions)
    pairs, fractions = pairs[fractions < CLOSE], fractions[fractions < CLOSE]
    if not len(pairs):
        return mesh
    points = as_complex(mesh.vertices)
    ways = as_complex(evaluate_sides(mesh, pairs, np.outer(fractions, [0, 0.5, 1])))
    targets = ways[:, -1]
    steps = abs(targets - points[pairs[:, 0]])
    allowed = _may_slide(mesh, pairs, anchors, signs)
    allowed &= ~_is_anchored(mesh, pairs, ways, anchors)
    moves = np.flatnonzero(allowed)[np.argsort(steps[allowed], kind="stable")]
    moves = moves[np.unique(pairs[moves, 0], return_index=True)[1]]
    cells = mesh.cells[find_cells_at_vertices(mesh, pairs[moves, 0])]
    before = _measure_corners(points, cells)
    while len(moves) and (len(moves) == wanted or not together):
        moved = points.copy()
        moved[pairs[moves, 0]] = targets[moves]
        crushed = cells[(_measure_corners(moved, cells) < MIN_SHRINK * before).any(axis=1)]
        if not len(crushed):
            return _move_vertices(mesh, moved, pairs[moves], fractions[moves], anchors)
        reach = np.zeros(len(points) + 1)
        reach[pairs[moves, 0]] = steps[moves]
        culprits = crushed[np.arange(len(crushed)), reach[crushed].argmax(axis=1)]
        moves = moves[~np.isin(pairs[moves, 0], culprits)]
    return mesh


def _measure_corners(points: Array, cells: Array) -> Array:
    """Return twice the area (cells, 4) of the triangle that each corner starts, or 0 for none."""
    second = next_corners(cells)
    first, middle, last = points[cells], points[second], points[next_corners(second)]
    return np.where(cells < 0, 0, ((middle - first).conj() * (last - middle)).imag)


def _is_anchored(mesh: Mesh, pairs: Array, ways: Array, anchors: Anchors) -> Array:
    """Tell whether the first vertex of each side is a pin or a lone node, or would leave a line.

    `ways` (sides, points) are the points that each would pass, from where it is.
    """
    starts, ends = as_complex(mesh.vertices[pairs]).T
    anchored = np.zeros(len(pairs), bool)
    for group in mesh.edge_groups:
        anchored |= np.isin(pairs[:, 0], group.vertices)
    for pin in anchors.pins:
        anchored |= abs(starts - complex(*pin)) <= VERTEX_TOLERANCE * abs(ends - starts)
    for level in anchors.levels:
        on_line = abs(level.distances(ways)) <= anchors.tolerance
        anchored |= on_line[:, 0] & ~on_line.all(axis=1)
    return anchored


def _may_slide(mesh: Mesh, pairs: Array, anchors: Anchors, signs: Array | None) -> Array:
    """Tell whether the first vertex of each side is free, or inside a line along that side."""
    ends = build_sides(mesh).ends
    spokes = ends[np.isin(ends, pairs[:, 0], kind="table").any(axis=1)]
    spokes = np.vstack([spokes, spokes[:, ::-1]])
    marks = side_markers(mesh, spokes)
    lines = _find_lines(mesh, spokes, anchors)
    marks[lines >= 0, 1] = -1 - lines[lines >= 0]  # in place of the polynomial, which can be remade
    spokes, marks = spokes[marks.any(axis=1)], marks[marks.any(axis=1)]
    allowed = ~np.isin(pairs[:, 0], spokes[:, 0])
    for row in np.flatnonzero(~allowed):
        vertex, ahead = pairs[row]
        rails = np.flatnonzero(spokes[:, 0] == vertex)
        others = spokes[rails, 1]
        if len(rails) != 2 or ahead not in others or (marks[rails[0]] != marks[rails[1]]).any():
            continue
        if signs is not None and signs[others[others != ahead][0]] != signs[vertex]:
            continue
        bends = find_bends(mesh.bends, spokes[rails])
        if marks[rails[0], 1] < 0:
            allowed[row] = True
        elif bends[0] >= 0:
            parameters = mesh.bends.spans[bends][mesh.bends.sides[bends] == vertex]
            allowed[row] = parameters[0] == parameters[1]
        else:
            one, other = as_complex(mesh.vertices[others] - mesh.vertices[vertex])
            product = one * other.conjugate()
            offset = abs(product.imag) / abs(one - other)
            allowed[row] = product.real < 0 and offset <= anchors.tolerance
    return allowed


def _find_lines(mesh: Mesh, pairs: Array, anchors: Anchors) -> Array:
    """Return for each side the level along which it was bent, or -1."""
    lines = np.full(len(pairs), -1)
    carriers = np.append(mesh.bends.carriers, -1)[find_bends(mesh.bends, pairs)]
    bent = np.flatnonzero(carriers >= len(mesh.bends.curves))
    points = as_complex(evaluate_sides(mesh, pairs[bent], np.linspace(0, 1, 5)))
    for number, level in enumerate(anchors.levels):
        lines[bent[(abs(level.distances(points)) <= anchors.tolerance).all(axis=1)]] = number
    return lines


def _move_vertices(
    mesh: Mesh, points: Array, pairs: Array, fractions: Array, anchors: Anchors
) -> Mesh:
    """Give the mesh new points. The curved sides at a vertex that slid keep to their curve."""
    bends, spans = mesh.bends, mesh.bends.spans.copy()
    slid = find_bends(bends, pairs)
    for row in np.flatnonzero(slid >= 0):
        vertex, bend = pairs[row, 0], slid[row]
        here, there = bends.spans[bend, :: 1 if bends.sides[bend, 0] == vertex else -1]
        spans[bends.sides == vertex] = here + fractions[row] * (there - here)
    lines = np.full(len(spans), -1)
    touched = np.isin(bends.sides, pairs[:, 0]).any(axis=1)
    lines[touched] = _find_lines(mesh, bends.sides[touched], anchors)
    kept = lines < 0
    others = dataclasses.replace(
        bends, sides=bends.sides[kept], carriers=bends.carriers[kept], spans=spans[kept]
    )
    mesh = dataclasses.replace(mesh, vertices=as_points(points), bends=others)
    for line in np.unique(lines[~kept]):
        mesh = bend_sides(mesh, bends.sides[lines == line], anchors.levels[line])
    return mesh
