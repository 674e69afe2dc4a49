"""Gmsh's binary format 2.2, which more programs read than any later one."""

from collections.abc import Sequence
from pathlib import Path

import meshio

from mefisto.interfaces.files import write_atomically
from mefisto.modules.formats.write.grid import ExportGrid
from mefisto.modules.formats.write.node_order import gmsh_node_order
from mefisto.modules.formats.write.states import ExportState, collect_arrays

MAX_DEGREE = 10


def write(grid: ExportGrid, states: Sequence[ExportState], path: Path) -> None:
    """Write a Gmsh file, in which a cell's zone is both its physical group and its surface."""
    cells = []
    for block in grid.blocks:
        nodes = block.nodes_at(gmsh_node_order(block.shape, block.degree))
        cells.append((block.shape + (str(nodes.shape[1]) if block.degree > 1 else ""), nodes))
    zones = [block.zones for block in grid.blocks]
    tags = {"gmsh:physical": zones, "gmsh:geometrical": zones}
    mesh = meshio.Mesh(grid.xyz, cells, collect_arrays(grid, states, '"'), tags)
    with write_atomically(path) as file:
        meshio.gmsh.write(file.name, mesh, "2.2", binary=True)
