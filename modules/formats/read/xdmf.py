"""XDMF, with its numbers inline or in HDF5 or raw files. More grids may label cells and edges."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.files import read_bytes, resolve_path
from mefisto.modules.formats.read import vtk_cells
from mefisto.modules.formats.read.numbers import BinaryCursor, as_integers, find_record_run, parse
from mefisto.modules.formats.read.raw_mesh import (
    RawMesh,
    choose_mesh,
    damaged_file_error,
    unknown_type_error,
    volume_cells_error,
)
from mefisto.modules.formats.read.xml_tree import parse_xml, read_counts

# By XDMF's number for a type: its name, VTK's number, and its count of nodes if that is fixed.
_TYPES = {
    1: ("polyvertex", vtk_cells.POLYVERTEX, 0),
    2: ("polyline", vtk_cells.POLYLINE, 0),
    3: ("polygon", vtk_cells.POLYGON, 0),
    4: ("triangle", 5, 3),
    5: ("quadrilateral", 9, 4),
    34: ("edge_3", 21, 3),
    35: ("quadrilateral_9", 28, 9),
    36: ("triangle_6", 22, 6),
    37: ("quadrilateral_8", 23, 8),
}
_BY_NAME = {name: (code, nodes) for name, code, nodes in _TYPES.values()}
_BY_NAME |= {"tri_6": (22, 6), "quad_8": (23, 8), "quad_9": (28, 9)}
_VOLUMES = ("tet", "pyr", "wedge", "hex", "polyhedron", "3d")
_INCLUDE = "{*}include"


def _read_choice(element: Element, key: str, default: str = "") -> str:
    """Read an attribute in lower case: XDMF's own library takes these words in any case."""
    return element.get(key, default).strip().lower()


def _find_source(item: Element, folder: Path) -> tuple[Path, str] | None:
    """Find the file that holds a DataItem's numbers, and their path within it; None if inline."""
    text, form = (item.text or "").strip(), _read_choice(item, "Format", "XML")
    if form == "xml" or item.get("Reference"):
        return None
    file, _, inside = text.rpartition(":") if form == "hdf" else (text, "", "")
    return resolve_path(folder, file.strip()), inside


def companions(path: Path) -> Iterator[Path]:
    """Yield the HDF5 and raw files that the DataItems name, and that exist."""
    sources = (
        _find_source(item, path.parent) for item in parse_xml(read_bytes(path)).iter("DataItem")
    )
    return filter(Path.is_file, dict.fromkeys(source[0] for source in sources if source))


class _XdmfFile:
    """An XDMF file's XML tree, in which references and includes can be followed."""

    def __init__(self, path: Path) -> None:
        self.folder, self.root = path.parent, parse_xml(read_bytes(path))
        self.shared = {
            _find_source(e, self.folder) for e in self.root.iterfind(".//DataItem[@Seek]")
        }

    def grids(self, top: Element) -> Iterator[Element]:
        """Yield the plain grids within one. Of a series in time, only the first counts."""
        waiting = [top]
        while waiting:
            grid = waiting.pop()
            inner = grid.findall("Grid")
            waiting += (
                inner[:1] if _read_choice(grid, "CollectionType") == "temporal" else inner[::-1]
            )
            if not inner:
                yield grid

    def find_part(self, grid: Element, tag: str) -> Element:
        """Find a grid's Topology or Geometry: its own, or the one that it points to."""
        element = grid.find(tag)
        for include in grid.findall(_INCLUDE) if element is None else []:
            pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", include.get("xpointer", ""))
            target = self._find_by_xpath(re.sub(r"\*\[self::.*", tag, pointer))
            if target is not None and target.tag == tag and not include.get("href"):
                element = target
        if element is None:
            raise BadInput(f"a grid has no {tag} in this file. Save the mesh in one XDMF file.")
        return self._follow_references(element)

    def _find_by_xpath(self, path: str) -> Element | None:
        """Find the element at an XPath, or return None if there is none or the path is bad."""
        try:
            return self.root.find("." + path.strip().removeprefix("/Xdmf"))
        except (SyntaxError, KeyError, TypeError):
            return None

    def _follow_references(self, element: Element) -> Element:
        """Follow an element's Reference attributes to the element that holds the content."""
        for _ in range(10):
            reference = element.get("Reference")
            if not reference:
                return element
            target = self._find_by_xpath(element.text or "" if reference == "XML" else reference)
            if target is None:
                break
            element = target
        raise BadInput(f"the Reference of a <{element.tag}> leads nowhere.")

    def read_arrays(self, holder: Element) -> list[Array]:
        """Read all the DataItems of an element."""
        items = holder.findall("DataItem")
        if not items:
            raise damaged_file_error(f"a <{holder.tag}> has no DataItem")
        return [self._read_item(self._follow_references(item)) for item in items]

    def _read_item(self, item: Element) -> Array:
        """Read a DataItem's numbers in its shape, from the XML, an HDF5 file or a raw file."""
        if _read_choice(item, "ItemType", "Uniform") != "uniform":
            raise BadInput("a DataItem is computed from others. Save the mesh with plain arrays.")
        shape = read_counts(item, "Dimensions")
        number = _read_choice(item, "NumberType") or _read_choice(item, "DataType", "Float")
        source = _find_source(item, self.folder)
        if source is None:
            values = parse(item.text or "", whole=number != "float")
        else:
            file, inside = source
            if not file.is_file():
                raise BadInput(f"its numbers are in {excerpt(str(file), 200)}, which is missing.")
            with about(file.name):
                if inside:
                    values = _read_hdf(file, inside)
                else:
                    values = _read_binary(
                        file, item, number, shape, alone=source not in self.shared
                    )
        if values.size != math.prod(shape) or values.dtype.kind not in "iuf":
            raise damaged_file_error(
                f"a DataItem claims {math.prod(shape)} numbers but holds {values.size}"
            )
        return values.reshape(shape) if values.size else values.reshape(0)


def _read_hdf(path: Path, name: str) -> Array:
    """Read one array of an HDF5 file."""
    from mefisto.modules.formats.read.hdf import open_hdf, read_dataset

    with open_hdf(path, f"HDF5 with the array {excerpt(name)}") as file:
        return read_dataset(file, name)


def _read_binary(path: Path, item: Element, number: str, shape: list[int], alone: bool) -> Array:
    """Read a DataItem from a raw binary file. `alone` says that no DataItem seeks within it."""
    letter = {"float": "f", "uint": "u", "uchar": "u"}.get(number, "i")
    size = read_counts(item, "Precision", "1" if "char" in number else "4")[0]
    if size not in ((4, 8) if letter == "f" else (1, 2, 4, 8)):
        raise damaged_file_error(f"a DataItem has the Precision {size}")
    order, start = (
        ">" if _read_choice(item, "Endian") == "big" else "<",
        read_counts(item, "Seek", "0")[0],
    )
    numbers = BinaryCursor(read_bytes(path), start, order, "it")
    values = numbers.take(math.prod(shape), f"{letter}{size}")
    # Its length is all that can show a raw file to be of another precision, or changed as text.
    if alone and numbers.position < len(numbers.content):
        raise BadInput(
            f"it has {len(numbers.content)} bytes, but its DataItem describes {numbers.position}. "
            'Check the Precision; if other data follow the array, give Seek="0".'
        )
    return values


def read(path: Path, name: str | None = None) -> RawMesh:
    """Read an XDMF mesh. Grids of the domain with cells on different nodes are different meshes."""
    file = _XdmfFile(path)
    tops = file.root.findall("Domain/Grid")
    if len(tops) > 1 or name is not None:
        tops = _choose_grids(file, tops, name)
    return _read_grids(file, [grid for top in tops for grid in file.grids(top)])


def _choose_grids(file: _XdmfFile, tops: list[Element], name: str | None) -> list[Element]:
    """Give the grids of the domain that make the mesh of this name: those on the same nodes."""
    titles = [top.get("Name") or str(number) for number, top in enumerate(tops, 1)]
    if len(set(titles)) < len(titles):
        titles = [f"{title}.{number}" for number, title in enumerate(titles, 1)]
    meshes: dict[bytes, dict[str, Element]] = {}
    surfaces: dict[bytes, str] = {}  # the title of the first grid with cells on these nodes
    for title, top in zip(titles, tops, strict=True):
        grid = next(file.grids(top))
        nodes = _read_coordinates(file, file.find_part(grid, "Geometry")).astype(float).tobytes()
        meshes.setdefault(nodes, {})[title] = top
        topology = file.find_part(grid, "Topology")
        shape = _read_choice(topology, "TopologyType") or _read_choice(topology, "Type")
        if shape not in ("polyvertex", "polyline", "edge_3") or grid is not top:
            surfaces.setdefault(nodes, title)
    if name is None and len(surfaces) <= 1:
        return tops
    chosen = choose_mesh(list(surfaces.values()), name)
    return next(list(grids.values()) for grids in meshes.values() if chosen in grids)


def _read_grids(file: _XdmfFile, grids: list[Element]) -> RawMesh:
    """Gather plain grids, which share their nodes or are the pieces of one mesh."""
    raw = RawMesh(np.empty((0, 3)))
    placed: list[range] = []
    added: dict[tuple[Element, Element], tuple[Array, Array, int, int]] = {}
    label_names: dict[int, str] = {}  # by dimension: only one attribute gives its groups
    for grid in grids:
        topology, geometry = key = (
            file.find_part(grid, "Topology"),
            file.find_part(grid, "Geometry"),
        )
        if key not in added:
            types, starts, lengths, nodes = _read_cells(file, topology)
            points = _add_nodes(_read_coordinates(file, geometry), raw, placed)
            nodes = nodes - read_counts(topology, "BaseOffset", "0")[0]
            elements, cells = vtk_cells.add_cells(raw, types, starts, lengths, nodes, points)
            dimension = min(raw.blocks[-1].kind.corners - 1, 2) if raw.blocks else 0
            added[key] = elements, cells, len(types), dimension
        elements, cells, count, dimension = added[key]
        for attribute in grid.findall("Attribute"):
            name = attribute.get("Name", "")
            if (
                _read_choice(attribute, "Center") == "cell"
                and label_names.get(dimension, name) == name
            ):
                values = file.read_arrays(attribute)[0].ravel()
                if len(values) == count and vtk_cells.is_label(name, values):
                    label_names[dimension] = name
                    raw.label(elements, as_integers(values)[cells])
    raw.pieces = [rows.start for rows in placed]
    return raw


def _read_coordinates(file: _XdmfFile, geometry: Element) -> Array:
    """Read a Geometry as coordinates (nodes, 3)."""
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise BadInput(f"its geometry is {excerpt(layout)}. Save it as an unstructured grid.")
    arrays, width = [array.ravel() for array in file.read_arrays(geometry)], 2 + ("Z" in layout)
    if "_" in layout and [len(array) for array in arrays] == [len(arrays[0])] * width:
        coordinates = np.column_stack(arrays)
    elif "_" not in layout and len(arrays[0]) % width == 0:
        coordinates = arrays[0].reshape(-1, width)
    else:
        raise damaged_file_error(f"its nodes do not have {width} coordinates each")
    return np.pad(coordinates, [(0, 0), (0, 3 - width)])


def _add_nodes(coordinates: Array, raw: RawMesh, placed: list[range]) -> range:
    """Add these nodes and return their rows. Grids that repeat the same nodes share them."""
    for rows in placed:
        if np.array_equal(raw.coordinates[rows.start : rows.stop], coordinates):
            return rows
    placed.append(range(len(raw.coordinates), len(raw.coordinates) + len(coordinates)))
    raw.coordinates = np.concatenate([raw.coordinates, coordinates])
    return placed[-1]


def _read_cells(file: _XdmfFile, topology: Element) -> tuple[Array, Array, Array, Array]:
    """Read a Topology: VTK's types, each cell's start and count of nodes, and the list of nodes."""
    written = topology.get("TopologyType", topology.get("Type", ""))
    name = written.lower()
    if name != "mixed" and name not in _BY_NAME:
        raise (volume_cells_error if name.startswith(_VOLUMES) else unknown_type_error)(
            excerpt(written)
        )
    table = file.read_arrays(topology)[0]
    nodes = as_integers(table.ravel())
    if name == "mixed":
        types, starts, lengths = _split_mixed(nodes)
    else:
        code, width = _BY_NAME[name]
        usual = table.shape[1] if table.ndim == 2 else 1 + (name == "polyline")
        width = width or read_counts(topology, "NodesPerElement", str(usual))[0]
        if not width or len(nodes) % width:
            raise damaged_file_error("its last cell lacks nodes")
        starts = np.arange(0, len(nodes), width)
        types, lengths = np.full(len(starts), code), np.full(len(starts), width)
    claimed = read_counts(topology, "NumberOfElements", str(len(types)))[0]
    if claimed != len(types):
        raise damaged_file_error(f"a Topology claims {claimed} cells but holds {len(types)}")
    return types, starts, lengths, nodes


def _split_mixed(values: Array) -> tuple[Array, Array, Array]:
    """Split a Mixed topology into VTK's types, and each cell's start and count of nodes.

    Each cell gives its type, its count of nodes if the type leaves that open, and its nodes.
    """
    runs, starts, at = [], [np.empty(0, np.int64)], 0
    while at < len(values):
        number = int(values[at])
        if number not in _TYPES:
            volume = 6 <= number <= 16 or 38 <= number <= 64
            raise (
                volume_cells_error(f"XDMF's type {number}")
                if volume
                else unknown_type_error(str(number))
            )
        _, code, width = _TYPES[number]
        header = 1 if width else 2
        width = width or abs(int(values[min(at + 1, len(values) - 1)]))
        starts.append(find_record_run(values, at, header + width, header) + header)
        runs.append((code, width, len(starts[-1])))
        at += (header + width) * len(starts[-1])
    codes, widths, lengths = np.array(runs, np.int64).reshape(-1, 3).T
    return codes.repeat(lengths), np.concatenate(starts), widths.repeat(lengths)
