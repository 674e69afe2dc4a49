"""The polynomial maps that stand for curved cells, kept from folding at cusps.

Where a curve touches a side, the true cell has an angle of zero. That cusp is opened, unless both
its sides were drawn. Then the polynomial through its nodes may overshoot the zero, and such a side
is flattened a little, for both of its cells.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, Mesh, Shape
from mefisto.interfaces.points import Sides
from mefisto.modules.elements.mapping import Mapping
from mefisto.modules.elements.reference import corner_weights, lattice
from mefisto.modules.geometry.cell_maps import split_by_shape
from mefisto.modules.geometry.curves import blend_side_offsets, evaluate_sides
from mefisto.modules.geometry.cutting.cusps import open_cusps
from mefisto.modules.geometry.topology import find_sides, next_corners
from mefisto.modules.geometry.validity import as_complex

CUSP_JACOBIAN = 1e-3  # of the mean: how far below zero the Jacobian may be at a vertex
MAX_OVERLAP = 1e-3  # radians, by which the true sides at a cusp may seem to cross
FLATTENINGS = 0.002 * 1.5 ** np.arange(16)  # the shares of a side's bulge that are given up in turn


def compute_cell_bulges(
    mesh: Mesh, sides: Sides, shape: Shape, cells: Array, order: int
) -> tuple[Array, Array]:
    """Find the curved cells among some, and return their rows and their nodes' offsets (bulges)."""
    if order > 1 and len(mesh.bends.sides):
        mesh = open_cusps(mesh)
    bent = find_sides(sides, mesh.bends.sides[: None if order > 1 else 0])
    halves = sides.halves[bent[bent >= 0]]
    curved = np.unique(halves[halves >= 0] // 4)
    if not len(curved):
        return curved, np.empty((0, len(lattice(shape, order)), 2))
    scales = np.ones(len(sides.ends) + 1)  # the last stands for a triangle's missing side
    suspects = curved
    for flattening in FLATTENINGS:
        folded = _find_folded(mesh, suspects, order, scales[sides.of_cells[suspects]])
        folded = folded[~_has_crossing_sides(mesh, folded)]
        if not len(folded):
            break
        flattened = np.intersect1d(sides.of_cells[folded], bent[bent >= 0])
        scales[flattened] *= 1 - flattening
        suspects = np.intersect1d(sides.halves[flattened] // 4, curved)
    rows = np.flatnonzero(np.isin(cells, curved))
    nodes, chosen = lattice(shape, order) / order, cells[rows]
    return rows, blend_side_offsets(mesh, shape, chosen, nodes, scales[sides.of_cells[chosen]])


def sample_for_folds(shape: Shape, order: int) -> Array:
    """Return the reference points (points, 2) at which a map of some order is tested for folds."""
    return np.asarray(lattice(shape, 3 * order) / (3 * order))


def is_map_folded(shape: Shape, order: int, determinants: Array) -> Array:
    """Tell which maps fold, from their Jacobians (cells, points) at `sample_for_folds`.

    At a cusp, or where two sides make one smooth curve, the map is flat at that vertex.
    """
    at_vertex = corner_weights(shape, sample_for_folds(shape, order)).max(axis=1) == 1
    least = -CUSP_JACOBIAN * at_vertex * abs(determinants).mean(axis=1, keepdims=True)
    return np.asarray(~(determinants > least).all(axis=1))


def _find_folded(mesh: Mesh, cells: Array, order: int, scales: Array) -> Array:
    """Return those cells whose maps fold, with their sides' bulges times `scales` (cells, 4)."""
    folded = np.zeros(len(cells), bool)
    for shape, rows in split_by_shape(mesh, cells):
        nodes = lattice(shape, order) / order
        bulges = blend_side_offsets(mesh, shape, cells[rows], nodes, scales[rows])
        corners = mesh.vertices[mesh.cells[cells[rows], : CORNERS[shape]]].T
        mapping = Mapping(shape, corners, sample_for_folds(shape, order), bulges, order)
        folded[rows] = is_map_folded(shape, order, mapping.determinant)
    return np.asarray(cells[folded])


def _has_crossing_sides(mesh: Mesh, cells: Array) -> Array:
    """Tell which cells truly fold: two of their true sides meet at an angle below 0 or over π."""
    corners = mesh.cells[cells]
    pairs = np.stack([corners, next_corners(corners)], axis=-1)[corners >= 0]
    tangents = np.ones((*corners.shape, 2), complex)
    tangents[corners >= 0] = as_complex(evaluate_sides(mesh, pairs, np.array([0.0, 1.0]), order=1))
    leaving = np.roll(tangents[..., 0], -1, axis=1)
    leaving[:, 2] = np.where(corners[:, 3] < 0, tangents[:, 0, 0], leaving[:, 2])
    sines = np.sin(np.angle(leaving / tangents[..., 1]))
    return np.asarray(((sines < -MAX_OVERLAP) & (corners >= 0)).any(axis=1))
