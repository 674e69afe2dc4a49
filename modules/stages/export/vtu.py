"""VTK's XML file of an unstructured grid, with its arrays in base 64."""

import base64
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from mefisto.interfaces.files import replacing
from mefisto.interfaces.record import Array
from mefisto.modules.stages.export.grid import Grid
from mefisto.modules.stages.export.ordering import by_axes, outside_in
from mefisto.modules.stages.export.states import State, arrays_of, legible

MOST_DEGREE = None
_CELL_TYPES = {"triangle": (5, 22, 69), "quad": (9, 28, 70)}  # linear, quadratic, Lagrange
_NUMBERS = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    cells = [
        block.ordered(
            by_axes(block.degree)
            if block.shape == "quad"
            else outside_in(block.shape, block.degree)
        )
        for block in grid.blocks
    ]
    counts = [len(each) for each in cells]
    types = [_CELL_TYPES[block.shape][min(block.degree, 3) - 1] for block in grid.blocks]
    sizes = np.repeat([each.shape[1] for each in cells], counts)
    with replacing(path) as file:
        file.write(
            b'<?xml version="1.0" encoding="UTF-8"?>\n'
            b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            b'header_type="UInt64">\n<UnstructuredGrid>\n'
            b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(grid.xy), sum(counts))
        )
        file.writelines([b"<Points>\n", _array("Points", grid.xyz), b"</Points>\n<Cells>\n"])
        file.write(_array("connectivity", np.concatenate(cells, axis=None), "Int64"))
        file.write(_array("offsets", np.cumsum(sizes), "Int64"))
        file.write(_array("types", np.repeat(types, counts), "UInt8"))
        file.write(b"</Cells>\n<PointData>\n")
        file.writelines(_array(name, values) for name, values in arrays_of(grid, states))
        file.write(b"</PointData>\n<CellData>\n")
        file.write(_array("zone", np.concatenate([block.zones for block in grid.blocks]), "Int32"))
        file.write(b"</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _array(name: str, values: Array, number: str = "Float64") -> bytes:
    content = values.astype(_NUMBERS[number]).tobytes()
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    tag = f'<DataArray type="{number}" Name={quoteattr(legible(name))}{components} format="binary">'
    encoded = base64.b64encode(len(content).to_bytes(8, "little") + content)
    return b"%s\n%s\n</DataArray>\n" % (tag.encode(), encoded)
