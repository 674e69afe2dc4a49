"""The elemental matrices."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case import Bilinear
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.tables import Tables
from mefisto.modules.forms.integration import cell_matrices, coefficients_of
from mefisto.modules.forms.space import Space
from mefisto.modules.forms.zones import Zones


def matrices(
    mesh: Mesh, points: Points, basis: Basis, tables: Tables, bilinear: Bilinear
) -> Matrices:
    if not bilinear.terms:
        raise BadInput("the model has no stiffness: give model.physics, or a [[term]] with one.")
    space = Space(mesh, points, basis, tables)
    zones = Zones(space.mesh, bilinear.materials, space.unknowns)
    zones.check(space)
    by_shape = {}
    for batch in points.batches:
        cells, n = batch.dofs.shape
        width = n * (n + 1) // 2 if bilinear.symmetric else n * n
        by_shape[batch.shape] = np.zeros((cells, width), complex if bilinear.complex else float)
    with np.errstate(all="ignore"):
        for sample, coefficients in coefficients_of(space, zones, bilinear.terms):
            total, rows = by_shape[sample.batch.shape], sample.rows
            values = cell_matrices(sample, coefficients, bilinear.symmetric)
            if not np.isfinite(values.sum()):
                raise BadInput(
                    "the stiffness overflows: choose units that keep the numbers smaller."
                )
            if sample.shares is not None:  # a cell may come twice
                np.add.at(total, rows, values)
            elif rows[-1] - rows[0] == len(rows) - 1:
                total[rows[0] : rows[-1] + 1] += values
            else:
                total[rows] += values
    return Matrices(bilinear.symmetric, tuple(by_shape.values()))
