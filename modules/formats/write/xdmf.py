"""XDMF, with its numbers in an HDF5 file beside it. It may hold a series."""

import copy
import html
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.files import read_text, write_atomically
from mefisto.modules.formats.write.grid import ExportGrid
from mefisto.modules.formats.write.hdf import create_hdf_file
from mefisto.modules.formats.write.node_order import gmsh_node_order
from mefisto.modules.formats.write.states import ExportState, sample_arrays, sanitise_name

MAX_DEGREE = 2
_TOPOLOGIES = {3: "Triangle", 4: "Quadrilateral", 6: "Triangle_6", 9: "Quadrilateral_9"}
_MIXED = {3: 4, 4: 5}  # the type of a cell with so many nodes


class _HeavyData:
    """The HDF5 file that holds the arrays, which XDMF calls heavy data."""

    def __init__(self, root: Any, name: str) -> None:
        self.root, self.name = root, name

    def write_element(self, tag: str, values: Array, **attributes: str) -> Element:
        """Store an array, and return an XML element whose DataItem points to it."""
        key = str(len(self.root))
        self.root[key] = values
        element = Element(tag, attributes)
        SubElement(
            element,
            "DataItem",
            DataType="Float" if values.dtype.kind == "f" else "Int",
            Precision=str(values.itemsize),
            Dimensions=" ".join(map(str, values.shape)),
            Format="HDF",
        ).text = f"./{self.name}:/{key}"  # without ./ VTK drops a leading accented letter
        return element


def write(grid: ExportGrid, states: Sequence[ExportState], path: Path) -> None:
    """Write a.xdmf, and its numbers to a.xdmf.h5, since a.h5 may belong to the user's own mesh."""
    document = Element("Xdmf", Version="3.0")
    parent = SubElement(document, "Domain")
    frames: dict[float | None, list[ExportState]] = {}
    for state in states:
        frames.setdefault(state.step, []).append(state)
    is_series = len(frames) > 1
    if is_series:
        parent = SubElement(
            parent, "Grid", Name="series", GridType="Collection", CollectionType="Temporal"
        )
    name = sanitise_name(f"{path.name}.h5", ":")  # a colon parts a file from the path within it

    def is_side_file(side: Path) -> bool:
        """Tell whether the file belongs to the XDMF file that the user has agreed to replace."""
        return path.is_file() and f"{side.name}:" in html.unescape(read_text(path))

    with (
        write_atomically(path) as file,
        create_hdf_file(path.with_name(name), is_side_file) as root,
    ):
        heavy = _HeavyData(root, name)
        mesh = [
            heavy.write_element("Geometry", grid.xyz, GeometryType="XYZ"),
            *_write_cells(grid, heavy),
        ]
        for step, shown in sorted(frames.items()):
            frame = SubElement(parent, "Grid", Name="mesh", GridType="Uniform")
            if is_series:
                SubElement(frame, "Time", Value=repr(step))
            frame.extend(copy.deepcopy(mesh))
            for field, values in sample_arrays(grid, shown):
                frame.append(_write_attribute(heavy, field, values, "Node"))
        indent(document)
        file.write(tostring(document, "utf-8", xml_declaration=True) + b"\n")


def _write_attribute(heavy: _HeavyData, name: str, values: Array, center: str) -> Element:
    """Store a field that is centred on nodes or cells, and return its Attribute element."""
    kind = "Scalar" if values.ndim == 1 else "Vector"
    return heavy.write_element(
        "Attribute", values, Name=sanitise_name(name), AttributeType=kind, Center=center
    )


def _write_cells(grid: ExportGrid, heavy: _HeavyData) -> list[Element]:
    """Store the cells and their zones, and return the Topology and Attribute elements."""
    cells = [block.nodes_at(gmsh_node_order(block.shape, block.degree)) for block in grid.blocks]
    zones = [block.zones for block in grid.blocks]
    if len(cells) > 1 and grid.blocks[1].degree == 2:
        # meshio reads no mixture of quadratic cells, so each quad is two triangles on its nodes.
        nodes = gmsh_node_order("triangle", 2)
        halves = grid.blocks[1].nodes_at(np.stack([nodes, 2 - nodes])).reshape(-1, len(nodes))
        cells, zones = [np.vstack([cells[0], halves])], [zones[0], np.repeat(zones[1], 2)]
    if len(cells) > 1:
        typed = [
            np.insert(connectivity, 0, _MIXED[connectivity.shape[1]], axis=1)
            for connectivity in cells
        ]
        kind, listed = "Mixed", np.concatenate(typed, axis=None)
    else:
        kind, listed = _TOPOLOGIES[cells[0].shape[1]], cells[0]
    count = str(sum(map(len, cells)))
    return [
        heavy.write_element("Topology", listed, TopologyType=kind, NumberOfElements=count),
        _write_attribute(heavy, "zone", np.concatenate(zones).astype(np.int32), "Cell"),
    ]
