"""What meshio leaves out of some formats: the names of groups, and signs that a file is partial."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.files import read_bytes
from mefisto.modules.formats.read.numbers import parse
from mefisto.modules.formats.read.raw_mesh import EDGE, RawMesh, damaged_file_error, to_node_indices
from mefisto.modules.formats.read.xml_tree import parse_xml, read_counts

_ZONES = {"su2": r"(?m)^[ \t]*NDIME[ \t]*=", "tecplot": r"(?im)^[ \t]*ZONE\b"}
_LAST_WORDS = {
    "permas": r"(?i)\$(FIN|EXIT COMPONENT|END STRUCTURE)\b",
    "netgen": r"\bendmesh\b",
    "mdpa": r"(?m)^[ \t]*End \w+\s*(//.*\s*)*\Z",
}
_POINT = r"\s*+(?:[-+]?(?>\d+\.?\d*|\.\d+)(?:\s++|(?=[,)]))){3,4}"
_TIN = rf"\s*TIN\s*\((?:\s*\(\s*\((?:{_POINT},){{3}}{_POINT}\)\s*\)\s*+,?)*+\s*\)\s*"
# PERMAS does not list the corners first, and meshio keeps its order. By the count of nodes:
_PERMAS_COLUMNS = {6: [0, 2, 4, 1, 3, 5], 9: [0, 2, 8, 6, 1, 5, 7, 3, 4]}
_MARKER = re.compile(r"(?m)^[ \t]*MARKER_TAG[ \t]*=(.*)")


def companions(path: Path) -> Iterator[Path]:
    """Give the files beside a DOLFIN mesh a.xml that may label its cells: a_NAME.xml."""
    return iter(sorted(path.parent.glob(f"{glob.escape(path.stem)}_*.[xX][mM][lL]")))


def prepare(module: str, text: str) -> str:
    """Refuse a text of which meshio would read only part, and give it in the form that it takes."""
    if module in _ZONES and len(re.findall(_ZONES[module], text)) > 1:
        raise BadInput("it has several zones, and only one can be read. Save the mesh as one zone.")
    if module in _LAST_WORDS and not re.search(_LAST_WORDS[module], text):
        raise damaged_file_error("its last section is not closed")
    if module == "dolfin":
        _check_dolfin(text)
        return re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    if module == "su2":  # meshio numbers the markers, and may give two the same number
        numbers = iter(range(1, len(text)))
        text = _MARKER.sub(lambda _: f"MARKER_TAG= {next(numbers)}", text)
        text = re.sub(r"(?m)^[ \t]*(\w+)[ \t]*=", r"\1=", re.sub(r"%.*", "", text))
    if module == "mdpa":
        tables = re.findall(r"(?s)Begin Nodes(.*?)End Nodes", re.sub(r"//.*", "", text))
        labels = parse(" ".join(tables))[::4]
        if len(tables) > 1 or (labels != 1 + np.arange(len(labels))).any():
            raise BadInput("meshio takes its nodes to be 1, 2, 3... in one table. Renumber them.")
    if module == "ply":
        text = re.sub(r"\bvertex_index\b", "vertex_indices", text, count=1)
    if module == "wkt" and not re.fullmatch(_TIN, text):  # or meshio's own search may never end
        raise damaged_file_error(
            "it is not one TIN of triangles, with x, y and z in plain decimals"
        )
    lines = (line.strip() for line in text.replace("\t", " ").split("\n"))
    return "".join(f"{line}\n" for line in lines if line)


def repair(module: str, path: Path, text: str, mesh: Any, raw: RawMesh) -> None:
    """Add to the raw mesh what meshio's `mesh` lacks of the file and its `text`."""
    if module == "su2":
        _name_su2_markers(text, raw)
    elif module == "netgen":
        _name_netgen_regions(mesh.field_data, raw)
    elif module == "dolfin":
        _label_dolfin_cells(path, raw)
    elif module == "exodus":
        _add_exodus_groups(path, raw)
    elif module == "permas":
        raw.blocks = [
            block._replace(nodes=block.nodes[:, _PERMAS_COLUMNS.get(block.kind.nodes, slice(None))])
            for block in raw.blocks
        ]
    elif module == "obj":
        raw.ending = "remove those nodes"
    elif module == "ply":
        claim = re.search(rb"element face (\d+)", read_bytes(path))
        if claim and int(claim[1]) != raw.count:
            raise damaged_file_error(f"it claims {int(claim[1])} faces but holds {raw.count}")
    elif module == "stl":
        content = read_bytes(path)
        if len(content) != 84 + 50 * raw.count and b"endsolid" not in content[-1000:].lower():
            raise damaged_file_error("it does not end with endsolid")


def _name_su2_markers(text: str, raw: RawMesh) -> None:
    """Give each marker its own name, or its number if it is named by one."""
    names = [name.partition("%")[0].strip() for name in _MARKER.findall(text)]
    claims = re.findall(r"(?m)^[ \t]*(NELEM|MARKER_ELEMS|NMARK)[ \t]*=\s*(\d+)", text)
    elements = sum(int(count) for key, count in claims if key != "NMARK")
    markers = [int(count) for key, count in claims if key == "NMARK"]
    listed = sum(key == "MARKER_ELEMS" for key, _ in claims)
    if elements != raw.count or not sum(markers) == len(names) == listed:
        raise damaged_file_error("it does not hold the elements and markers that it claims")
    numbered, raw.element_groups = raw.element_groups, {}
    for number, name in enumerate(names, 1):
        for members in numbered.get(("", number), []):
            if name.isdecimal():
                raw.group("", int(name), members)
            else:
                raw.group(name, None, members)


def _name_netgen_regions(regions: dict[str, Any], raw: RawMesh) -> None:
    """Add a named group for each of the `regions`, which give a label and a dimension."""
    dimensions = np.zeros(raw.count, int)
    for kind, _, elements in raw.blocks:
        dimensions[elements] = min(kind.corners - 1, 2)
    for name, (label, dimension) in regions.items():
        for members in raw.element_groups.get(("", label), []):
            raw.group(name, None, members[dimensions[members] == dimension])


def _check_dolfin(text: str) -> None:
    """Require every vertex and cell once, since meshio leaves a missing one undefined."""
    root = parse_xml(text.encode())
    if root.find(".//mesh") is None:
        raise BadInput("it has no <mesh>, so it is not a mesh in DOLFIN's XML.")
    for table in (*root.iter("vertices"), *root.iter("cells")):
        indices = sorted(read_counts(row, "index")[0] for row in table)
        if read_counts(table, "size") != [len(indices)] or indices != list(range(len(indices))):
            raise damaged_file_error(f"<{table.tag}> does not hold the entries that it claims")


def _label_dolfin_cells(path: Path, raw: RawMesh) -> None:
    """Take the labels of the first file beside the mesh that gives an integer for each cell."""
    for file in companions(path):
        with about(file.name):
            function = parse_xml(read_bytes(file)).find("mesh_function[@dim='2']")
            if function is None or function.get("type") not in ("int", "uint"):
                continue
            words = (f"{entity.get('index')} {entity.get('value')}" for entity in function)
            rows = parse(" ".join(words), whole=True).reshape(-1, 2)
            if np.array_equal(np.sort(rows[:, 0]), np.arange(raw.count)):
                raw.label(rows[:, 0], rows[:, 1])
                return


def _add_exodus_groups(path: Path, raw: RawMesh) -> None:
    """Add the element blocks, side sets and node sets, each by its name and its number."""
    import netCDF4

    raw.node_groups.clear()  # meshio gives only those with names, and not their numbers
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        arrays = file.variables
        # meshio takes the blocks as they are stored, but elements are numbered block by block.
        stored = [int(key[7:]) for key in arrays if key.startswith("connect")]
        blocks = dict(sorted(zip(stored, raw.blocks, strict=True)))
        for index, name, number in _list_exodus_sets(arrays, "eb"):
            if index in blocks:
                raw.group(name, number, blocks[index].elements)
        for index, name, number in _list_exodus_sets(arrays, "ns"):
            if f"node_ns{index}" in arrays:
                nodes = to_node_indices(1, arrays[f"node_ns{index}"][:], len(raw.coordinates))
                raw.group_nodes(name, number, nodes)
        corners = np.full((raw.count, 4), -1)
        first = 0
        for kind, nodes, _ in blocks.values():
            corners[first : first + len(nodes), : kind.corners] = nodes[:, : kind.corners]
            first += len(nodes)
        is_shell = any("SHELL" in arrays[f"connect{index}"].elem_type.upper() for index in blocks)
        skipped = 2 * (is_shell or len(file.dimensions["num_dim"]) == 3)
        for index, name, number in _list_exodus_sets(arrays, "ss"):
            if f"elem_ss{index}" in arrays:
                cells = corners[to_node_indices(1, arrays[f"elem_ss{index}"][:], len(corners))]
                ends = _find_ends(cells, arrays[f"side_ss{index}"][:] - 1, skipped, is_shell)
                raw.group(name, number, raw.add(EDGE, ends))


def _find_ends(cells: Array, sides: Array, skipped: int, is_shell: bool) -> Array:
    """Give the ends (count, 2) of a side of each cell (count, 4).

    A shell's first two sides are its faces, and are `skipped`. So are a triangle's in space.
    """
    corners = (cells >= 0).sum(axis=1)
    sides = sides - skipped * (is_shell | (corners == 3))
    rows = np.flatnonzero((sides >= 0) & (sides < corners) & (corners > 2))
    return np.column_stack(
        [cells[rows, sides[rows]], cells[rows, (sides + 1)[rows] % corners[rows]]]
    )


def _list_exodus_sets(arrays: Any, prefix: str) -> Iterator[tuple[int, str, int | None]]:
    """Give the index from 1, the name and the number of each block or set of one type."""
    numbers = arrays[f"{prefix}_prop1"][:].tolist() if f"{prefix}_prop1" in arrays else []
    letters = arrays[f"{prefix}_names"][:] if f"{prefix}_names" in arrays else []
    for index in range(max(len(numbers), len(letters))):
        name = letters[index].tobytes().partition(b"\0")[0] if index < len(letters) else b""
        number = numbers[index] if index < len(numbers) else None
        yield index + 1, name.decode(errors="replace").strip(), number
