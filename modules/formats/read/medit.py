"""Medit's .mesh: keywords, each with a count and rows that end in a reference."""

import re
from pathlib import Path

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import read_text
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.numbers import TextCursor, as_integers, parse
from mefisto.modules.formats.read.raw_mesh import (
    ElementType,
    RawMesh,
    damaged_file_error,
    to_node_indices,
)

KINDS = {
    "edges": raw_mesh.EDGE,
    "edgesp2": raw_mesh.EDGE3,
    "triangles": raw_mesh.TRIANGLE,
    "trianglesp2": raw_mesh.TRIANGLE6,
    "quadrilaterals": raw_mesh.QUAD,
    "quadrangles": raw_mesh.QUAD,
    "quadrilateralsq2": raw_mesh.QUAD9,
}
_QUADRATIC = {
    raw_mesh.EDGE: (raw_mesh.EDGE3,),
    raw_mesh.TRIANGLE: (raw_mesh.TRIANGLE6,),
    raw_mesh.QUAD: (raw_mesh.QUAD8, raw_mesh.QUAD9),
}
_VOLUMES = ("tetrahedra", "hexahedra", "prisms", "pyramids", "pentahedra", "polyhedra")
_OTHER_CELLS = r"(edges|triangles|quadrilaterals)[pq]\d.*|polygons"


def read(path: Path) -> RawMesh:
    """Read a Medit mesh. The references become numbered groups."""
    text = re.sub(r'#.*|"[^"\n]*"', "", read_text(path))
    before, *parts = re.split(r"([A-Za-z]{3}\w*)", text)
    keywords = [keyword.lower() for keyword in parts[::2]]
    if "dimension" not in keywords or "vertices" not in keywords or keywords[0] == "mfem":
        raise BadInput("it is not a whole Medit mesh, with its Dimension and Vertices.")
    raw, dimension, line = RawMesh(), 0, 1 + before.count("\n")
    for keyword, written, body in zip(keywords, parts[::2], parts[1::2], strict=True):
        if keyword == "end":
            break
        if keyword in ("dimension", "vertices") or keyword in KINDS:
            numbers = TextCursor(
                parse(body, line, keyword != "vertices"), f"line {line}: {written}"
            )
            count = numbers.integer()
            if keyword == "dimension":
                dimension = count
            elif keyword == "vertices":
                if dimension not in (2, 3) or len(raw.coordinates):
                    raise BadInput(f"line {line}: Vertices must come once, after Dimension 2 or 3.")
                points = numbers.reals(count, dimension + 1)
                raw.coordinates = points[:, :-1]
                if not any(other in ("edges", "edgesp2") for other in keywords):
                    raw.label_nodes(as_integers(points[:, -1]))
            else:
                kind = _identify_kind(keyword, body, count, numbers.left)
                width = kind.nodes + 1
                rows = numbers.integers(count * width).reshape(count, width)
                nodes = to_node_indices(1, rows[:, :-1], len(raw.coordinates))
                raw.label(raw.add(kind, nodes), rows[:, -1])
            numbers.finish()
        elif body.split(maxsplit=1)[:1] != ["0"]:
            if keyword.startswith(_VOLUMES):
                raise raw_mesh.volume_cells_error(written[:40])
            if re.fullmatch(_OTHER_CELLS, keyword):
                raise raw_mesh.unknown_type_error(written[:40])
        line += body.count("\n")
    else:  # some tools write no End
        if keywords[-1] not in KINDS:
            raise damaged_file_error(f"it stops in {excerpt(parts[-2])}, with no End")
        raw.ending = "end it with End"
    return raw


def _identify_kind(keyword: str, body: str, count: int, numbers: int) -> ElementType:
    """Tell the kind of `count` elements. Gmsh lists quadratic ones under the plain keywords."""
    for kind in _QUADRATIC.get(KINDS[keyword], ()):
        if numbers == count * (kind.nodes + 1) > 0:
            last_row = body.rstrip().rpartition("\n")[2]
            if len(last_row.split()) == kind.nodes + 1:
                return kind
    return KINDS[keyword]
