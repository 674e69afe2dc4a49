"""Mesh topology: the sides, their half-edges and cells, and connected components."""

from functools import lru_cache

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides

KEY_BITS = 63


def next_corners(cells: Array) -> Array:
    """Return the next vertex anticlockwise from each corner of each cell; -1 for no corner."""
    after = np.roll(cells, -1, axis=1)
    triangles = cells[:, 3] < 0
    np.copyto(after[:, 2], cells[:, 0], where=triangles)
    np.copyto(after[:, 3], -1, where=triangles)
    return after


def side_keys(first: Array, second: Array) -> Array:
    """Encode each pair of vertices as one integer, whichever comes first."""
    keys: Array = np.minimum(first, second).astype(np.int64) << 32
    keys |= np.maximum(first, second)
    return keys


def build_sides(mesh: Mesh) -> Sides:
    """Build a mesh's table of sides, or raise BadInput if cells overlap along one."""
    sides, overlap = _build_sides_cached(mesh.cells.tobytes())
    if len(overlap):
        middle = mesh.vertices[overlap[0]].mean(axis=0)
        raise BadInput(f"the mesh folds: cells overlap along the side at {format_point(middle)}.")
    return sides


@lru_cache(1)
def _build_sides_cached(content: bytes) -> tuple[Sides, Array]:
    """Build the sides from the cells' bytes, and list the ends of those where cells overlap.

    The last result is kept, since the `points` stage asks for what `mesh` has checked.
    """
    cells = np.frombuffer(content, np.int32).reshape(-1, 4)
    starts, ends = cells.ravel(), next_corners(cells).ravel()
    halves = np.flatnonzero(starts >= 0).astype(np.int32)
    halves, is_first = _sort_half_edges(starts.take(halves), ends.take(halves), halves)
    firsts = np.flatnonzero(is_first).astype(np.int32)
    counts, one, other = np.diff(firsts), halves.take(firsts[:-1]), halves.take(firsts[1:] - 1)
    inner, start, end = counts > 1, starts.take(one), ends.take(one)
    overlapping = (counts > 2) | (inner & (start == starts.take(other)))
    of_cells = np.full(starts.size, -1, np.int32)
    of_cells[halves] = np.cumsum(is_first[:-1], dtype=np.int32) - 1
    sides = Sides(
        ends=np.column_stack([np.minimum(start, end), np.maximum(start, end)]),
        halves=np.column_stack([one, np.where(inner, other, -1)]),
        of_cells=of_cells.reshape(-1, 4),
    )
    return sides, sides.ends[np.flatnonzero(overlapping)]


def _sort_half_edges(starts: Array, ends: Array, halves: Array) -> tuple[Array, Array]:
    """Sort rising half-edges by side, and flag where each side begins and where the last ends.

    Where a side and its half fit one integer, that is sorted in place: an `argsort` takes twice
    the time, and its arrays are fresh memory.
    """
    vertex_bits, half_bits = (
        int(numbers.max(initial=0)).bit_length() for numbers in (starts, halves)
    )
    keys = np.minimum(starts, ends).astype(np.int64)
    keys <<= vertex_bits
    keys |= np.maximum(starts, ends)
    if 2 * vertex_bits + half_bits <= KEY_BITS:
        keys <<= half_bits
        keys |= halves
        keys.sort()
        halves = keys.astype(np.int32) & np.int32((1 << half_bits) - 1)
        keys >>= half_bits
    else:
        order = np.argsort(keys, kind="stable")
        keys, halves = keys[order], halves[order]
    is_first = np.ones(len(keys) + 1, bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:-1])
    return halves, is_first


def is_boundary_side(sides: Sides) -> Array:
    """Tell which sides belong to one cell only."""
    return np.asarray(sides.halves[:, 1] < 0)


def find_sides(sides: Sides, pairs: Array) -> Array:
    """Find the side that joins each pair of vertices, or -1."""
    if not len(pairs):
        return np.empty(0, np.int64)
    keys = (sides.ends[:, 0].astype(np.int64) << 32) | sides.ends[:, 1]
    wanted = side_keys(pairs[:, 0], pairs[:, 1])
    rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def half_edge_ends(mesh: Mesh, halves: Array) -> Array:
    """Return the vertices (halves, 2) of half-edges, in the anticlockwise order of their cells."""
    cells, corners = mesh.cells[halves // 4], halves % 4
    rows = np.arange(len(halves))
    return np.column_stack([cells[rows, corners], next_corners(cells)[rows, corners]])


def connected_components(count: int, first: Array, second: Array) -> Array:
    """Label each of `count` items with the lowest one that the links (first, second) join it to.

    Each round hangs every tree on its lowest neighbour (Shiloach and Vishkin). SciPy's routine
    takes longer to import than this takes on a million links.
    """
    root = np.arange(count, dtype=np.int32)
    while (apart := first != second).any():
        first, second = first[apart], second[apart]
        high = np.maximum(first, second)
        np.minimum.at(root, high, np.minimum(first, second).astype(np.int32))
        while ((above := root.take(root)) != root).any():
            root = above
        first, second = root.take(first), root.take(second)
    return root
