"""The interpolation of formulas into the finite element space."""

from collections.abc import Mapping, Sequence

import numpy as np

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import about
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.projection import conserve_amount
from mefisto.modules.fem.space import Space


def interpolate_formulas(
    space: Space,
    zones: MaterialRegions,
    formulas: Mapping[str, str],
    label: str,
    storage: Sequence[Term] = (),
) -> Array:
    """Interpolate a formula for each of some unknowns into a vector (dofs,); the others are zero.

    A shared dof takes the mean of its cells. A formula that jumps or peaks keeps its integral, as
    the mass or damping terms `storage` weigh it.
    """
    total, count = np.zeros((2, space.points.dofs))
    for zone, sites in zones.split(IntegrationDomain(np.arange(len(space.mesh.cells)))):
        for unknown, text in formulas.items():
            for sample, _ in iterate_chunks(space, sites):
                with about(f"{label}.{unknown}"):
                    values = _interpolate_in_cells(
                        sample, unknown, zones.resolve(parse(text), zone)
                    )
                dofs = sample.dofs[:, space.columns(unknown, sample.batch.shape)]
                total = total.astype(np.result_type(total, values), copy=False)
                np.add.at(total, dofs, values)
                np.add.at(count, dofs, 1)
    total = total / np.maximum(count, 1)
    for unknown, text in formulas.items():
        with about(f"{label}.{unknown}"):
            total = conserve_amount(space, zones, storage, unknown, parse(text), total)
    return np.asarray(total)


def _interpolate_in_cells(sample: CellValues, unknown: str, formula: Expr) -> Array:
    """Compute each cell's dofs of a formula: nodal values, or with derivative dofs the L² fit."""
    shape = sample.batch.shape
    layout = dof_layout(sample.space.functions(unknown, shape).element)
    if layout.is_lagrange:
        sample.reference = layout.points
        return np.broadcast_to(sample.evaluate(formula), sample.size)
    sample.reference, weights = quadrature.cell_rule(shape, 2 * layout.degree + 2)
    roots = np.sqrt(abs(weights))
    values = np.broadcast_to(sample.evaluate(formula), sample.size) * roots
    q, r = np.linalg.qr(sample.basis(FieldDerivative(unknown)) * roots[:, None])
    return np.asarray(np.linalg.solve(r, q.mT @ values[..., None])[..., 0])
