"""Uniform refinement: cutting every cell into N² of its own shape."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, Mesh, Shape
from mefisto.interfaces.points import Sides
from mefisto.modules.elements.reference import corner_weights, lattice
from mefisto.modules.geometry.curves import blend_side_offsets, evaluate_sides
from mefisto.modules.geometry.refinement.split_sides import SplitSides
from mefisto.modules.geometry.topology import build_sides, find_sides
from mefisto.modules.geometry.validity import require_cell_capacity, require_unfolded


def subdivide(mesh: Mesh, n: int) -> Mesh:
    """Refine a mesh uniformly, cutting each cell into N², with new vertices on the true curves.

    The vertices keep their numbers, and cell c becomes the cells from c N² on.
    """
    if n == 1:
        return mesh
    require_cell_capacity(len(mesh.cells) * n * n, f"mesh.subdivide = {n:.15g}")
    sides = build_sides(mesh)
    along = evaluate_sides(mesh, sides.ends, np.arange(1, n) / n).reshape(-1, 2)
    chains = SplitSides(sides.ends, len(mesh.vertices), n)
    bent = np.zeros(len(sides.ends) + 1, bool)  # the last stands for a triangle's missing side
    bent[find_sides(sides, mesh.bends.sides)] = True
    bent[-1] = False
    curved: Array = np.asarray(bent[sides.of_cells].any(axis=1))

    vertices = [mesh.vertices, along]
    cells = np.empty((len(mesh.cells), n * n, 4), np.int32)
    for shape in CORNERS:
        parents = mesh.cells_of(shape)
        if len(parents):
            first = sum(map(len, vertices))
            numbers, inside = _number_lattices(mesh, sides, chains, shape, parents, first)
            vertices.append(_map_inner_points(mesh, shape, parents, curved[parents], inside / n))
            cells[parents] = np.take(numbers, lattice_cells(shape, n), axis=1)

    def children(parents: Array) -> Array:
        return np.ravel(parents[:, None] * (n * n) + np.arange(n * n, dtype=np.int32))

    fine = dataclasses.replace(
        mesh,
        vertices=np.concatenate(vertices),
        cells=cells.reshape(-1, 4),
        cell_groups=tuple(
            dataclasses.replace(group, cells=children(group.cells)) for group in mesh.cell_groups
        ),
        edge_groups=chains.split_groups(mesh.edge_groups),
        bends=chains.split_bends(mesh.bends),
    )
    require_unfolded(fine, children(np.flatnonzero(curved)))
    return fine


def lattice_cells(shape: Shape, n: int) -> Array:
    """List the N² cells (N², 4) on the points of `lattice(shape, n)`; a triangle's last is -1."""
    at = _lattice_numbers(shape, n)
    a, b, c, d = at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]
    if shape == "quad":
        return np.stack([a, b, c, d], axis=-1).reshape(-1, 4)
    none = np.full_like(a, -1)
    both = np.stack([a, b, d, none, c, d, b, none], axis=-1).reshape(-1, 4)
    return np.asarray(both[(both[:, :3] >= 0).all(axis=1)])


def _lattice_numbers(shape: Shape, n: int) -> Array:
    """Return the number of each lattice point by row and column, or -1 outside the cell."""
    i, j = lattice(shape, n).T
    at = np.full((n + 1, n + 1), -1, np.int32)
    at[j, i] = np.arange(len(i))
    return at


def _number_lattices(
    mesh: Mesh, sides: Sides, chains: SplitSides, shape: Shape, parents: Array, first: int
) -> tuple[Array, Array]:
    """Number the vertices at each parent's lattice points, with inner ones from `first`.

    Return those (parents, points + 1), whose last column is -1, and the inner lattice points.
    """
    n = chains.pieces
    points, at = lattice(shape, n), _lattice_numbers(shape, n)
    steps = np.arange(n + 1)
    far = [at[steps, n - steps]] if shape == "triangle" else [at[:, n], at[n, ::-1]]
    numbers = np.full((len(parents), len(points) + 1), -1, np.int32)
    inner = np.ones(len(points), bool)
    for k, side in enumerate([at[0], *far, at[::-1, 0]]):
        numbers[:, side] = chains.vertices(sides.of_cells[parents, k], mesh.cells[parents, k])
        inner[side] = False
    count = len(parents) * np.count_nonzero(inner)
    new_vertices = np.arange(first, first + count, dtype=np.int32)
    numbers[:, np.flatnonzero(inner)] = new_vertices.reshape(len(parents), -1)
    return numbers, points[inner]


def _map_inner_points(
    mesh: Mesh, shape: Shape, parents: Array, curved: Array, points: Array
) -> Array:
    """Map reference points into the true cells, so that the children stay regular."""
    corners = mesh.vertices[mesh.cells[parents, : CORNERS[shape]]]
    start = corners[:, :1]
    images = corner_weights(shape, points) @ (corners - start)
    if curved.any() and len(points):
        images[curved] += blend_side_offsets(mesh, shape, parents[curved], points)
    images += start
    return np.asarray(images.reshape(-1, 2))
