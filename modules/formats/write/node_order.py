"""The order in which formats list a cell's nodes, as places (i, j) on its lattice."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.reference import VERTICES, lattice


def gmsh_node_order(shape: Shape, degree: int) -> Array:
    """List the corners, each side in turn, then the inside as a smaller cell of the same shape.

    This is Gmsh's order, VTK's on triangles, and everybody's up to degree 2.
    """
    if degree <= 0:
        return np.zeros((int(degree == 0), 2), int)
    corners = np.array(VERTICES[shape])
    steps = np.roll(corners, -1, axis=0) - corners
    sides = degree * corners[:, None] + np.arange(1, degree)[:, None] * steps[:, None]
    inside = 1 + gmsh_node_order(shape, degree - (3 if shape == "triangle" else 2))
    return np.vstack([degree * corners, sides.reshape(-1, 2), inside])


def vtk_quad_node_order(degree: int) -> Array:
    """List a quad's nodes as VTK does: the corners, then each side and inner row along its axis."""
    inner = range(1, degree)
    sides = [(i, 0) for i in inner] + [(degree, j) for j in inner]
    sides += [(i, degree) for i in inner] + [(0, j) for j in inner]
    inside = [(i, j) for j in inner for i in inner]
    return np.array([*(degree * np.array(VERTICES["quad"])).tolist(), *sides, *inside])


def lattice_indices(shape: Shape, degree: int, places: Array) -> Array:
    """Find the indices of places (..., 2) in `lattice(shape, degree)`."""
    nodes, table = lattice(shape, degree), np.full((degree + 1, degree + 1), -1)
    table[nodes[:, 0], nodes[:, 1]] = np.arange(len(nodes))
    return np.asarray(table[places[..., 0], places[..., 1]])


def subcells(shape: Shape, steps: int, degree: int) -> Array:
    """List the lattices (cells, nodes, 2) of the cells of some degree that fill a finer lattice."""
    nodes, count = lattice(shape, degree), steps // degree
    upright = degree * lattice(shape, count - 1)[:, None] + nodes
    if shape == "quad" or count == 1:
        return np.asarray(upright)
    return np.concatenate([upright, degree * (lattice(shape, count - 2)[:, None] + 1) - nodes])
