"""Gmsh's binary format 2.2, which more programs read than any later one."""

from collections.abc import Sequence
from pathlib import Path

import meshio

from mefisto.interfaces.files import replacing
from mefisto.modules.formats.write.grid import Grid
from mefisto.modules.formats.write.node_order import outside_in
from mefisto.modules.formats.write.states import State, collect_arrays

MOST_DEGREE = 10


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """Write a Gmsh file, in which a cell's zone is both its physical group and its surface."""
    cells = []
    for block in grid.blocks:
        nodes = block.ordered(outside_in(block.shape, block.degree))
        cells.append((block.shape + (str(nodes.shape[1]) if block.degree > 1 else ""), nodes))
    zones = [block.zones for block in grid.blocks]
    tags = {"gmsh:physical": zones, "gmsh:geometrical": zones}
    mesh = meshio.Mesh(grid.xyz, cells, collect_arrays(grid, states, '"'), tags)
    with replacing(path) as file:
        meshio.gmsh.write(file.name, mesh, "2.2", binary=True)
