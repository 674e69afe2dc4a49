"""Cells by VTK's type numbers, as legacy VTK, VTU and XDMF files list them."""

import math

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.numbers import gather_rows
from mefisto.modules.formats.read.raw_mesh import (
    ElementType,
    RawMesh,
    damaged_file_error,
    group_by_label,
)

POLYVERTEX, POLYLINE, STRIP, POLYGON, PIXEL = 2, 4, 6, 7, 8
LAGRANGE_EDGE, LAGRANGE_TRIANGLE, LAGRANGE_QUAD = 68, 69, 70
KINDS = {
    1: raw_mesh.POINT,
    3: raw_mesh.EDGE,
    5: raw_mesh.TRIANGLE,
    PIXEL: raw_mesh.QUAD,
    9: raw_mesh.QUAD,
    21: raw_mesh.EDGE3,
    22: raw_mesh.TRIANGLE6,
    23: raw_mesh.QUAD8,
    28: raw_mesh.QUAD9,
    34: raw_mesh.TRIANGLE7,
    35: raw_mesh.EDGE4,
}
_VOLUMES = {*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42}
_VOLUMES |= {*range(71, 75), *range(78, 82)}
MAX_ORDER = 10


def is_label(name: str, values: Array) -> bool:
    """Test whether a cell array gives groups. VTK's own bookkeeping arrays do not."""
    return values.dtype.kind in "iu" and not name.startswith("vtk")


def add_cells(
    raw: RawMesh,
    types: Array,
    starts: Array,
    lengths: Array,
    nodes: Array,
    points: range,
) -> tuple[Array, Array]:
    """Add cells of VTK's types to a raw mesh.

    Cell i has `lengths[i]` of the `nodes` from `starts[i]`, which count among `points`. Returns the
    elements that were added, and the cell of each: a polyline makes several.
    """
    if len(types) != len(starts):
        raise damaged_file_error(f"it gives {len(types)} types for {len(starts)} cells")
    if ((starts < 0) | (lengths < 0) | (lengths > len(nodes) - starts)).any():
        raise damaged_file_error("its cells claim more nodes than it lists")
    places = raw.reserve(len(types))
    elements, cells = [places], [np.arange(len(types))]
    for code, of_type in group_by_label(types):
        for length, members in group_by_label(lengths[of_type]):
            chosen = of_type[members]
            if code == 0 or length == 0:  # an empty cell
                continue
            kind = _identify_kind(code, length)
            rows = gather_rows(nodes, starts[chosen], length)
            rows = points.start + raw_mesh.to_node_indices(0, rows, len(points))
            if code in (POLYVERTEX, POLYLINE):
                pieces = np.lib.stride_tricks.sliding_window_view(rows, kind.nodes, axis=1)
                elements.append(raw.add(kind, pieces.reshape(-1, kind.nodes)))
                cells.append(chosen.repeat(pieces.shape[1]))
            else:
                raw.add(kind, rows[:, _order_nodes(code, kind)], places[chosen])
    return np.concatenate(elements), np.concatenate(cells)


def _identify_kind(code: int, length: int) -> ElementType:
    """Find the element type with VTK's number and so many nodes, or refuse the cell."""
    if code in _VOLUMES:
        raise raw_mesh.volume_cells_error(f"VTK's type {code}")
    if code == POLYVERTEX:
        return raw_mesh.POINT
    if code == POLYLINE and length > 1:
        return raw_mesh.EDGE
    if code in KINDS:
        options = [KINDS[code]]
    elif code == POLYGON:
        options = [raw_mesh.TRIANGLE, raw_mesh.QUAD]
    elif code == LAGRANGE_EDGE:
        options = [ElementType(2, max(length - 1, 1), max(length, 2))]
    elif code == LAGRANGE_TRIANGLE:
        options = [ElementType(3, k, math.comb(k + 2, 2)) for k in range(1, MAX_ORDER + 1)]
        options.append(raw_mesh.TRIANGLE7)
    elif code == LAGRANGE_QUAD:
        options = [ElementType(4, k, (k + 1) ** 2) for k in range(1, MAX_ORDER + 1)]
    else:
        options = []
    for kind in options:
        if kind.nodes == length:
            return kind
    raise raw_mesh.unknown_type_error(f"{code} (in VTK's numbers) with {length} nodes")


def _order_nodes(code: int, kind: ElementType) -> list[int]:
    """List the columns that put a VTK cell's nodes in our order.

    A pixel lists its corners by rows; a Lagrange quad runs its last two sides backwards.
    """
    columns = [0, 1, 3, 2] if code == PIXEL else list(range(kind.nodes))
    if code == LAGRANGE_QUAD:
        within = kind.order - 1
        for start in 4 + 2 * within, 4 + 3 * within:
            columns[start : start + within] = columns[start : start + within][::-1]
    return columns
