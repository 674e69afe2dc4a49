"""Point location for millions of points, as when a field is read onto another mesh.

Points come cell by cell, so each is close to the one before: a walk from that one's cell takes a
step or two. Where the walk fails, a tree of boxes over the cells, in Morton's order, is searched.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.elements import reference
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.search.box_tree import build_box_tree
from mefisto.modules.geometry.search.locate import bounding_boxes, invert_mapping
from mefisto.modules.runtime.jit import compiled

# Of a side's length: how far outside a point may be. Two meshes of one curved outline differ so.
MAX_OVERSHOOT = 0.05
MAX_WALK_STEPS = 24
LEAF_LEVELS = 3  # the lowest levels of the tree, whose cells are searched one by one
LEAF_SIZE = 1 << LEAF_LEVELS


class BulkLocator:
    """A mesh's neighbour table and bounding box tree, for locating many points."""

    def __init__(self, cells: MappedCells) -> None:
        self.cells, mesh, sides = cells, cells.mesh, cells.points.sides
        halves = sides.halves[sides.of_cells] >> 2
        others = np.where(
            halves[..., 0] == np.arange(len(halves))[:, None], halves[..., 1], halves[..., 0]
        )
        self.neighbours = np.ascontiguousarray(others, np.int32)
        low, high = bounding_boxes(cells, np.arange(len(mesh.cells)), 2 * MAX_OVERSHOOT)
        self.allowed = np.zeros(len(mesh.cells))
        for batch in cells.points.batches:
            self.allowed[batch.cells[batch.curved]] = 1.5 * abs(batch.bulges).max(
                axis=(1, 2), initial=0
            )
        depth = max(LEAF_LEVELS, (len(mesh.cells) - 1).bit_length())
        order, levels = build_box_tree(np.vstack([low, -high]), depth)
        self.order = order.astype(np.int32)
        # Node k has the children 2k and 2k + 1. A box is its lowest corner, and minus its highest.
        self.boxes = np.full((2 << depth - LEAF_LEVELS, 4), np.inf)
        for height, level in enumerate(levels[:-LEAF_LEVELS]):
            self.boxes[1 << height :][: level.shape[1]] = level.T

    def find(self, points: Array) -> tuple[Array, Array]:
        """Return the cell of each point, or -1, and its reference coordinates (points, 2)."""
        mesh, owners = self.cells.mesh, np.empty(len(points), np.int32)
        local, points = np.zeros((len(points), 2)), np.ascontiguousarray(points)
        _walk_and_search(
            mesh.vertices,
            mesh.cells,
            self.neighbours,
            self.boxes,
            self.order,
            self.allowed,
            points,
            owners,
            local,
            np.empty(64, np.int64),
        )
        nonaffine = np.flatnonzero(
            (owners >= 0) & ((mesh.cells[owners, 3] >= 0) | (self.allowed[owners] > 0))
        )
        side = self._invert(points, nonaffine, owners, local)
        across = self.neighbours[
            owners[nonaffine], side
        ]  # beyond a curved side, though not its chord
        moved = (side >= 0) & (across >= 0)
        owners[nonaffine[moved]] = across[moved]
        self._invert(points, nonaffine[moved], owners, local)
        return owners, local

    def _invert(self, points: Array, chosen: Array, owners: Array, local: Array) -> Array:
        """Invert the chosen points' cell maps into `local`. Return the side each is past, or -1."""
        beyond = np.full(len(chosen), -1)
        for batch, rows, members in self.cells.split(owners[chosen]):
            start = np.tile(reference.centre(batch.shape), (len(rows), 1, 1))
            pulled, inside = invert_mapping(
                self.cells.mapping(batch, rows, start), points[chosen[members]]
            )
            local[chosen[members]], (s, t) = pulled, pulled.T
            depths = [t, 1 - s - t, s] if CORNERS[batch.shape] == 3 else [t, 1 - s, 1 - t, s]
            beyond[members] = np.where(inside, -1, np.argmin(depths, axis=0))
        return beyond


@compiled
def _find_exit_side(
    vertices: Array, cells: Array, cell: int, x: float, y: float, allowed: float
) -> tuple[int, float]:
    """Find the side that a point is most beyond, and by how many of its lengths, less `allowed`."""
    count, side, farthest = 3 if cells[cell, 3] < 0 else 4, 0, -np.inf
    for k in range(count):
        a, b = cells[cell, k], cells[cell, k + 1 if k + 1 < count else 0]
        dx, dy = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
        square = dx * dx + dy * dy
        beyond = dy * (x - vertices[a, 0]) - dx * (y - vertices[a, 1])
        beyond = (beyond - allowed * np.sqrt(square) if allowed else beyond) / square
        if beyond > farthest:
            side, farthest = k, beyond
    return side, farthest


@compiled
def _walk_and_search(
    vertices: Array,
    cells: Array,
    neighbours: Array,
    boxes: Array,
    order: Array,
    allowed: Array,
    points: Array,
    owners: Array,
    local: Array,
    stack: Array,
) -> None:
    """Fill `owners` with each point's cell or -1, by a walk or else by the box tree.

    `local` gets the reference coordinates, as if every cell were a straight triangle.
    """
    leaves, last = len(boxes) // 2, 0
    for index in range(len(points)):
        x, y, cell, best = points[index, 0], points[index, 1], last, -1
        for _ in range(MAX_WALK_STEPS):
            side, beyond = _find_exit_side(vertices, cells, cell, x, y, 0.0)
            if beyond <= 1e-12:
                best = cell
                break
            cell = neighbours[cell, side]
            if cell < 0 or beyond > MAX_WALK_STEPS:
                break
        stack[0], top, least = 1, int(best < 0), np.inf
        while top and least > 0:
            top -= 1
            node = stack[top]
            if (
                x < boxes[node, 0]
                or y < boxes[node, 1]
                or -x < boxes[node, 2]
                or -y < boxes[node, 3]
            ):
                continue
            if node < leaves:
                stack[top], stack[top + 1], top = 2 * node, 2 * node + 1, top + 2
                continue
            for k in range(
                (node - leaves) * LEAF_SIZE, min((node - leaves + 1) * LEAF_SIZE, len(order))
            ):
                beyond = _find_exit_side(vertices, cells, order[k], x, y, 0.0)[1]
                if (
                    beyond < least
                    and _find_exit_side(vertices, cells, order[k], x, y, allowed[order[k]])[1]
                    <= MAX_OVERSHOOT
                ):
                    best, least = order[k], beyond
        owners[index] = best
        if best >= 0:
            last, a, b, c = best, cells[best, 0], cells[best, 1], cells[best, 2]
            bx, by = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
            cx, cy = vertices[c, 0] - vertices[a, 0], vertices[c, 1] - vertices[a, 1]
            x, y, area = x - vertices[a, 0], y - vertices[a, 1], bx * cy - by * cx
            local[index, 0], local[index, 1] = (x * cy - y * cx) / area, (bx * y - by * x) / area
