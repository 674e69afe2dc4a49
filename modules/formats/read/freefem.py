"""FreeFEM's .msh: three counts, then vertices, triangles and edges, each with a label."""

import re

from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read.numbers import TextCursor, as_integers, parse
from mefisto.modules.formats.read.raw_mesh import (
    EDGE,
    TRIANGLE,
    RawMesh,
    damaged_file_error,
    to_node_indices,
    volume_cells_error,
)


def read_text(text: str) -> RawMesh:
    """Read a FreeFEM mesh from its text. The labels become numbered groups."""
    numbers = TextCursor(parse(re.sub(r"#.*", "", text), 1), "the file")
    vertices, triangles, edges = numbers.integers(3).tolist()
    claimed = 3 * vertices + 4 * triangles + 3 * edges
    if numbers.left != claimed:
        if numbers.left == 4 * vertices + 5 * triangles + 4 * edges:
            raise volume_cells_error("FreeFEM's tetrahedra")
        if numbers.left == 4 * vertices + 4 * triangles + 3 * edges:
            raise BadInput("this is a FreeFEM surface in 3D. Save a mesh of the plane.")
        raise damaged_file_error(
            f"FreeFEM's {vertices} vertices, {triangles} triangles and {edges} edges take"
            f" {claimed} numbers, but there are {numbers.left}"
        )
    points = numbers.reals(vertices, 3)
    raw = RawMesh(points[:, :2])
    if not edges:
        raw.label_nodes(as_integers(points[:, 2]))
    for kind, count in (TRIANGLE, triangles), (EDGE, edges):
        rows = numbers.integers(count * (kind.nodes + 1)).reshape(count, kind.nodes + 1)
        raw.label(raw.add(kind, to_node_indices(1, rows[:, :-1], vertices)), rows[:, -1])
    return raw
