"""The sides of a mesh, and which cells they part."""

import numpy as np

from mefisto.interfaces.errors import BadInput, point_text
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.interfaces.record import Array


def following(cells: Array) -> Array:
    """For each corner of each cell, the next vertex anticlockwise; -1 where there is no corner."""
    after = np.roll(cells, -1, axis=1)
    triangles = cells[:, 3] < 0
    np.copyto(after[:, 2], cells[:, 0], where=triangles)
    np.copyto(after[:, 3], -1, where=triangles)
    return after


def side_keys(first: Array, second: Array) -> Array:
    """One integer for each pair of vertices, whichever comes first."""
    keys: Array = np.minimum(first, second).astype(np.int64) << 32
    keys |= np.maximum(first, second)
    return keys


def sides_of(mesh: Mesh) -> Sides:
    """Refuses cells that overlap along a side."""
    starts, ends = mesh.cells.ravel(), following(mesh.cells).ravel()
    halves = np.flatnonzero(starts >= 0).astype(np.int32)
    keys = side_keys(starts[halves], ends[halves])
    order = np.argsort(keys)
    keys, halves = keys[order], halves[order]
    fresh = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=fresh[1:-1])
    firsts = np.flatnonzero(fresh)
    counts, firsts = np.diff(firsts), firsts[:-1]
    one, other = halves[firsts], halves[firsts + counts - 1]
    inner = counts > 1
    overlapping = (counts > 2) | (inner & (starts[one] == starts[other]))
    if overlapping.any():
        half = one[overlapping.argmax()]
        middle = mesh.vertices[[starts[half], ends[half]]].mean(axis=0)
        raise BadInput(f"the mesh folds: cells overlap along the side at {point_text(middle)}.")
    of_cells = np.full(starts.size, -1, np.int32)
    of_cells[halves] = np.cumsum(fresh[:-1], dtype=np.int32) - 1
    keys = keys[firsts]
    return Sides(
        ends=np.column_stack([(keys >> 32).astype(np.int32), keys.astype(np.int32)]),
        halves=np.column_stack(
            [np.minimum(one, other), np.where(inner, np.maximum(one, other), -1)]
        ),
        of_cells=of_cells.reshape(-1, 4),
    )


def find_sides(sides: Sides, pairs: Array) -> Array:
    """The side that joins each pair of vertices, or -1."""
    if not len(pairs):
        return np.empty(0, np.int64)
    keys = (sides.ends[:, 0].astype(np.int64) << 32) | sides.ends[:, 1]
    wanted = side_keys(pairs[:, 0], pairs[:, 1])
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[found] == wanted, found, -1)


def ends_of_halves(mesh: Mesh, halves: Array) -> Array:
    """The vertices (halves, 2) of half-sides, in the anticlockwise order of their cells."""
    cells, corners = mesh.cells[halves // 4], halves % 4
    rows = np.arange(len(halves))
    return np.column_stack([cells[rows, corners], following(cells)[rows, corners]])
