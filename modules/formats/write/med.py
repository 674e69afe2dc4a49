"""MED 3.0, for Salome and Code_Aster."""

import io
from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.formats.write.grid import ExportGrid
from mefisto.modules.formats.write.node_order import gmsh_node_order
from mefisto.modules.formats.write.states import ExportState, collect_arrays

MAX_DEGREE = 2
MAX_NAME_BYTES = 64  # bytes
_CELL_TYPES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}


def write(grid: ExportGrid, states: Sequence[ExportState], path: Path) -> None:
    """Write a MED file. A quadratic quad has no centre node, since not every reader knows QU9."""
    cells = [
        block.nodes_at(
            gmsh_node_order(block.shape, block.degree)[: CORNERS[block.shape] * block.degree]
        )
        for block in grid.blocks
    ]
    used = np.zeros(len(grid.xy), bool)
    used[np.concatenate(cells, axis=None)] = True
    numbers = np.cumsum(used, dtype=np.int32) - 1
    arrays = {name: values[used] for name, values in collect_arrays(grid, states, "/").items()}
    for name in arrays:
        if len(name.encode()) > MAX_NAME_BYTES:
            raise BadInput(
                f"MED cannot hold the name {excerpt(name)}: its names have at most "
                f"{MAX_NAME_BYTES} letters. Rename the load case, or export it alone with --case."
            )
    components = [list("XYZ" if values.ndim > 1 else "V") for values in arrays.values()]
    blocks = [(_CELL_TYPES[nodes.shape[1]], numbers[nodes]) for nodes in cells]
    mesh = meshio.Mesh(grid.xy[used], blocks, arrays, field_data={"med:nom": components})
    # In memory first: meshio never closes its file, so it would not notice a full disk.
    content = io.BytesIO()
    meshio.med.write(content, mesh)
    with write_atomically(path) as file:
        file.write(content.getvalue())
