"""The structured mesh of a `rectangle`."""

import numpy as np

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import EdgeGroup, Mesh, Shape
from mefisto.modules.geometry.validity import require_cell_capacity, require_usable_size


def mesh_rectangle(
    box: tuple[float, float, float, float], divisions: tuple[int, int], shape: Shape
) -> Mesh:
    """Mesh the box (x0, y0, x1, y1), with the edge groups left, right, bottom and top.

    Vertices and cells run row by row from the lower left. Diagonals rise to the right.
    """
    nx, ny = divisions
    require_cell_capacity(nx * ny * (2 if shape == "triangle" else 1), "mesh.divisions")
    (x0, x1), (y0, y1) = sorted(box[::2]), sorted(box[1::2])
    require_usable_size(max(x1 - x0, y1 - y0), "mesh.rectangle")
    x, y = np.linspace(x0, x1, nx + 1), np.linspace(y0, y1, ny + 1)
    if any(
        np.diff(coordinates).min() <= 16 * np.spacing(abs(coordinates).max())
        for coordinates in (x, y)
    ):
        raise BadInput(
            "mesh.rectangle is too narrow for its divisions: its cells would be flat. It is "
            "[x0, y0, x1, y1], two opposite corners."
        )
    vertices = np.empty((ny + 1, nx + 1, 2))
    vertices[..., 0], vertices[..., 1] = x, y[:, None]
    numbers = np.arange((ny + 1) * (nx + 1), dtype=np.int32).reshape(ny + 1, nx + 1)

    above = nx + 1
    steps = (
        [0, 1, above + 1, above]
        if shape == "quad"
        else [0, 1, above + 1, 0, 0, above + 1, above, 0]
    )
    first_row = (numbers[0, :-1, None] + np.array(steps, np.int32)).ravel()
    cells = (numbers[:-1, :1] + first_row).reshape(-1, 4)
    if shape == "triangle":
        cells[:, 3] = -1

    lines = {
        "left": numbers[:, 0],
        "right": numbers[:, -1],
        "bottom": numbers[0],
        "top": numbers[-1],
    }
    groups = tuple(
        EdgeGroup(name, None, np.column_stack([line[:-1], line[1:]]))
        for name, line in lines.items()
    )
    return Mesh(vertices.reshape(-1, 2), cells, edge_groups=groups)
