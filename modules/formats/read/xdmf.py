"""XDMF, with its numbers inline or in HDF5 or raw files. More grids may label cells and edges."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.files import located, read_bytes
from mefisto.modules.formats.read import vtk_cells
from mefisto.modules.formats.read.numbers import BinaryCursor, integers, parse, run_of
from mefisto.modules.formats.read.raw_mesh import (
    Contents,
    choose_mesh,
    cut_off,
    solid,
    unknown_type,
)
from mefisto.modules.formats.read.xml_tree import counts, tree_of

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


def _choice(element: Element, key: str, default: str = "") -> str:
    """XDMF's own library takes these words in any letter case."""
    return element.get(key, default).strip().lower()


def _source(item: Element, folder: Path) -> tuple[Path, str] | None:
    """The file that holds a DataItem's numbers, and their path within it."""
    text, form = (item.text or "").strip(), _choice(item, "Format", "XML")
    if form == "xml" or item.get("Reference"):
        return None
    file, _, inside = text.rpartition(":") if form == "hdf" else (text, "", "")
    return located(folder, file.strip()), inside


def companions(path: Path) -> Iterator[Path]:
    sources = (_source(item, path.parent) for item in tree_of(read_bytes(path)).iter("DataItem"))
    return filter(Path.is_file, dict.fromkeys(source[0] for source in sources if source))


class _File:
    def __init__(self, path: Path) -> None:
        self.folder, self.root = path.parent, tree_of(read_bytes(path))
        self.shared = {_source(e, self.folder) for e in self.root.iterfind(".//DataItem[@Seek]")}

    def grids(self, top: Element) -> Iterator[Element]:
        """The plain grids within one. Of a series in time, only the first counts."""
        waiting = [top]
        while waiting:
            grid = waiting.pop()
            inner = grid.findall("Grid")
            waiting += inner[:1] if _choice(grid, "CollectionType") == "temporal" else inner[::-1]
            if not inner:
                yield grid

    def part(self, grid: Element, tag: str) -> Element:
        """A grid's Topology or Geometry: its own, or the one that it points to."""
        found = grid.find(tag)
        for include in grid.findall(_INCLUDE) if found is None else []:
            pointer = re.sub(r"^xpointer\((.*)\)$", r"\1", include.get("xpointer", ""))
            target = self._at(re.sub(r"\*\[self::.*", tag, pointer))
            if target is not None and target.tag == tag and not include.get("href"):
                found = target
        if found is None:
            raise BadInput(f"a grid has no {tag} in this file. Save the mesh in one XDMF file.")
        return self._referred(found)

    def _at(self, path: str) -> Element | None:
        try:
            return self.root.find("." + path.strip().removeprefix("/Xdmf"))
        except (SyntaxError, KeyError, TypeError):
            return None

    def _referred(self, element: Element) -> Element:
        for _ in range(10):
            reference = element.get("Reference")
            if not reference:
                return element
            target = self._at(element.text or "" if reference == "XML" else reference)
            if target is None:
                break
            element = target
        raise BadInput(f"the Reference of a <{element.tag}> leads nowhere.")

    def arrays(self, holder: Element) -> list[Array]:
        items = holder.findall("DataItem")
        if not items:
            raise cut_off(f"a <{holder.tag}> has no DataItem")
        return [self._array(self._referred(item)) for item in items]

    def _array(self, item: Element) -> Array:
        if _choice(item, "ItemType", "Uniform") != "uniform":
            raise BadInput("a DataItem is computed from others. Save the mesh with plain arrays.")
        shape = counts(item, "Dimensions")
        number = _choice(item, "NumberType") or _choice(item, "DataType", "Float")
        source = _source(item, self.folder)
        if source is None:
            values = parse(item.text or "", whole=number != "float")
        else:
            file, inside = source
            if not file.is_file():
                raise BadInput(f"its numbers are in {excerpt(str(file), 200)}, which is missing.")
            with about(file.name):
                if inside:
                    values = _from_hdf(file, inside)
                else:
                    values = _raw(file, item, number, shape, alone=source not in self.shared)
        if values.size != math.prod(shape) or values.dtype.kind not in "iuf":
            raise cut_off(f"a DataItem claims {math.prod(shape)} numbers but holds {values.size}")
        return values.reshape(shape) if values.size else values.reshape(0)


def _from_hdf(path: Path, name: str) -> Array:
    from mefisto.modules.formats.read.hdf import array, opened

    with opened(path, f"HDF5 with the array {excerpt(name)}") as file:
        return array(file, name)


def _raw(path: Path, item: Element, number: str, shape: list[int], alone: bool) -> Array:
    """`alone` says that no DataItem seeks within this file."""
    letter = {"float": "f", "uint": "u", "uchar": "u"}.get(number, "i")
    size = counts(item, "Precision", "1" if "char" in number else "4")[0]
    if size not in ((4, 8) if letter == "f" else (1, 2, 4, 8)):
        raise cut_off(f"a DataItem has the Precision {size}")
    order, start = ">" if _choice(item, "Endian") == "big" else "<", counts(item, "Seek", "0")[0]
    numbers = BinaryCursor(read_bytes(path), start, order, "it")
    values = numbers.take(math.prod(shape), f"{letter}{size}")
    # Its length is all that can show a raw file to be of another precision, or changed as text.
    if alone and numbers.position < len(numbers.content):
        raise BadInput(
            f"it has {len(numbers.content)} bytes, but its DataItem describes {numbers.position}. "
            'Check the Precision; if other data follow the array, give Seek="0".'
        )
    return values


def read(path: Path, name: str | None = None) -> Contents:
    """Grids of the domain that have cells on different nodes are different meshes."""
    file = _File(path)
    tops = file.root.findall("Domain/Grid")
    if len(tops) > 1 or name is not None:
        tops = _choose_grids(file, tops, name)
    return _read_grids(file, [grid for top in tops for grid in file.grids(top)])


def _choose_grids(file: _File, tops: list[Element], name: str | None) -> list[Element]:
    """Give the grids of the domain that make the mesh of this name: those on the same nodes."""
    titles = [top.get("Name") or str(number) for number, top in enumerate(tops, 1)]
    if len(set(titles)) < len(titles):
        titles = [f"{title}.{number}" for number, title in enumerate(titles, 1)]
    meshes: dict[bytes, dict[str, Element]] = {}
    surfaces: dict[bytes, str] = {}  # the title of the first grid with cells on these nodes
    for title, top in zip(titles, tops, strict=True):
        grid = next(file.grids(top))
        nodes = _coordinates(file, file.part(grid, "Geometry")).astype(float).tobytes()
        meshes.setdefault(nodes, {})[title] = top
        topology = file.part(grid, "Topology")
        shape = _choice(topology, "TopologyType") or _choice(topology, "Type")
        if shape not in ("polyvertex", "polyline", "edge_3") or grid is not top:
            surfaces.setdefault(nodes, title)
    if name is None and len(surfaces) <= 1:
        return tops
    chosen = choose_mesh(list(surfaces.values()), name)
    return next(list(grids.values()) for grids in meshes.values() if chosen in grids)


def _read_grids(file: _File, grids: list[Element]) -> Contents:
    """Gather plain grids, which share their nodes or are the pieces of one mesh."""
    contents = Contents(np.empty((0, 3)))
    placed: list[range] = []
    added: dict[tuple[Element, Element], tuple[Array, Array, int, int]] = {}
    label_names: dict[int, str] = {}  # by dimension: only one attribute gives its groups
    for grid in grids:
        topology, geometry = key = file.part(grid, "Topology"), file.part(grid, "Geometry")
        if key not in added:
            types, starts, lengths, nodes = _cells(file, topology)
            points = _place(_coordinates(file, geometry), contents, placed)
            nodes = nodes - counts(topology, "BaseOffset", "0")[0]
            elements, cells = vtk_cells.add_cells(contents, types, starts, lengths, nodes, points)
            dimension = min(contents.blocks[-1].kind.corners - 1, 2) if contents.blocks else 0
            added[key] = elements, cells, len(types), dimension
        elements, cells, count, dimension = added[key]
        for attribute in grid.findall("Attribute"):
            name = attribute.get("Name", "")
            if _choice(attribute, "Center") == "cell" and label_names.get(dimension, name) == name:
                values = file.arrays(attribute)[0].ravel()
                if len(values) == count and vtk_cells.is_label(name, values):
                    label_names[dimension] = name
                    contents.label(elements, integers(values)[cells])
    contents.pieces = [rows.start for rows in placed]
    return contents


def _coordinates(file: _File, geometry: Element) -> Array:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise BadInput(f"its geometry is {excerpt(layout)}. Save it as an unstructured grid.")
    arrays, width = [each.ravel() for each in file.arrays(geometry)], 2 + ("Z" in layout)
    if "_" in layout and [len(each) for each in arrays] == [len(arrays[0])] * width:
        coordinates = np.column_stack(arrays)
    elif "_" not in layout and len(arrays[0]) % width == 0:
        coordinates = arrays[0].reshape(-1, width)
    else:
        raise cut_off(f"its nodes do not have {width} coordinates each")
    return np.pad(coordinates, [(0, 0), (0, 3 - width)])


def _place(coordinates: Array, contents: Contents, placed: list[range]) -> range:
    """The rows of these nodes. Grids that repeat the same nodes share them."""
    for rows in placed:
        if np.array_equal(contents.coordinates[rows.start : rows.stop], coordinates):
            return rows
    placed.append(range(len(contents.coordinates), len(contents.coordinates) + len(coordinates)))
    contents.coordinates = np.concatenate([contents.coordinates, coordinates])
    return placed[-1]


def _cells(file: _File, topology: Element) -> tuple[Array, Array, Array, Array]:
    """VTK's types, where each cell's nodes start, how many they are, and the list of nodes."""
    written = topology.get("TopologyType", topology.get("Type", ""))
    name = written.lower()
    if name != "mixed" and name not in _BY_NAME:
        raise (solid if name.startswith(_VOLUMES) else unknown_type)(excerpt(written))
    table = file.arrays(topology)[0]
    nodes = integers(table.ravel())
    if name == "mixed":
        types, starts, lengths = _mixed(nodes)
    else:
        code, width = _BY_NAME[name]
        usual = table.shape[1] if table.ndim == 2 else 1 + (name == "polyline")
        width = width or counts(topology, "NodesPerElement", str(usual))[0]
        if not width or len(nodes) % width:
            raise cut_off("its last cell lacks nodes")
        starts = np.arange(0, len(nodes), width)
        types, lengths = np.full(len(starts), code), np.full(len(starts), width)
    claimed = counts(topology, "NumberOfElements", str(len(types)))[0]
    if claimed != len(types):
        raise cut_off(f"a Topology claims {claimed} cells but holds {len(types)}")
    return types, starts, lengths, nodes


def _mixed(values: Array) -> tuple[Array, Array, Array]:
    """Each cell gives its type, its count of nodes if the type leaves that open, and its nodes."""
    runs, starts, at = [], [np.empty(0, np.int64)], 0
    while at < len(values):
        number = int(values[at])
        if number not in _TYPES:
            volume = 6 <= number <= 16 or 38 <= number <= 64
            raise solid(f"XDMF's type {number}") if volume else unknown_type(str(number))
        _, code, width = _TYPES[number]
        header = 1 if width else 2
        width = width or abs(int(values[min(at + 1, len(values) - 1)]))
        starts.append(run_of(values, at, header + width, header) + header)
        runs.append((code, width, len(starts[-1])))
        at += (header + width) * len(starts[-1])
    codes, widths, lengths = np.array(runs, np.int64).reshape(-1, 3).T
    return codes.repeat(lengths), np.concatenate(starts), widths.repeat(lengths)
