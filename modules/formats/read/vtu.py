"""VTK's XML unstructured grid, with its arrays as text, base 64 or raw bytes, compressed or not."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import read_bytes
from mefisto.modules.formats.read.numbers import BinaryCursor, as_integers, parse
from mefisto.modules.formats.read.raw_mesh import MAX_COMPRESSION, RawMesh, damaged_file_error
from mefisto.modules.formats.read.vtk_cells import add_cells, is_label
from mefisto.modules.formats.read.xml_tree import parse_xml, read_counts

_CODES = {
    **{f"Int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    "Float32": "f4",
    "Float64": "f8",
}
_COMPRESSORS = ("vtkZLibDataCompressor", "vtkLZMADataCompressor")


class _VtuFile:
    """A VTU file's XML tree, with its appended data and the encoding of its arrays."""

    def __init__(self, content: bytes) -> None:
        self.max_bytes = MAX_COMPRESSION * len(content)
        self.appended, self.raw = b"", False
        if match := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            end = content.rfind(b"</AppendedData>")
            if end < 0:
                raise damaged_file_error("<AppendedData> is not closed")
            self.appended, self.raw = content[match.end() : end], b"base64" not in match[1]
            content = content[: match.end()] + content[end:]
        self.root = parse_xml(content)
        self.byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self.compressor = self.root.get("compressor", "")

    def read_array(self, element: Element | None, count: int) -> Array:
        """Decode a DataArray, which must hold `count` numbers."""
        if element is None or element.get("type") not in _CODES:
            raise damaged_file_error("an array of its points or cells is missing")
        name, code = excerpt(element.get("Name", "Points")), _CODES[element.attrib["type"]]
        text = (element.text or "") + "".join(child.tail or "" for child in element)
        form = element.get("format", "ascii")
        if form == "ascii":
            values = parse(text, whole=code[0] != "f")
        else:
            size = count * int(code[1])
            if not 0 <= size <= self.max_bytes:
                raise damaged_file_error(
                    f"the array {name} claims more numbers than the file can hold"
                )
            try:
                content = self._decompress(self._extract_stored(element, text, form), size, name)
                values = np.frombuffer(content, self.byte_order + code)
            except (ValueError, zlib.error, lzma.LZMAError):
                raise damaged_file_error(f"the array {name} cannot be decoded") from None
        if len(values) != count:
            raise damaged_file_error(
                f"the array {name} should have {count} numbers, not {len(values)}"
            )
        return values

    def _extract_stored(self, element: Element, text: str, form: str) -> bytes:
        """Extract an array's header and data as bytes, whether inline or appended."""
        if form == "appended":
            start = read_counts(element, "offset")[0]
            others = self.root.iterfind(".//*[@offset]")
            later = [
                offset for other in others if (offset := read_counts(other, "offset")[0]) > start
            ]
            stored = self.appended[start : min(later, default=None)]
            if self.raw:
                return stored
            text = stored.decode("ascii")
        # The header may have been encoded by itself, with its own padding.
        return b"".join(map(base64.b64decode, re.findall(r"[^=]+=*", text.strip())))

    def _decompress(self, stored: bytes, size: int, name: str) -> bytes:
        """Strip an array's header, and decompress any blocks, to `size` bytes at most."""
        numbers = BinaryCursor(stored, 0, self.byte_order, f"the array {name}")
        count = numbers.integer(self.size)
        if not self.compressor:
            return numbers.take(count, "u1").tobytes()
        if self.compressor not in _COMPRESSORS:
            raise BadInput(f"{excerpt(self.compressor)} cannot be read. Save it with zlib or none.")
        blocks = []
        for length in numbers.integers(2 + count, self.size)[2:].tolist():
            packed = numbers.take(length, "u1").tobytes()
            if self.compressor == _COMPRESSORS[0]:
                blocks.append(zlib.decompressobj().decompress(packed, size + 1))
            else:
                blocks.append(lzma.LZMADecompressor().decompress(packed, size + 1))
            size -= len(blocks[-1])
            if size < 0:
                raise damaged_file_error(f"the array {name} holds more than its count claims")
        return b"".join(blocks)


def read(path: Path) -> RawMesh:
    """Read all the pieces of a VTU file. The first integer cell array gives numbered groups."""
    file, raw = _VtuFile(read_bytes(path)), RawMesh(np.empty((0, 3)))
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise BadInput("it holds no piece of an UnstructuredGrid. Save it as one.")
    for piece in pieces:
        count, cell_count = (
            read_counts(piece, key)[0] for key in ("NumberOfPoints", "NumberOfCells")
        )
        if not cell_count:
            continue
        coordinates = file.read_array(piece.find("Points/DataArray"), 3 * count).reshape(-1, 3)
        points = range(len(raw.coordinates), len(raw.coordinates) + count)
        raw.pieces.append(points.start)
        raw.coordinates = np.concatenate([raw.coordinates, coordinates])
        arrays = {
            data_array.get("Name"): data_array for data_array in piece.findall("Cells/DataArray")
        }
        types, ends = (
            as_integers(file.read_array(arrays.get(k), cell_count)) for k in ("types", "offsets")
        )
        nodes = as_integers(file.read_array(arrays.get("connectivity"), int(ends[-1])))
        lengths = np.diff(ends, prepend=0)
        elements, cells = add_cells(raw, types, ends - lengths, lengths, nodes, points)
        for data_array in piece.findall("CellData/DataArray"):
            sample = np.empty(0, _CODES.get(data_array.get("type", ""), "f8"))
            single = read_counts(data_array, "NumberOfComponents", "1") == [1]
            if single and is_label(data_array.get("Name", ""), sample):
                raw.label(elements, as_integers(file.read_array(data_array, cell_count))[cells])
                break
    return raw
