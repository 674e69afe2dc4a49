"""The maps of a mesh's true cells, before any element has been chosen."""

from collections.abc import Iterator

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, Mesh, Shape
from mefisto.modules.elements.mapping import Mapping
from mefisto.modules.elements.reference import centre, corner_weights, lattice
from mefisto.modules.geometry.curves import blend_side_offsets, find_bends
from mefisto.modules.geometry.refinement.uniform import lattice_cells
from mefisto.modules.geometry.topology import next_corners
from mefisto.modules.geometry.validity import cell_centres, is_folded

MAP_DEGREE = 6  # of the polynomial that stands for a curved cell's map
MIN_JACOBIAN = 0.25  # of a curved cell against the straight one, away from its vertices


def split_by_shape(mesh: Mesh, cells: Array) -> Iterator[tuple[Shape, Array]]:
    """Yield each shape that some of these cells have, with their places in `cells`."""
    for shape in CORNERS:
        rows = np.flatnonzero((mesh.cells[cells, 3] < 0) == (shape == "triangle"))
        if len(rows):
            yield shape, rows


def find_curved_cells(mesh: Mesh, cells: Array) -> Array:
    """Return the places in `cells` of those that have a curved side."""
    if not len(mesh.bends.sides):
        return np.empty(0, int)
    on_curve = np.zeros(len(mesh.vertices) + 1, bool)
    on_curve[mesh.bends.sides] = True
    rows = np.flatnonzero(on_curve[mesh.cells].view(np.int32)[cells, 0])
    corners = mesh.cells[cells[rows]]
    pairs = np.stack([corners, next_corners(corners)], axis=-1)
    return rows[(find_bends(mesh.bends, pairs) >= 0).any(axis=1)]


def map_cells(mesh: Mesh, shape: Shape, cells: Array, reference: Array) -> Mapping:
    """Return the map of true cells of one shape, at reference points."""
    corners = mesh.vertices[mesh.cells[cells, : CORNERS[shape]]].T
    offsets = blend_side_offsets(mesh, shape, cells, lattice(shape, MAP_DEGREE) / MAP_DEGREE)
    return Mapping(shape, corners, reference, offsets if offsets.any() else None, MAP_DEGREE)


def map_points(mesh: Mesh, shape: Shape, cells: Array, reference: Array) -> Array:
    """Return the images (cells, points, 2) of reference points (points, 2) in the true cells."""
    corners = mesh.vertices[mesh.cells[cells, : CORNERS[shape]]]
    straight = corner_weights(shape, reference) @ corners
    return np.asarray(straight + blend_side_offsets(mesh, shape, cells, reference))


def find_true_centres(mesh: Mesh, cells: Array) -> Array:
    """Return a point (cells, 2) in the middle of each cell, even of a thin and curved one."""
    middles, curved = cell_centres(mesh, cells), find_curved_cells(mesh, cells)
    for shape, rows in split_by_shape(mesh, cells[curved]):
        rows = curved[rows]
        middles[rows] += blend_side_offsets(mesh, shape, cells[rows], centre(shape)[None])[:, 0]
    return middles


def find_distorted_cells(mesh: Mesh, cells: Array) -> Array:
    """Return those of the cells that fold, nearly fold, or would fold if they were subdivided."""
    distorted = is_folded(mesh.vertices, mesh.cells[cells])
    curved = find_curved_cells(mesh, cells)
    for shape, rows in split_by_shape(mesh, cells[curved]):
        rows, points = curved[rows], lattice(shape, 3) / 3
        true = map_cells(mesh, shape, cells[rows], points)
        straight = Mapping(shape, true.corners, points).determinant
        at_vertex = corner_weights(shape, points).max(axis=1) == 1  # which may be a cusp
        least = np.where(at_vertex, -1e-4, MIN_JACOBIAN)
        distorted[rows] |= (true.determinant < least * straight).any(axis=1)
        nodes = map_points(mesh, shape, cells[rows], lattice(shape, 8) / 8)
        children = lattice_cells(shape, 8)
        first = nodes.shape[1] * np.arange(len(rows))[:, None, None]
        children = np.where(children < 0, -1, first + children).reshape(-1, 4)
        distorted[rows] |= (
            is_folded(nodes.reshape(-1, 2), children).reshape(len(rows), -1).any(axis=1)
        )
    return np.asarray(cells[distorted])
