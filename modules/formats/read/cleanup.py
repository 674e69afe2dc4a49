"""From a raw mesh to a mesh: each cell once and anticlockwise, and only its corners."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import CellGroup, Mesh
from mefisto.modules.formats.read.curved_edges import extract_bends
from mefisto.modules.formats.read.edge_groups import build_edge_groups, sort_unique
from mefisto.modules.formats.read.precision import estimate_precision
from mefisto.modules.formats.read.raw_mesh import ElementBlock, ElementType, RawMesh
from mefisto.modules.formats.read.truncation import require_no_lost_cells

FLATNESS = 1e-6  # the spread across the plane that counts as rounding, over the mesh's extent


def clean_raw_mesh(raw: RawMesh, file: str) -> Mesh:
    """Make a mesh of what a file holds: planar, oriented, and without repeats or unused nodes.

    Midside nodes become curved sides. `file` is the name that warnings give.
    """
    blocks = [
        part for block in _merge_surface_blocks(raw) for part in _split_collapsed_quads(block)
    ]
    if not blocks:
        raise BadInput(
            "the file has no triangles or quads. Mesh the surfaces; if the mesher saves only"
            " what is in a group, as Gmsh does, put them in one."
        )
    used = _mark_used(blocks, len(raw.coordinates))
    plane = _project_to_plane(raw.coordinates, used)
    written = plane if raw.written is None else raw.written
    corners = np.concatenate([block.nodes[:, :3] for block in blocks])
    precision = estimate_precision(written.compress(used, axis=0), plane, corners)
    if len(raw.pieces) > 1:
        from mefisto.modules.formats.read.pieces import join_pieces

        join_pieces(raw, plane, 1e-9 * np.ptp(plane[used], axis=0).max() + 3 * precision)
        blocks = [
            part for block in _merge_surface_blocks(raw) for part in _split_collapsed_quads(block)
        ]
        used = _mark_used(blocks, len(plane))

    cell_of = np.full(raw.count, -1, np.int32)
    for block in blocks:
        cell_of[block.elements] = 0
    surface = cell_of == 0
    cell_of[surface] = np.arange(np.count_nonzero(surface))
    cells = np.full((np.count_nonzero(surface), 4), -1, np.int32)
    for kind, nodes, elements in blocks:
        cells[cell_of[elements], : kind.corners] = _orient_anticlockwise(
            nodes[:, : kind.corners], plane
        )
    if raw.ending and not used.all():
        require_no_lost_cells(plane[~used], plane, cells, raw.ending)
    original = _find_first_copies(cells)
    kept = original == np.arange(len(cells))
    unrepeated = blocks
    if not kept.all():
        cells = cells[kept]
        unrepeated = [
            ElementBlock(kind, nodes[kept[cell_of[elements]]], elements[kept[cell_of[elements]]])
            for kind, nodes, elements in blocks
        ]
        cell_of[surface] = (np.cumsum(kept) - 1)[original]

    corner = np.zeros(len(plane) + 1, bool)
    corner[cells] = True
    corner[-1] = False
    vertex_of = np.where(corner, np.cumsum(corner, dtype=np.int32) - 1, -1)
    cell_groups = []
    for (name, number), parts in raw.element_groups.items():
        members = cell_of[np.concatenate(parts)]
        if (members >= 0).any():
            error = raw.element_errors.get(name, "")
            cell_groups.append(CellGroup(name, number, sort_unique(members[members >= 0]), error))
    return Mesh(
        vertices=plane.compress(corner[:-1], axis=0),
        cells=vertex_of.take(cells),
        cell_groups=tuple(cell_groups),
        edge_groups=build_edge_groups(raw, unrepeated, plane, used, vertex_of, file),
        bends=extract_bends(blocks, plane, used, vertex_of),
        precision=precision,
    )


def _mark_used(blocks: list[ElementBlock], count: int) -> Array:
    """Tell which of the `count` nodes belong to a cell."""
    used = np.zeros(count + 1, bool)  # the last is for absent nodes
    for block in blocks:
        used[block.nodes] = True
    return used[:-1]


def _merge_surface_blocks(raw: RawMesh) -> list[ElementBlock]:
    """Gather the triangles and quads into one block for each element type."""
    by_kind: dict[ElementType, list[ElementBlock]] = {}
    for block in raw.blocks:
        if block.kind.corners > 2:
            by_kind.setdefault(block.kind, []).append(block)
    return [
        ElementBlock(
            kind,
            np.concatenate([block.nodes for block in blocks]),
            np.concatenate([block.elements for block in blocks]),
        )
        for kind, blocks in by_kind.items()
    ]


def _split_collapsed_quads(block: ElementBlock) -> list[ElementBlock]:
    """Turn into triangles the quads that name one node at both ends of a side."""
    kind, nodes, elements = block
    if kind.corners == 3:
        return [block]
    collapsed = nodes[:, :4] == nodes[:, [1, 2, 3, 0]]
    if not collapsed.any():
        return [block]
    which = np.where(collapsed.any(axis=1), collapsed.argmax(axis=1), -1)
    parts = [ElementBlock(kind, nodes[which < 0], elements[which < 0])]
    within = kind.order - 1
    for lost in range(4):
        sides = [side for side in range(4) if side != lost]
        columns = sides + [4 + side * within + step for side in sides for step in range(within)]
        triangle = ElementType(3, kind.order, len(columns))
        parts.append(
            ElementBlock(triangle, nodes[which == lost][:, columns], elements[which == lost])
        )
    return [part for part in parts if len(part.nodes)]


def _project_to_plane(coordinates: Array, used: Array) -> Array:
    """Lay every node in the x-y plane. Those of the cells must share one z, one y or one x."""
    axes = [axis[used] for axis in coordinates.T]
    if not all((abs(axis) < 1e100).all() for axis in axes):
        raise BadInput("a node's coordinates are not finite numbers.")
    width, height, depth = [float(np.ptp(axis)) for axis in axes] + [0.0] * (3 - len(axes))
    if depth > FLATNESS * max(width, height):
        if min(width, height) <= FLATNESS * depth:
            return np.ascontiguousarray(coordinates[:, [0 if width > height else 1, 2]], float)
        raise BadInput(
            f"the mesh is not flat in the x-y, x-z or y-z plane: z runs from {axes[2].min():.8g} to"
            f" {axes[2].max():.8g}, and x and y vary too. Shells in 3D cannot be solved."
        )
    return np.ascontiguousarray(coordinates[:, :2], float)


def _orient_anticlockwise(corners: Array, plane: Array) -> Array:
    """Reverse the cells that run clockwise, and refuse one that repeats a node."""
    z = plane.view(np.complex128).ravel()
    a, b, c, d = (corners[:, column] for column in (0, 1, 2, -1))
    repeated = (a == b) | (b == c) | (a == c) | (a == d) | (b == d)
    if corners.shape[1] == 4:
        repeated |= c == d
    if repeated.any():
        middle = plane[corners[repeated.argmax()]].mean(axis=0)
        raise BadInput(f"the cell at {format_point(middle)} has no area: it repeats a node.")
    diagonals = z.take(c) - z.take(a), z.take(d) - z.take(b)
    clockwise = (diagonals[0].conj() * diagonals[1]).imag < 0
    if clockwise.any():
        corners = corners.copy()
        corners[clockwise, 1:] = corners[clockwise, :0:-1]
    return corners


def _find_first_copies(cells: Array) -> Array:
    """Find, for each cell, the first one with the same corners."""
    # A sum of scrambled corners does not depend on their order, and leaves few cells to compare.
    scrambled = np.arange(1, cells.max() + 3, dtype=np.uint64)
    for _ in range(2):
        scrambled *= np.uint64(0x9E3779B97F4A7C15)
        scrambled ^= scrambled >> np.uint64(29)
    sums = scrambled.take(cells[:, 0])
    for corner in cells.T[1:]:
        sums += scrambled.take(corner)
    ranked = np.sort(sums)
    original = np.arange(len(cells))
    if (ranked[1:] == ranked[:-1]).any():
        order = np.argsort(sums, kind="stable")
        fresh = np.concatenate([[True], ranked[1:] != ranked[:-1]])
        later, first = order[~fresh], order[fresh][np.cumsum(fresh)[~fresh] - 1]
        same = (np.sort(cells[later]) == np.sort(cells[first])).all(axis=1)
        original[later[same]] = first[same]
    return original
