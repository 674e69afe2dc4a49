"""MED 3.0, for Salome and Code_Aster."""

import io
from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import replacing
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.formats.write.grid import Grid
from mefisto.modules.formats.write.node_order import outside_in
from mefisto.modules.formats.write.states import State, collect_arrays

MOST_DEGREE = 2
LONGEST_NAME = 64  # bytes
_CELL_TYPES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """Write a MED file. A quadratic quad has no centre node, since not every reader knows QU9."""
    cells = [
        block.ordered(outside_in(block.shape, block.degree)[: CORNERS[block.shape] * block.degree])
        for block in grid.blocks
    ]
    used = np.zeros(len(grid.xy), bool)
    used[np.concatenate(cells, axis=None)] = True
    numbers = np.cumsum(used, dtype=np.int32) - 1
    arrays = {name: values[used] for name, values in collect_arrays(grid, states, "/").items()}
    for name in arrays:
        if len(name.encode()) > LONGEST_NAME:
            raise BadInput(
                f"MED cannot hold the name {excerpt(name)}: its names have at most {LONGEST_NAME} "
                "letters. Rename the load case, or export it alone with --case."
            )
    components = [list("XYZ" if values.ndim > 1 else "V") for values in arrays.values()]
    blocks = [(_CELL_TYPES[nodes.shape[1]], numbers[nodes]) for nodes in cells]
    mesh = meshio.Mesh(grid.xy[used], blocks, arrays, field_data={"med:nom": components})
    # In memory first: meshio never closes its file, so it would not notice a full disk.
    content = io.BytesIO()
    meshio.med.write(content, mesh)
    with replacing(path) as file:
        file.write(content.getvalue())
