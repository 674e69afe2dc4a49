"""XDMF, with its numbers in an HDF5 file beside it. It may hold a series."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.files import replacing
from mefisto.modules.formats.write.grid import Grid
from mefisto.modules.formats.write.hdf import hdf_file
from mefisto.modules.formats.write.node_order import outside_in
from mefisto.modules.formats.write.states import State, arrays_of, legible

MOST_DEGREE = 2
_TOPOLOGIES = {3: "Triangle", 4: "Quadrilateral", 6: "Triangle_6", 9: "Quadrilateral_9"}
_MIXED = {3: 4, 4: 5}  # the type of a cell with so many nodes


class _Heavy:
    """The HDF5 file."""

    def __init__(self, root: Any, name: str) -> None:
        self.root, self.name = root, name

    def element(self, tag: str, values: Array, **attributes: str) -> Element:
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


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """The numbers of a.xdmf go to a.xdmf.h5, since a.h5 may be those of the user's own mesh."""
    document = Element("Xdmf", Version="3.0")
    parent = SubElement(document, "Domain")
    frames: dict[float | None, list[State]] = {}
    for state in states:
        frames.setdefault(state.step, []).append(state)
    is_series = len(frames) > 1
    if is_series:
        parent = SubElement(
            parent, "Grid", Name="series", GridType="Collection", CollectionType="Temporal"
        )
    name = legible(f"{path.name}.h5", ":")  # a colon parts a file from the path within it
    with replacing(path) as file, hdf_file(path.with_name(name)) as root:
        heavy = _Heavy(root, name)
        mesh = [heavy.element("Geometry", grid.xyz, GeometryType="XYZ"), *_cells(grid, heavy)]
        for step, shown in sorted(frames.items()):
            frame = SubElement(parent, "Grid", Name="mesh", GridType="Uniform")
            if is_series:
                SubElement(frame, "Time", Value=repr(step))
            frame.extend(copy.deepcopy(mesh))
            for field, values in arrays_of(grid, shown):
                frame.append(_attribute(heavy, field, values, "Node"))
        indent(document)
        file.write(tostring(document, "utf-8", xml_declaration=True) + b"\n")


def _attribute(heavy: _Heavy, name: str, values: Array, center: str) -> Element:
    kind = "Scalar" if values.ndim == 1 else "Vector"
    return heavy.element("Attribute", values, Name=legible(name), AttributeType=kind, Center=center)


def _cells(grid: Grid, heavy: _Heavy) -> list[Element]:
    cells = [block.ordered(outside_in(block.shape, block.degree)) for block in grid.blocks]
    zones = [block.zones for block in grid.blocks]
    if len(cells) > 1 and grid.blocks[1].degree == 2:
        # meshio reads no mixture of quadratic cells, so each quad is two triangles on its nodes.
        nodes = outside_in("triangle", 2)
        halves = grid.blocks[1].ordered(np.stack([nodes, 2 - nodes])).reshape(-1, len(nodes))
        cells, zones = [np.vstack([cells[0], halves])], [zones[0], np.repeat(zones[1], 2)]
    if len(cells) > 1:
        typed = [np.insert(each, 0, _MIXED[each.shape[1]], axis=1) for each in cells]
        kind, listed = "Mixed", np.concatenate(typed, axis=None)
    else:
        kind, listed = _TOPOLOGIES[cells[0].shape[1]], cells[0]
    count = str(sum(map(len, cells)))
    return [
        heavy.element("Topology", listed, TopologyType=kind, NumberOfElements=count),
        _attribute(heavy, "zone", np.concatenate(zones).astype(np.int32), "Cell"),
    ]
