"""VTK's XML file of an unstructured grid, with its arrays in base 64."""

import html
from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np

from mefisto.interfaces.files import replacing
from mefisto.modules.formats.write.grid import Grid
from mefisto.modules.formats.write.node_order import by_axes, outside_in
from mefisto.modules.formats.write.states import State, collect_arrays

MOST_DEGREE = None
_CELL_TYPES = {  # linear, quadratic, and of any higher degree
    "triangle": ("triangle", "triangle6", "VTK_LAGRANGE_TRIANGLE"),
    "quad": ("quad", "quad9", "VTK_LAGRANGE_QUADRILATERAL"),
}


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """Write the fields as point data, and the zones as cell data."""
    cells = []
    for block in grid.blocks:
        shape, degree = block.shape, block.degree
        places = by_axes(degree) if shape == "quad" else outside_in(shape, degree)
        cells.append((_CELL_TYPES[shape][min(degree, 3) - 1], block.ordered(places)))
    # meshio writes names as they are, and in the machine's own encoding.
    arrays = {
        html.escape(name).encode("ascii", "xmlcharrefreplace").decode(): values
        for name, values in collect_arrays(grid, states).items()
    }
    zones = [block.zones.astype(np.int32) for block in grid.blocks]
    mesh = meshio.Mesh(grid.xyz, cells, arrays, {"zone": zones})
    with replacing(path) as file:
        meshio.vtu.write(file.name, mesh, compression=None, header_type="UInt64")
