"""The discrete equations over all degrees of freedom, as SciPy matrices: K, C, M, and C u = g."""

from typing import Any

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.matrices import Matrices, Role
from mefisto.interfaces.points import Points
from mefisto.interfaces.system import Blocks
from mefisto.modules.linalg.blocks import assemble_csr


def assemble_matrix(points: Points, matrices: Matrices, role: Role, station: int = 0) -> Any:
    """Assemble a matrix (dofs, dofs) at one frequency, with a row for each test function."""
    from scipy.sparse import csr_array

    dofs, total = points.blocks(), csr_array((points.dofs, points.dofs))
    groups = list(zip(dofs, matrices.of(role), strict=False))
    for addition in matrices.additions:
        if addition.role == role:
            weight = addition.weights[station]
            by_batch = zip(dofs, addition.rows, addition.values, strict=True)
            groups += [(cells[rows], weight * values) for cells, rows, values in by_batch]
    for cells, values in groups:
        if len(cells):
            is_packed = values.shape[1] != cells.shape[1] ** 2
            total = total + assemble_csr([Blocks(cells, values)], is_packed, points.dofs)
    return total


def list_independent_constraints(constraints: Constraints, imposed: Array) -> tuple[Any, Array]:
    """Return C (rows, dofs) and g (rows,) of C u = g, without the rows that others imply.

    `imposed` (slaves + wide,) holds the slaves' offsets u₀, so that g = C u₀, and the wide rows' g.
    """
    matrix, slaves = constraints.matrix.csr(), constraints.slaves
    values = matrix[:, slaves] @ imposed[: len(slaves)]
    values[constraints.wide] = imposed[len(slaves) :]
    kept = np.setdiff1d(np.arange(len(values)), constraints.repeated)
    return matrix[kept], values[kept]
