"""I-DEAS' universal file (.unv), which Salome, Gmsh and NX write: numbered datasets between -1s."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.files import read_text
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.numbers import as_integers, parse
from mefisto.modules.formats.read.raw_mesh import (
    ElementType,
    FileNumbering,
    RawMesh,
    damaged_file_error,
)

_DELIMITER = re.compile(r"\n[ \t]*-1[ \t]*(?=\n)")
# For each dataset of elements: the numbers in an element's header, and in a beam's second line.
_ELEMENT_LAYOUTS = {2412: (6, 3), 780: (8, 5), 71: (7, 0)}
# For each dataset of groups: the numbers that each member takes.
_MEMBER_WIDTHS = {752: 2, 2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
_NODE, _ELEMENT = 7, 8  # the types of a group's members
_EDGES = {2: raw_mesh.EDGE, 3: raw_mesh.EDGE3, 4: raw_mesh.EDGE4}
_SURFACES = {
    3: raw_mesh.TRIANGLE,
    4: raw_mesh.QUAD,
    6: raw_mesh.TRIANGLE6,
    7: raw_mesh.TRIANGLE7,
    8: raw_mesh.QUAD8,
    9: raw_mesh.QUAD9,
    12: ElementType(4, 3, 12),
}


def read(path: Path) -> RawMesh:
    """Read the nodes, the elements and the groups. Units are not converted."""
    datasets = list(_split_datasets(read_text(path)))
    tables = [np.empty((0, 7))]
    for number, line, body in datasets:
        if number in (2411, 781, 15):
            values = parse(body, line)
            if len(values) % 7:
                raise damaged_file_error(
                    f"line {line}: each node must give 4 integers and 3 coordinates"
                )
            tables.append(values.reshape(-1, 7))
    table = np.concatenate(tables)
    raw, nodes = RawMesh(table[:, 4:]), FileNumbering(as_integers(table[:, 0]), "node")

    labels: list[int] = []
    for number, line, body in datasets:
        if number in _ELEMENT_LAYOUTS:
            values = parse(body, line, whole=True)
            labels += _add_elements(raw, nodes, values, *_ELEMENT_LAYOUTS[number])
    elements = FileNumbering(np.array(labels, np.int64), "element")
    for number, line, body in datasets:
        if number in _MEMBER_WIDTHS:
            for name, label, members in _split_groups(body, line, _MEMBER_WIDTHS[number]):
                with about(f"the group {excerpt(name)}"):
                    raw.group(name, label, elements(members[members[:, 0] == _ELEMENT, 1]))
                    if (members[:, 0] == _NODE).any():
                        raw.group_nodes(name, label, nodes(members[members[:, 0] == _NODE, 1]))
    return raw


def _split_datasets(text: str) -> Iterator[tuple[int, int, str]]:
    """Give each dataset's number, the line at which its records begin, and their text."""
    parts = _DELIMITER.split(f"\n{text}\n")
    if len(parts) == 1:
        raise BadInput("it has no dataset between lines of -1, so it is not an I-DEAS file.")
    if len(parts) % 2 == 0 or parts[-1].strip(" \t\n\x1a"):
        raise damaged_file_error("its last dataset is not closed by -1")
    line = 0
    for index, part in enumerate(parts):
        if index % 2:
            header = re.match(r"\s*(\d{1,9}).*\n?", part)
            if not header:
                raise damaged_file_error(f"line {line}: a dataset has no number")
            yield int(header[1]), line + header[0].count("\n"), part[header.end() :]
        line += part.count("\n") + 1


def _add_elements(
    raw: RawMesh, nodes: FileNumbering, values: Array, header: int, beam_line: int
) -> list[int]:
    """Add the elements of a dataset, and give their labels in order."""
    numbers, position = values.tolist(), 0
    labels: list[int] = []
    starts: defaultdict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    while position + header <= len(numbers):
        descriptor, count = numbers[position + 1 + (header == 7)], numbers[position + header - 1]
        if count < 1:
            break
        start = position + header + (beam_line if descriptor < 40 else 0)
        starts[descriptor, count].append((len(labels), start))
        labels.append(numbers[position])
        position = start + count
    if position != len(numbers):
        raise damaged_file_error("its elements do not have the nodes that they claim")
    places = raw.reserve(len(labels))
    for (descriptor, count), records in starts.items():
        if kind := _identify_kind(descriptor, count):
            ranks, firsts = np.array(records).T
            raw.add(kind, nodes(values[firsts[:, None] + _order_nodes(kind)]), places[ranks])
    return labels


def _identify_kind(descriptor: int, count: int) -> ElementType | None:
    """Give the kind of an element with `count` nodes, or None for a spring, a mass and the like."""
    if 100 < descriptor < 120:
        raise raw_mesh.volume_cells_error(f"I-DEAS' type {descriptor}")
    if descriptor < 40 or descriptor in (171, 172):  # beams and axisymmetric shells
        kind = _EDGES.get(count)
    elif descriptor < 100:
        kind = ElementType(3, 3, 9) if (descriptor % 10, count) == (3, 9) else _SURFACES.get(count)
    else:
        return None
    if kind is None:
        raise raw_mesh.unknown_type_error(f"{descriptor} (in I-DEAS' numbers) with {count} nodes")
    return kind


def _order_nodes(kind: ElementType) -> Array:
    """Give the columns that put the corners first: I-DEAS lists nodes as it meets them."""
    outline = np.arange(kind.nodes if kind.corners == 2 else kind.corners * kind.order)
    is_corner = outline % kind.order == 0
    inner = np.arange(len(outline), kind.nodes)
    return np.concatenate([outline[is_corner], outline[~is_corner], inner])


def _split_groups(body: str, line: int, width: int) -> Iterator[tuple[str, int, Array]]:
    """Give each group's name, its number, and its members (count, 2) as types and labels."""
    records = [
        (line + offset, text) for offset, text in enumerate(body.split("\n")) if text.strip()
    ]
    position = 0
    while position < len(records):
        line, text = records[position]
        header = parse(text, line, whole=True).tolist()
        if len(header) < 6 or header[-1] < 0 or position + 1 == len(records):
            raise damaged_file_error(f"line {line} does not begin a group")
        name, count = records[position + 1][1].strip(), header[-1]
        end = position + 2 + -(-count * width // 8)  # a line holds 8 numbers
        rows = "\n".join(text for _, text in records[position + 2 : end])
        members = parse(rows, line + 2, whole=True)
        if len(members) != count * width:
            raise damaged_file_error(
                f"the group {excerpt(name)} does not have the {count} members it claims"
            )
        yield name, header[0], members.reshape(count, width)[:, :2]
        position = end
