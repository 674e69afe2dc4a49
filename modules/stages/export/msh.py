"""Gmsh's binary format 2.2, which more programs read than any later one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mefisto.interfaces.files import replacing
from mefisto.interfaces.record import Array
from mefisto.modules.stages.export.grid import Grid
from mefisto.modules.stages.export.ordering import outside_in
from mefisto.modules.stages.export.states import State, arrays_of, legible

MOST_DEGREE = 10
_CELL_TYPES = {  # by degree
    "triangle": (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    "quad": (3, 10, 36, 37, 38, 47, 48, 49, 50, 51),
}


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """A cell's zone is both its physical group and its surface."""
    with replacing(path) as file:
        file.write(b"$MeshFormat\n2.2 1 8\n%s\n$EndMeshFormat\n" % _integers([1]))
        file.writelines([b"$Nodes\n%d\n" % len(grid.xy), _numbered(grid.xyz), b"\n$EndNodes\n"])
        file.write(b"$Elements\n%d\n" % sum(len(block.nodes) for block in grid.blocks))
        first = 1
        for block in grid.blocks:
            nodes = block.ordered(outside_in(block.shape, block.degree)) + 1
            numbers = first + np.arange(len(nodes))
            file.write(_integers([_CELL_TYPES[block.shape][block.degree - 1], len(nodes), 2]))
            file.write(_integers(np.column_stack([numbers, block.zones, block.zones, nodes])))
            first += len(nodes)
        file.write(b"\n$EndElements\n")
        for name, values in arrays_of(grid, states):
            columns, title = values.reshape(len(values), -1), legible(name, '"').encode()
            file.write(b'$NodeData\n1\n"%s"\n1\n0\n3\n0\n%d\n%d\n' % (title, *columns.shape[::-1]))
            file.writelines([_numbered(columns), b"\n$EndNodeData\n"])


def _integers(values: Array | list[int]) -> bytes:
    return np.asarray(values, "<i4").tobytes()


def _numbered(columns: Array) -> bytes:
    rows = np.empty(len(columns), [("number", "<i4"), ("values", "<f8", columns.shape[1:])])
    rows["number"], rows["values"] = np.arange(1, len(rows) + 1), columns
    return rows.tobytes()
