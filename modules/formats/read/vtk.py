"""Legacy VTK, as text or binary: an unstructured grid or polygonal data."""

import re
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import decode_text, read_bytes
from mefisto.modules.formats.read import vtk_cells
from mefisto.modules.formats.read.numbers import BinaryCursor, as_integers, find_record_run, parse
from mefisto.modules.formats.read.raw_mesh import RawMesh, damaged_file_error

_CODES = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "bit": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
    "float": "f4",
    "double": "f8",
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    "vtktypefloat32": "f4",
    "vtktypefloat64": "f8",
}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_POLYDATA = {  # in the order of their cell data
    "VERTICES": vtk_cells.POLYVERTEX,
    "LINES": vtk_cells.POLYLINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": vtk_cells.STRIP,
}
_HEADER = re.compile(rb"(?i)\n[ \t]*(ASCII|BINARY)\s+DATASET\s+(\w+)")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
# A line that holds no values: it begins with a word, or it announces an array.
_WORDS = re.compile(
    rb"(?i)\n[ \t]*(?:(?!(?:nan|inf)\b)[^\s\d+.-]|\S++(?:[ \t]+\d+){2}[ \t]+(?!nan|inf)[a-z])"
)
# It ends with the file or at a blank line, but not at one that stands for a component with no name.
_METADATA = re.compile(
    rb"(?s)\s*METADATA\b.*?(?:\Z|\n[ \t\r]*\n"
    rb"(?=[ \t]*(?!(?:INFORMATION|NAME|DATA)\s)(?:NULL_ARRAY|\S+[ \t]+\S)))"
)


class _VtkStream:
    """A reader of lines of words, with arrays between them."""

    def __init__(self, content: bytes, position: int, binary: bool) -> None:
        self.content, self.position, self.binary = content, position, binary
        self.words: list[str] = []

    def next_words(self) -> list[str]:
        """Read the next line that is not blank, past any METADATA, and return its words."""
        if metadata := _METADATA.match(self.content, self.position):
            self.position = metadata.end()
        match = _LINE.match(self.content, self.position)
        assert match
        self.position, self.words = match.end(), decode_text(match[1]).split()
        return self.words

    def follows(self, word: bytes) -> bool:
        """Test whether this word comes next."""
        return bool(re.compile(rb"(?i)\s*" + word).match(self.content, self.position))

    def syntax_error(self) -> BadInput:
        """Build the error for a current line that makes no sense."""
        return damaged_file_error(
            f"the line {excerpt(ascii(' '.join(self.words[:6]))[1:-1])} makes no sense"
        )

    def word(self, index: int) -> str:
        """Return a word that the current line must have."""
        if index >= len(self.words):
            raise self.syntax_error()
        return self.words[index]

    def count(self, index: int) -> int:
        """Parse a word of the current line as a count."""
        if not re.fullmatch(r"[0-9]{1,18}", self.word(index)):
            raise self.syntax_error()
        return int(self.words[index])

    def _skip_string(self) -> None:
        """Skip a line of text, or bytes after a count whose first two bits tell its own width."""
        if not self.binary:
            self.position = self.content.find(b"\n", self.position) + 1 or len(self.content)
            return
        numbers = BinaryCursor(self.content, self.position, ">", excerpt(self.words[0]))
        first = numbers.integer("u1")
        rest = numbers.take((8 >> (first >> 6)) - 1, "u1").tobytes()
        numbers.take(int.from_bytes(bytes([first & 63]) + rest), "u1")
        self.position = numbers.position

    def read_array(self, count: int, type_name: str) -> Array:
        """Read `count` values of one of VTK's types. Strings are skipped."""
        subject, code = excerpt(self.words[0]), _CODES.get(type_name.lower())
        if type_name.lower() == "string":
            for _ in range(min(count, len(self.content))):
                self._skip_string()
            return np.empty(0)
        if code is None:
            raise self.syntax_error()
        if self.binary:
            numbers = BinaryCursor(self.content, self.position, ">", subject)
            packed = type_name.lower() == "bit"
            values = numbers.take((count + 7) // 8 if packed else count, code)
            self.position = numbers.position
            return np.unpackbits(values)[:count] if packed else values
        match = _WORDS.search(self.content, self.position - 1)
        start, self.position = self.position, match.start() + 1 if match else len(self.content)
        line = self.content.count(b"\n", 0, start) + 1
        values = parse(self.content[start : self.position].decode(), line, code[0] != "f")
        if len(values) != count:
            raise damaged_file_error(
                f"line {line - 1}: {subject} claims {count} numbers, not {len(values)}"
            )
        return values


def read(path: Path) -> RawMesh:
    """Read a legacy VTK file. Its first integer cell array gives numbered groups."""
    content = read_bytes(path)
    header = _HEADER.search(content[:4096])
    binary = bool(header and header[1].upper() == b"BINARY")
    if not binary:
        content = decode_text(content).encode()
        header = _HEADER.search(content[:4096])
    if not header:
        raise BadInput("it lacks the header of a VTK file, with ASCII or BINARY and DATASET.")
    if header[2].upper() not in (b"UNSTRUCTURED_GRID", b"POLYDATA"):
        raise BadInput(f"it holds {header[2].decode()[:30]}. Save it as an unstructured grid.")

    stream, raw = _VtkStream(content, header.end(), binary), RawMesh()
    lists: dict[str, tuple[Array, Array, Array]] = {}
    types, labels, size, of_cells = np.empty(0, np.int64), None, 0, False
    while words := stream.next_words():
        keyword = words[0].upper()
        if keyword == "POINTS":
            raw.coordinates = stream.read_array(3 * stream.count(1), stream.word(2)).reshape(-1, 3)
        elif keyword == "CELLS" or keyword in _POLYDATA:
            lists[keyword] = _read_cells(stream)
        elif keyword == "CELL_TYPES":
            types = as_integers(stream.read_array(stream.count(1), "int"))
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            size, of_cells = stream.count(1), keyword == "CELL_DATA"
        else:
            for name, values in _read_attributes(stream, size):
                if of_cells and labels is None and vtk_cells.is_label(name, values):
                    labels = as_integers(values)

    points, count, added = range(len(raw.coordinates)), 0, []
    for keyword in filter(lists.__contains__, ("CELLS", *_POLYDATA)):
        starts, lengths, nodes = lists[keyword]
        codes = types if keyword == "CELLS" else np.full(len(starts), _POLYDATA[keyword])
        elements, cells = vtk_cells.add_cells(raw, codes, starts, lengths, nodes, points)
        added.append((elements, count + cells))
        count += len(starts)
    if labels is not None:
        if len(labels) != count:
            raise damaged_file_error(f"CELL_DATA has {len(labels)} values for {count} cells")
        for elements, cells in added:
            raw.label(elements, labels[cells])
    return raw


def _read_cells(stream: _VtkStream) -> tuple[Array, Array, Array]:
    """Read where each cell's nodes start, how many it has, and the list that holds them."""
    count, size = stream.count(1), stream.count(2)
    if stream.follows(b"OFFSETS"):  # since version 5
        stream.next_words()
        offsets = as_integers(stream.read_array(count, stream.word(1)))
        stream.next_words()
        return offsets[:-1], np.diff(offsets), as_integers(stream.read_array(size, stream.word(1)))
    values = as_integers(stream.read_array(size, "int"))
    runs, at = [np.empty(0, np.int64)], 0
    while at < size:
        stride = 1 + abs(int(values[at]))
        runs.append(find_record_run(values, at, stride, 1))
        at += stride * len(runs[-1])
    starts = np.concatenate(runs)
    if len(starts) != count:
        raise damaged_file_error(f"it claims {count} cells but holds {len(starts)}")
    return starts + 1, values[starts], values


def _read_attributes(stream: _VtkStream, size: int) -> list[tuple[str, Array]]:
    """Read the data that the current line announces, and return the arrays of one component."""
    keyword, colour = stream.words[0].upper(), "unsigned_char" if stream.binary else "float"
    arrays = []
    if keyword == "SCALARS":
        name, type_name = stream.word(1), stream.word(2)
        components = stream.count(3) if len(stream.words) > 3 else 1
        if stream.follows(b"LOOKUP_TABLE"):
            stream.next_words()
        arrays.append((name, components, stream.read_array(size * components, type_name)))
    elif keyword == "FIELD":
        for _ in range(stream.count(2)):
            if stream.next_words() != ["NULL_ARRAY"]:
                values = stream.read_array(stream.count(1) * stream.count(2), stream.word(3))
                arrays.append((stream.word(0), stream.count(1), values))
    elif keyword in _COMPONENTS:
        stream.read_array(size * _COMPONENTS[keyword], stream.word(2))
    elif keyword == "TEXTURE_COORDINATES":
        stream.read_array(size * stream.count(2), stream.word(3))
    elif keyword == "COLOR_SCALARS":
        stream.read_array(size * stream.count(2), colour)
    elif keyword == "LOOKUP_TABLE":
        stream.read_array(4 * stream.count(2), colour)
    else:
        raise stream.syntax_error()
    return [(name, values) for name, components, values in arrays if components == 1]
