"""Retriangulation: subdividing every cell, then grading the mesh towards some vertices."""

import math
from collections.abc import Callable

import numpy as np

from mefisto.interfaces.case.drawing import RefinementPoint
from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import chord_offsets, find_bends
from mefisto.modules.geometry.refinement.bisection import (
    find_cells_at_vertices,
    split_quads,
    split_sides,
    split_with_parents,
)
from mefisto.modules.geometry.refinement.uniform import subdivide
from mefisto.modules.geometry.topology import build_sides, find_sides, next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex, require_cell_capacity

VERTEX_TOLERANCE = 0.02  # a point within this share of a vertex's shortest side is that vertex
MIN_RELATIVE_LENGTH = 2.0**-42  # of a side against its coordinates: a thousand roundings
MAX_INWARD_BULGE = 0.02  # of a side's length: a bulge that takes some 5 degrees off its corners
MIN_COORDINATE_SHARE = 2.0**-20  # coordinates count as no smaller than this share of the mesh


def retriangulate(mesh: Mesh, refinement: Refinement) -> Mesh:
    """Subdivide a mesh uniformly, then grade it towards the case's refinement points."""
    return grade_mesh(subdivide(mesh, refinement.subdivide), refinement.foci)


def grade_mesh(mesh: Mesh, foci: tuple[RefinementPoint, ...]) -> Mesh:
    """Halve the cells at each focus, level by level, at all foci together.

    The child at a focus is similar to its parent, and no other child is cut more than once again.
    So from the second level on, each repeats the last at half the scale, with the same angles.
    """
    if not foci:
        return mesh
    levels = np.zeros(len(mesh.vertices), np.int64)
    with about("mesh.refine"):
        for focus in foci:
            copies = _find_focus_vertices(mesh, focus)
            _require_precision(mesh, copies, focus)
            levels[copies] = np.maximum(levels[copies], focus.levels)
        vertices = np.flatnonzero(levels)
        max_added = 6 * int(levels[mesh.cells[mesh.cells >= 0]].sum())
        require_cell_capacity(len(mesh.cells) + max_added, "levels")
        for level in range(levels.max()):
            mesh = split_sides(mesh, _mark_sides_at_foci(mesh, vertices[levels[vertices] > level]))
    return mesh


def halve_cells(mesh: Mesh, marked: Array) -> Mesh:
    """Cut the marked cells in four, with a conforming closure by longest-edge bisection."""
    return halve_with_parents(mesh, marked)[0]


def halve_with_parents(mesh: Mesh, marked: Array, kept: Array | None = None) -> tuple[Mesh, Array]:
    """Cut the marked cells in four, and as many others as it takes to stay conforming.

    A triangle that is cut at all is cut on its longest side, so however often this is repeated no
    angle falls below half the least. Quads are halved in strips. The sides `kept` (count, 2) of the
    boundary stay whole, so a quad that would need one halved becomes two triangles.
    """
    if not len(marked):
        return mesh, np.arange(len(mesh.cells))
    z = as_complex(mesh.vertices)

    def may_halve(cells: Array) -> Array:
        if kept is None:
            return np.asarray(cells >= 0)
        is_kept = np.isin(side_keys(cells, next_corners(cells)), side_keys(*kept.T))
        return np.asarray((cells >= 0) & ~(is_kept & (cells[:, 3:] < 0)))

    def needed(cells: Array, halved: Array) -> Array:
        lengths = np.where(cells < 0, 0, abs(z[next_corners(cells)] - z[cells]))
        longest = np.arange(4) == lengths.argmax(axis=1)[:, None]
        further = np.where(cells[:, 3:] < 0, longest, np.roll(halved, 2, axis=1))
        return np.asarray((further | _mark_concave_cells(mesh, cells, halved)) & may_halve(cells))

    corners = mesh.cells[marked]
    pairs = np.stack([corners, next_corners(corners)], axis=-1)[may_halve(corners)]
    pairs = _close_marking(mesh, pairs, needed)
    if kept is not None and (is_reached := np.isin(side_keys(*kept.T), side_keys(*pairs.T))).any():
        sides = build_sides(mesh)
        quads = np.unique(sides.halves[find_sides(sides, kept[is_reached]), 0] // 4)
        mesh, parents = split_quads(mesh, quads)
        mesh, children = halve_with_parents(mesh, np.flatnonzero(np.isin(parents, marked)), kept)
        return mesh, parents[children]
    require_cell_capacity(len(mesh.cells) + 2 * len(pairs), "refining")
    return split_with_parents(mesh, pairs)


def count_remaining_halvings(mesh: Mesh, cells: Array) -> Array:
    """Count how often each cell can be halved before its coordinates have too few digits."""
    z, corners = as_complex(mesh.vertices), mesh.cells[cells]
    shortest = np.where(corners < 0, np.inf, abs(z[next_corners(corners)] - z[corners])).min(axis=1)
    curved = np.isin(corners, mesh.bends.sides).any(axis=1)
    magnitude = np.maximum(
        abs(z[corners[:, 0]]), mesh.extent * np.where(curved, 1, MIN_COORDINATE_SHARE)
    )
    return np.asarray(np.floor(np.log2(shortest / (MIN_RELATIVE_LENGTH * magnitude))), int)


def _find_incident_sides(mesh: Mesh, vertices: Array) -> Array:
    """List the sides (count, 2) that end at these vertices, some twice."""
    pairs = _list_cell_sides(mesh.cells[find_cells_at_vertices(mesh, vertices)])
    return np.asarray(pairs[np.isin(pairs, vertices).any(axis=1)])


def _list_cell_sides(cells: Array) -> Array:
    """List the sides (count, 2) of cells given by their vertices, shared ones twice."""
    return np.asarray(np.stack([cells, next_corners(cells)], axis=-1)[cells >= 0])


def _shortest_length(mesh: Mesh, pairs: Array) -> float:
    """Return the length of the shortest of some sides."""
    return float(abs(np.diff(as_complex(mesh.vertices[pairs]))).min())


def _find_focus_vertices(mesh: Mesh, focus: RefinementPoint) -> Array:
    """Find the vertex at a focus, with its copies on the other faces of a cut."""
    z = as_complex(mesh.vertices)
    distances = abs(z - complex(*focus.at))
    nearest = np.array([distances.argmin()])
    reach = VERTEX_TOLERANCE * _shortest_length(mesh, _find_incident_sides(mesh, nearest))
    if distances[nearest[0]] > reach:
        raise BadInput(
            f"there is no vertex at {format_point(focus.at)}; the nearest is at "
            f"{format_point(mesh.vertices[nearest[0]])}. Refine there, or make the point a vertex."
        )
    return np.flatnonzero(abs(z - z[nearest]) <= reach)


def _require_precision(mesh: Mesh, copies: Array, focus: RefinementPoint) -> None:
    """Refuse a grading whose smallest cells would be lost in the rounding of their coordinates."""
    spokes = _find_incident_sides(mesh, copies)
    # Points on a curve are worked out from its centre, wherever the focus is.
    curved = (find_bends(mesh.bends, spokes) >= 0).any()
    magnitude = max(*map(abs, focus.at), mesh.extent * (1 if curved else MIN_COORDINATE_SHARE))
    max_levels = max(
        0, math.floor(math.log2(_shortest_length(mesh, spokes) / (MIN_RELATIVE_LENGTH * magnitude)))
    )
    if focus.levels > max_levels:
        raise BadInput(
            f"levels = {focus.levels} would make the cells at {format_point(focus.at)} too small "
            f"for the digits of their coordinates. Ask for at most {max_levels} levels there."
        )


def _mark_sides_at_foci(mesh: Mesh, foci: Array) -> Array:
    """List the sides at the foci, and the far sides of the triangles there that no quad shares."""
    fan = mesh.cells[find_cells_at_vertices(mesh, foci)]
    far = _list_cell_sides(fan[fan[:, 3] < 0])
    around = mesh.cells[find_cells_at_vertices(mesh, far.ravel())]
    of_quads = side_keys(*_list_cell_sides(around[around[:, 3] >= 0]).T)
    far = far[~np.isin(side_keys(*far.T), of_quads)]
    pairs = np.concatenate([_find_incident_sides(mesh, foci), far])

    def needed(cells: Array, halved: Array) -> Array:
        # Two foci on one side leave a quad three halved sides. It passes the cut on along a strip.
        odd = (cells[:, 3] >= 0) & (halved.sum(axis=1) % 2 == 1)
        return np.asarray(
            odd[:, None] & np.roll(halved, 2, axis=1) | _mark_concave_cells(mesh, cells, halved)
        )

    # Few levels need more, and the others are spared finding every side of the mesh.
    near = mesh.cells[find_cells_at_vertices(mesh, pairs.ravel())]
    halved = np.isin(side_keys(near, next_corners(near)), side_keys(*pairs.T))
    return _close_marking(mesh, pairs, needed) if (needed(near, halved) & ~halved).any() else pairs


def _close_marking(mesh: Mesh, pairs: Array, needed: Callable[[Array, Array], Array]) -> Array:
    """Add to `pairs` the sides that cells beside them need halved, until none needs more.

    `needed` takes some cells (count, 4) and which of their sides are halved, and flags more.
    """
    sides = build_sides(mesh)
    halved = np.zeros(len(sides.ends) + 1, bool)  # the last stands for a triangle's missing side
    newly_marked = find_sides(sides, pairs)
    while len(newly_marked):
        halved[newly_marked] = True
        halves = sides.halves[newly_marked]
        cells = np.unique(halves[halves >= 0] // 4)
        around = sides.of_cells[cells]
        newly_marked = around[needed(mesh.cells[cells], halved[around]) & ~halved[around]]
    return np.asarray(sides.ends[halved[:-1]])


def _mark_concave_cells(mesh: Mesh, cells: Array, halved: Array) -> Array:
    """Mark all sides of the cells that a curve bulges into and a template would cut at a corner.

    Such a cut could cross the curve, whereas cutting the cell in four keeps its corners whole.
    """
    real = cells >= 0
    pairs = _list_cell_sides(cells)
    chords = np.diff(as_complex(mesh.vertices[pairs]))
    inwards = (as_complex(chord_offsets(mesh, pairs, np.array([0.25, 0.5, 0.75]))) / chords).imag
    is_concave = np.zeros(cells.shape, bool)
    is_concave[real] = inwards.max(axis=1) > MAX_INWARD_BULGE
    adjacent = (halved & np.roll(halved, 1, axis=1)).any(axis=1)
    at_risk = np.where(
        real[:, 3],
        adjacent & (is_concave & ~halved).any(axis=1),
        halved.any(axis=1) & is_concave.any(axis=1),
    )
    return np.asarray(at_risk[:, None] & real)
