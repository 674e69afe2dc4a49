"""VTK's XML file of an unstructured grid, with its arrays in base 64."""

import html
from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np

from mefisto.interfaces.files import write_atomically
from mefisto.modules.formats.write.grid import ExportGrid
from mefisto.modules.formats.write.node_order import gmsh_node_order, vtk_quad_node_order
from mefisto.modules.formats.write.states import ExportState, collect_arrays

MAX_DEGREE = None
_CELL_TYPES = {  # linear, quadratic, and of any higher degree
    "triangle": ("triangle", "triangle6", "VTK_LAGRANGE_TRIANGLE"),
    "quad": ("quad", "quad9", "VTK_LAGRANGE_QUADRILATERAL"),
}


def write(grid: ExportGrid, states: Sequence[ExportState], path: Path) -> None:
    """Write the fields as point data, and the zones as cell data."""
    cells = []
    for block in grid.blocks:
        shape, degree = block.shape, block.degree
        places = vtk_quad_node_order(degree) if shape == "quad" else gmsh_node_order(shape, degree)
        cells.append((_CELL_TYPES[shape][min(degree, 3) - 1], block.nodes_at(places)))
    # meshio writes names as they are, and in the machine's own encoding.
    arrays = {
        html.escape(name).encode("ascii", "xmlcharrefreplace").decode(): values
        for name, values in collect_arrays(grid, states).items()
    }
    zones = [block.zones.astype(np.int32) for block in grid.blocks]
    mesh = meshio.Mesh(grid.xyz, cells, arrays, {"zone": zones})
    with write_atomically(path) as file:
        meshio.vtu.write(file.name, mesh, compression=None, header_type="UInt64")
