"""Joining the vertices of a mesh that coincide."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import EdgeGroup, Mesh
from mefisto.modules.geometry.topology import connected_components, side_keys


def merge_vertices(mesh: Mesh, pairs: Array) -> Mesh:
    """Make one vertex of each of the `pairs` (count, 2), at the place of the lower-numbered one.

    Cells keep their numbers and vertices their order. A joined side is in the groups of both its
    faces, and is curved if either was.
    """
    if not len(pairs):
        return mesh
    survivors, numbers = np.unique(
        connected_components(len(mesh.vertices), *pairs.T), return_inverse=True
    )
    numbers = np.append(numbers, -1)  # for a triangle's missing corner

    def renumber(group: EdgeGroup) -> EdgeGroup:
        sides = numbers[group.sides]
        lone = np.setdiff1d(numbers[group.vertices], sides)
        return dataclasses.replace(group, sides=sides[_find_distinct(sides)], vertices=lone)

    bent = numbers[mesh.bends.sides]
    rows = _find_distinct(bent)
    bends = dataclasses.replace(
        mesh.bends,
        sides=bent[rows],
        carriers=mesh.bends.carriers[rows],
        spans=mesh.bends.spans[rows],
    )
    return dataclasses.replace(
        mesh,
        vertices=mesh.vertices[survivors],
        cells=numbers[mesh.cells],
        edge_groups=tuple(map(renumber, mesh.edge_groups)),
        bends=bends,
    )


def _find_distinct(sides: Array) -> Array:
    """Find the rows of `sides` (count, 2) that repeat no earlier one, in either direction."""
    return np.sort(np.unique(side_keys(*sides.T), return_index=True)[1])
