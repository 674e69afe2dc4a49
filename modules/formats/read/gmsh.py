"""Gmsh's .msh, versions 1, 2, 4.0 and 4.1, as text or binary. Physical groups are the groups."""

import re
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import decode_text, read_bytes
from mefisto.modules.formats.read import freefem
from mefisto.modules.formats.read.gmsh_sections import GmshSection, read_sections
from mefisto.modules.formats.read.numbers import (
    BinaryCursor,
    Cursor,
    as_integers,
    find_record_run,
    gather_rows,
    parse_lines,
)
from mefisto.modules.formats.read.raw_mesh import (
    POINT,
    ElementType,
    FileNumbering,
    RawMesh,
    damaged_file_error,
    group_by_label,
    unknown_type_error,
    volume_cells_error,
)

# Gmsh's type numbers by order, from 1 to 10. "Hollow" cells have no inner nodes.
_EDGES = (1, 8, 26, 27, 28, 62, 63, 64, 65, 66)
_TRIANGLES = (2, 9, 21, 23, 25, 42, 43, 44, 45, 46)
_QUADS = (3, 10, 36, 37, 38, 47, 48, 49, 50, 51)
_HOLLOW_TRIANGLES = (2, 9, 20, 22, 24, 52, 53, 54, 55, 56)
_HOLLOW_QUADS = (3, 16, 39, 40, 41, 57, 58, 59, 60, 61)
KINDS = {
    15: POINT,
    **{code: ElementType(2, k, k + 1) for k, code in enumerate(_EDGES, 1)},
    **{code: ElementType(3, k, (k + 1) * (k + 2) // 2) for k, code in enumerate(_TRIANGLES, 1)},
    **{code: ElementType(4, k, (k + 1) ** 2) for k, code in enumerate(_QUADS, 1)},
    **{code: ElementType(3, k, 3 * k) for k, code in enumerate(_HOLLOW_TRIANGLES, 1)},
    **{code: ElementType(4, k, 4 * k) for k, code in enumerate(_HOLLOW_QUADS, 1)},
}
_VOLUMES = {*range(4, 8), *range(11, 15), 17, 18, 19, *range(29, 34), *range(71, 76)}
_VOLUMES |= {*range(79, 84), *range(90, 133), 137}


def read(path: Path) -> RawMesh:
    """Read a .msh file: Gmsh's, or FreeFEM's if it begins with numbers."""
    content = read_bytes(path)
    start = decode_text(content[:4096]).lstrip()
    if "$" not in start and (start[:1].isdigit() or start[:1] == "#"):
        return freefem.read_text(decode_text(content))
    version, sections = read_sections(content)
    file = _GmshFile(version)
    readers = {"physicalnames": file.read_names}
    if version == "1":
        readers |= {"nod": file.read_nodes_v2, "elm": file.read_elements_v2}
    elif version == "2":
        readers |= {"nodes": file.read_nodes_v2, "parametricnodes": file.read_nodes_v2}
        readers |= {"elements": file.read_elements_v2}
    else:
        readers |= {"nodes": file.read_nodes_v4, "elements": file.read_elements_v4}
        readers |= {"entities": file.read_entities, "partitionedentities": file.read_entities}
    for section in sections:
        if section.name.lower() in readers:
            readers[section.name.lower()](section)
    if all(section.name.lower() not in ("elements", "elm") for section in sections):
        raise damaged_file_error("there is no $Elements section")
    if 0 < len(file.parts_met) < file.parts:
        raise BadInput(
            f"it holds only {len(file.parts_met)} of the mesh's {file.parts} parts. Save them in "
            "one file, with Mesh.PartitionSplitMeshFiles = 0; or, to solve this part alone, save "
            "it in version 2.2."
        )
    return file.build_raw_mesh()


def _identify_kind(code: int) -> ElementType:
    """Look up the element type with Gmsh's number, and refuse volumes and unknown types."""
    if code not in KINDS:
        raise (
            volume_cells_error(f"Gmsh's type {code}")
            if code in _VOLUMES
            else unknown_type_error(str(code))
        )
    return KINDS[code]


class _GmshFile:
    """A collector of the sections, which may come in any order and more than once."""

    def __init__(self, version: str) -> None:
        self.version = version
        self.raw = RawMesh()  # its blocks hold the nodes' tags until all nodes are known
        self.tags: list[Array] = [np.empty(0, np.int64)]
        self.coordinates: list[Array] = [np.empty((0, 3))]
        self.name_of: dict[tuple[int, int], str] = {}  # by dimension and physical tag
        self.physical: dict[tuple[int, int], list[Array]] = {}  # elements, likewise
        self.groups_of: dict[tuple[int, int], list[int]] = {}  # by dimension and entity
        self.elements_of: list[tuple[tuple[int, int], Array]] = []  # likewise
        self.parts = 0
        self.parts_met: set[int] = set()

    def build_raw_mesh(self) -> RawMesh:
        """Resolve the node tags and the physical groups, once all the sections are read."""
        raw = self.raw
        numbering = FileNumbering(np.concatenate(self.tags), "node")
        raw.coordinates = np.concatenate(self.coordinates)
        raw.blocks = [block._replace(nodes=numbering(block.nodes)) for block in raw.blocks]
        for entity, elements in self.elements_of:
            for tag in self.groups_of.get(entity, []):
                self.physical.setdefault((entity[0], abs(tag)), []).append(elements)
        for key, parts in sorted(self.physical.items()):
            raw.group(self.name_of.get(key, ""), key[1], np.concatenate(parts))
        return raw

    def read_names(self, section: GmshSection) -> None:
        """Read $PhysicalNames."""
        lines = [line.strip() for line in section.text().split("\n") if line.strip()]
        for line in lines[1:]:
            match = re.fullmatch(r"(\d)\s+-?(\d{1,18})\s+(.*)", line)
            if not match:
                raise BadInput(f'{excerpt(line)} in $PhysicalNames is not: dimension tag "name".')
            self.name_of[int(match[1]), int(match[2])] = match[3].strip('"“”')

    def read_nodes_v2(self, section: GmshSection) -> None:
        """Read the nodes of version 1 or 2."""
        count, body = section.split_count()
        if isinstance(body, BinaryCursor):
            if section.name.lower() != "nodes":
                raise BadInput("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
            records = body.take(count, "i4,(3,)f8")
            section.finish(body)
            tags, coordinates = records["f0"], records["f1"]
        else:
            values, starts, lengths = parse_lines(body, section.line)
            section.require_count(count, len(starts), "nodes")
            wrong = lengths < 4 if section.name.lower() == "parametricnodes" else lengths != 4
            section.require_lines(wrong, "a node's number, x, y and z")
            tags, coordinates = values[starts], gather_rows(values, starts + 1, 3)
        self.tags.append(as_integers(tags))
        self.coordinates.append(coordinates)

    def read_elements_v2(self, section: GmshSection) -> None:
        """Read the elements of version 1 or 2, with their physical tags."""
        count, body = section.split_count()
        if isinstance(body, BinaryCursor):
            values, codes, tag_counts, firsts = _read_binary_elements(body, section)
            section.require_count(count, len(codes), "elements")
        else:
            values, starts, lengths = parse_lines(body, section.line, whole=True)
            section.require_count(count, len(starts), "elements")
            section.require_lines(lengths < 4, "an element's number, type, tags and nodes")
            codes, tag_counts, firsts = values[starts + 1], values[starts + 2], starts + 3
            if self.version == "1":  # the physical group, the entity and the count of nodes
                tag_counts, firsts = np.full(len(codes), 3), starts + 2
            wrong, leading = tag_counts < 0, firsts - starts + tag_counts
            for code, rows in group_by_label(codes):
                wrong[rows] |= lengths[rows] != leading[rows] + _identify_kind(code).nodes
            section.require_lines(wrong, "as many nodes as its type of element has")
        places = self.raw.reserve(len(codes))
        for code, rows in group_by_label(codes):
            kind, first, tags = _identify_kind(code), firsts[rows], tag_counts[rows]
            elements = self.raw.add(
                kind, gather_rows(values, first + tags, kind.nodes), places[rows]
            )
            for tag, members in group_by_label(np.where(tags > 0, abs(values[first]), 0)):
                if tag:
                    key = min(kind.corners - 1, 2), tag
                    self.physical.setdefault(key, []).append(elements[members])

    def read_entities(self, section: GmshSection) -> None:
        """Read the physical groups of each entity of version 4, partitioned or not."""
        numbers, size = section.numbers(), section.size
        partitioned = section.name.lower() != "entities"
        if partitioned:
            self.parts = numbers.integer(size)
            numbers.take(2 * numbers.integer(size), "i4")  # ghost entities
        for dimension, count in enumerate(numbers.integers(4, size).tolist()):
            for _ in range(count):
                tag, parent_dimension = numbers.integer(), dimension
                if partitioned:
                    parent_dimension = int(numbers.integers(2)[0])
                    parts = numbers.integers(numbers.integer(size)).tolist()
                    self.parts_met.update(parts if dimension == 2 else [])
                numbers.take(6 if dimension or self.version == "4.0" else 3, "f8")
                groups = numbers.integers(numbers.integer(size)).tolist()
                if dimension:
                    numbers.take(numbers.integer(size), "i4")
                # A seam between partitions bears the groups of the surface that it cuts.
                if parent_dimension == dimension:
                    self.groups_of[dimension, tag] = groups
        section.finish(numbers)

    def read_nodes_v4(self, section: GmshSection) -> None:
        """Read the blocks of nodes of version 4."""
        numbers, size = section.numbers(), section.size
        blocks, claimed = numbers.integers(2 if self.version == "4.0" else 4, size).tolist()[:2]
        total = 0
        for _ in range(blocks):
            dimension, _, parametric, count = self._read_block_header(numbers, section)
            width = 3 + dimension * bool(parametric)
            if self.version == "4.1":
                tags, coordinates = numbers.integers(count, size), numbers.reals(count, width)
            elif isinstance(numbers, BinaryCursor):
                records = numbers.take(count, f"i4,({width},)f8")
                tags, coordinates = records["f0"], records["f1"]
            else:
                rows = numbers.reals(count, 1 + width)
                tags, coordinates = rows[:, 0], rows[:, 1:]
            self.tags.append(as_integers(tags))
            self.coordinates.append(coordinates[:, :3])
            total += count
        section.require_count(claimed, total, "nodes")
        section.finish(numbers)

    def read_elements_v4(self, section: GmshSection) -> None:
        """Read the blocks of elements of version 4, noting the entity of each."""
        numbers, size = section.numbers(whole=True), section.size
        blocks, claimed = numbers.integers(2 if self.version == "4.0" else 4, size).tolist()[:2]
        total, tag = 0, "i4" if self.version == "4.0" else size
        for _ in range(blocks):
            dimension, entity, code, count = self._read_block_header(numbers, section)
            kind = _identify_kind(code)
            rows = numbers.integers(count * (1 + kind.nodes), tag).reshape(count, 1 + kind.nodes)
            self.elements_of.append(((dimension, entity), self.raw.add(kind, rows[:, 1:])))
            total += count
        section.require_count(claimed, total, "elements")
        section.finish(numbers)

    def _read_block_header(self, numbers: Cursor, section: GmshSection) -> list[int]:
        """Read a block's dimension, its entity, its type and its count."""
        header: list[int] = [*numbers.integers(3).tolist(), numbers.integer(section.size)]
        if self.version == "4.0":
            header[:2] = header[1::-1]
        if not 0 <= header[0] <= 3:
            raise damaged_file_error(f"a block of ${section.name} has the dimension {header[0]}")
        return header


def _read_binary_elements(numbers: BinaryCursor, section: GmshSection) -> tuple[Array, ...]:
    """Read the binary $Elements of version 2.

    Returns its integers, and each element's type, its count of tags, and where those start.
    Elements come in batches under a header. Gmsh gives each element its own, so runs of equal
    headers are taken at once.
    """
    values = numbers.take((len(numbers.content) - numbers.position) // 4, "i4")
    section.finish(numbers)
    runs, firsts, at = [], [np.empty(0, np.int64)], 0
    while at < len(values):
        numbers.require(3, len(values) - at)
        code, count, tags = values[at : at + 3].tolist()
        if count < 1 or tags < 0:
            raise damaged_file_error("a batch of $Elements has a negative count")
        width = 1 + tags + _identify_kind(code).nodes
        stride = 3 + count * width
        batches = find_record_run(values, at, stride, 3)
        runs.append((code, tags, len(batches) * count))
        firsts.append((batches[:, None] + 4 + width * np.arange(count)).ravel())
        at += len(batches) * stride
    codes, tag_counts, lengths = np.array(runs, np.int64).reshape(-1, 3).T
    return values, codes.repeat(lengths), tag_counts.repeat(lengths), np.concatenate(firsts)
