"""FreeFEM's .msh: three counts, then vertices, triangles and edges, each with a label."""

import re

from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read.numbers import TextCursor, integers, parse
from mefisto.modules.formats.read.raw_mesh import (
    EDGE,
    TRIANGLE,
    Contents,
    counted_from,
    cut_off,
    solid,
)


def read_text(text: str) -> Contents:
    """Read a FreeFEM mesh from its text. The labels become numbered groups."""
    numbers = TextCursor(parse(re.sub(r"#.*", "", text), 1), "the file")
    vertices, triangles, edges = numbers.integers(3).tolist()
    claimed = 3 * vertices + 4 * triangles + 3 * edges
    if numbers.left != claimed:
        if numbers.left == 4 * vertices + 5 * triangles + 4 * edges:
            raise solid("FreeFEM's tetrahedra")
        if numbers.left == 4 * vertices + 4 * triangles + 3 * edges:
            raise BadInput("this is a FreeFEM surface in 3D. Save a mesh of the plane.")
        raise cut_off(
            f"FreeFEM's {vertices} vertices, {triangles} triangles and {edges} edges take"
            f" {claimed} numbers, but there are {numbers.left}"
        )
    points = numbers.reals(vertices, 3)
    raw = Contents(points[:, :2])
    if not edges:
        raw.label_nodes(integers(points[:, 2]))
    for kind, count in (TRIANGLE, triangles), (EDGE, edges):
        rows = numbers.integers(count * (kind.nodes + 1)).reshape(count, kind.nodes + 1)
        raw.label(raw.add(kind, counted_from(1, rows[:, :-1], vertices)), rows[:, -1])
    return raw
