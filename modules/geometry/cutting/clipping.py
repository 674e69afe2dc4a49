"""The pieces of cells that lie in a place, found on a copy, so that the mesh stays as it is."""

import dataclasses

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CurvedSides, Mesh
from mefisto.modules.elements.reference import centre, lattice
from mefisto.modules.geometry.cell_maps import MAP_DEGREE, map_cells, map_points, split_by_shape
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.cutting.borders import Border, list_sides
from mefisto.modules.geometry.cutting.cut_mesh import Cutter
from mefisto.modules.geometry.cutting.slicing import BORDER_DEGREE
from mefisto.modules.geometry.cutting.snapping import Anchors
from mefisto.modules.geometry.level_sets import find_level_sets
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.places import position_tolerance, select_cells
from mefisto.modules.geometry.search.locate import pull_back

MAX_NODES = (MAP_DEGREE + 1) ** 2
MAX_PIECE_TURN = 0.3  # radians: pieces bear no unknowns, so they may be coarser than cut cells


def clip_cells(cells: MappedCells, place: Place) -> tuple[Array, Array, Array]:
    """Return the cells that lie wholly in a place; the cell of each piece; and the pieces.

    A piece is the image of its cell's reference shape under a map of degree `MAP_DEGREE`.
    It is given by the reference points (pieces, MAX_NODES, 2) to which that takes the lattice.
    """
    mesh, where = cells.drawn, place.where or ""
    tolerance, levels = position_tolerance(mesh), find_level_sets(where)
    whole, near = select_cells(mesh, place, may_be_empty=True), np.empty(0, int)
    for level in levels:
        near = np.union1d(near, Border(where, level, tolerance).find_near_cells(mesh))
    if place.cells:
        near = np.intersect1d(near, select_cells(mesh, dataclasses.replace(place, where=None)))
    if not len(near):
        return whole, near, np.empty((0, MAX_NODES, 2))
    # A straight border is exact on the cells as they were solved. A curved one may be a side's own
    # curve, and must then leave no sliver beside it.
    degree = cells.points.order if all(level.is_linear for level in levels) else BORDER_DEGREE
    copy = _copy_cells(mesh, near, degree)
    cutter = Cutter(copy, Anchors((), levels, tolerance), nested=True, max_turn=MAX_PIECE_TURN)
    cutter.cut([Place(where=where)])
    divided = np.bincount(cutter.parents) > 1
    pieces = select_cells(cutter.mesh, Place(where=where), may_be_empty=True)
    entire = np.bincount(cutter.parents[pieces], minlength=len(near)) == np.bincount(cutter.parents)
    whole = np.r_[whole[~np.isin(whole, near[divided], kind="table")], near[divided & entire]]
    pieces = pieces[(divided & ~entire)[cutter.parents[pieces]]]
    owners = cutter.parents[pieces]
    return np.sort(whole), near[owners], _find_windows(copy, owners, cutter.mesh, pieces)


def _copy_cells(mesh: Mesh, chosen: Array, degree: int) -> Mesh:
    """Make a mesh of some cells, whose curved sides are polynomials of a degree."""
    corners = mesh.cells[chosen]
    used = np.unique(corners[corners >= 0])
    pairs = list_sides(mesh, chosen)
    pairs = pairs[find_bends(mesh.bends, pairs) >= 0]
    bends = CurvedSides(
        sides=np.searchsorted(used, pairs),
        carriers=np.arange(len(pairs)),
        spans=np.tile([0.0, 1.0], (len(pairs), 1)),
        polynomials=evaluate_sides(mesh, pairs, np.linspace(0, 1, degree + 1)),
    )
    renumbered = np.where(corners < 0, -1, np.searchsorted(used, corners))
    return Mesh(mesh.vertices[used], renumbered, bends=bends)


def _find_windows(mesh: Mesh, owners: Array, cut: Mesh, pieces: Array) -> Array:
    """Find the lattice of each piece, a cell of the mesh `cut`, in its owner's reference cell."""
    windows = np.zeros((len(pieces), MAX_NODES, 2))
    for outer, chosen in split_by_shape(mesh, owners):
        nodes = lattice(outer, MAP_DEGREE) / MAP_DEGREE
        points = np.empty((len(chosen), len(nodes), 2))
        for shape, alike in split_by_shape(cut, pieces[chosen]):
            reference = nodes.copy()
            if shape != outer:  # a triangle is a square with one side collapsed
                reference[:, 0] *= 1 - reference[:, 1]
            points[alike] = map_points(cut, shape, pieces[chosen[alike]], reference)
        mapping = map_cells(mesh, outer, owners[chosen], np.full_like(points, centre(outer)))
        windows[chosen, : len(nodes)] = pull_back(mapping, np.moveaxis(points, -1, 0))[0]
    return windows
