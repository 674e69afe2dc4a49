"""Cusps: the corners of no angle that a border leaves where it touches another line.

The Jacobian of a cell vanishes at such a corner, and the gradients of an isoparametric element
have no bound there. So the elements see one of its two sides bowed outwards, until the angle is
that between the chords. This moves an area of h²α/6, for a side of length h and an angle α. The
mesh keeps the true sides, so that the area falls as h³ under any refinement.
"""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.cell_maps import find_curved_cells
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.cutting.slicing import list_side_nodes, reshape_sides
from mefisto.modules.geometry.cutting.snapping import side_markers
from mefisto.modules.geometry.topology import build_sides, find_sides
from mefisto.modules.geometry.validity import as_complex

MAX_CHORD_ANGLE = 0.3  # radians, between the chords of a cusp
MAX_OPENING = 0.7  # of that angle: a corner whose true sides make less is a cusp
MIN_ROOM = 2.0  # the angles of the cell that a side bows into, against what it takes of them


@dataclass(frozen=True)
class Cusps:
    """The cusps of a mesh, each with the side that gives way."""

    cells: Array  # (count,)
    pairs: Array  # (count, 2) the ends of that side, with the cell on its left
    angles: Array  # (count,) by which it must turn outwards at the cusp


def find_cusps(mesh: Mesh) -> Cusps:
    """Find the cusps that have a side which may give way, and prefer a straight one.

    The outline, the drawn curves and the sides that groups name or part never give way, and nor
    does a side whose other cell is too thin to make room.
    """
    curved = find_curved_cells(mesh, np.arange(len(mesh.cells)))
    rows, columns = np.nonzero(mesh.cells[curved] >= 0)
    cells = curved[rows]
    paths = _list_corner_paths(mesh, cells, columns)
    before, tips, after = as_complex(mesh.vertices[paths]).T
    chord_angles = np.angle((before - tips) / (after - tips))
    angles = _measure_angles(mesh, paths)
    is_cusp = (abs(angles) < MAX_OPENING * chord_angles) & (chord_angles < MAX_CHORD_ANGLE)
    cells, turns = cells[is_cusp], (chord_angles - angles)[is_cusp]
    pairs = paths[is_cusp][:, [0, 1, 1, 2]].reshape(-1, 2)
    if not len(pairs):
        return Cusps(cells, pairs, turns)
    marks = side_markers(mesh, pairs)
    carriers = marks[:, 1] - 1
    marks[carriers >= len(mesh.bends.curves), 1] = 0
    is_free = np.asarray(~marks.any(axis=1))
    needed = MIN_ROOM * np.repeat(turns, 2)[is_free]
    is_free[is_free] = _measure_room(mesh, pairs[is_free], np.repeat(cells, 2)[is_free]) > needed
    ranks = (is_free * np.where(carriers < 0, 2, 1)).reshape(-1, 2)
    rows = np.flatnonzero(ranks.any(axis=1))
    return Cusps(cells[rows], pairs[2 * rows + ranks[rows].argmax(axis=1)], turns[rows])


def open_cusps(mesh: Mesh) -> Mesh:
    """Bow one side of each cusp outwards, by the parabola α h t (1 − t)."""
    cusps = find_cusps(mesh)
    if not len(cusps.cells):
        return mesh
    once = np.unique(np.sort(cusps.pairs, axis=1), axis=0, return_index=True)[1]
    pairs, steps = cusps.pairs[once], list_side_nodes(mesh)
    outwards = -1j * np.diff(as_complex(mesh.vertices[pairs]))
    bows = cusps.angles[once, None] * outwards * steps * (1 - steps)
    return reshape_sides(mesh, pairs, as_complex(evaluate_sides(mesh, pairs, steps)) + bows)


def _list_corner_paths(mesh: Mesh, cells: Array, columns: Array) -> Array:
    """List three vertices (cells, 3) in turn round each cell, from the one in its column on."""
    counts = np.where(mesh.cells[cells, 3:] < 0, 3, 4)
    return np.asarray(mesh.cells[cells[:, None], (columns[:, None] + np.arange(3)) % counts])


def _measure_angles(mesh: Mesh, paths: Array) -> Array:
    """Measure the angle between the true sides at the middle vertex of each path (count, 3)."""
    back, ahead = (
        as_complex(evaluate_sides(mesh, paths[:, [1, end]], np.zeros(1), order=1))[:, 0]
        for end in (0, 2)
    )
    return np.angle(back * ahead.conj())


def _measure_room(mesh: Mesh, pairs: Array, cells: Array) -> Array:
    """Measure the lesser angle at the ends of each inner side, in the cell across from `cells`."""
    sides = build_sides(mesh)
    halves = sides.halves[find_sides(sides, pairs)]
    across, columns = divmod(np.where(halves[:, 0] // 4 == cells, halves[:, 1], halves[:, 0]), 4)
    ends = [_list_corner_paths(mesh, across, columns - back) for back in (0, 1)]
    return np.asarray(np.minimum(*(abs(_measure_angles(mesh, paths)) for paths in ends)))
