"""Moment fitting: a rough coefficient as values at a few Gauss points that do the same work.

With Lagrange's polynomials L_q of those points, c_q = ∫ c L_q dx / w_q. Then Σ w_q c_q φ(x_q) is
∫ c φ dx for every polynomial φ that they span, and the cell is assembled as any other is.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from mefisto.interfaces.container.record import Array
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.quadrature.adaptive import AdaptivePatch, apply_duffy_map

Coefficients = dict[
    tuple[FieldDerivative, ...], Any
]  # the non-zero entries of A, at the sample's points


def fit_coefficients(
    patch: AdaptivePatch,
    totals: Array,
    products: Iterable[tuple[FieldDerivative, ...]],
    evaluate: Callable[..., Coefficients],
) -> tuple[CellValues, Coefficients]:
    """Fit the coefficients of some products of basis functions, in each cell of a patch.

    `evaluate` takes a sample, and its rows' `time` too if the patch has times.
    """
    degree = _choose_degree(patch, products)
    nodes, weights = quadrature.interval_rule(2 * degree)
    count, owners = len(nodes), len(patch.sample.rows)
    to_lagrange = np.linalg.inv(legvander(2 * nodes - 1, degree))
    moments: Coefficients = {}
    for pieces, points, sample in patch.subdivide(totals, degree):
        measure = sample.measure * sample.weights
        for fields, values in evaluate(sample, **patch.instants(pieces.owners)).items():
            masses = np.broadcast_to(values * measure, sample.size)
            kept = np.flatnonzero(masses.any(axis=1))
            tables = legvander(2 * points[kept] - 1, degree)
            parts = (tables[:, :, 0] * masses[kept, :, None]).mT
            parts = parts @ tables[:, :, 1] if patch.axes == 2 else parts.sum(axis=2)
            rows, starts = np.unique(pieces.owners[kept], return_index=True)
            sums = np.zeros((owners, *[count] * patch.axes), parts.dtype)
            sums[rows] = np.add.reduceat(parts, starts)
            moments[fields] = moments.get(fields, 0) + sums
    grid = np.array(list(np.ndindex((count,) * patch.axes)))
    fitted = patch.locate(slice(None), nodes[grid])
    fitted.weights = (
        weights[grid].prod(axis=1) * apply_duffy_map(fitted.batch.shape, nodes[grid])[1]
    )
    change = np.kron(to_lagrange, to_lagrange) if patch.axes == 2 else to_lagrange
    measure = fitted.measure * fitted.weights
    return fitted, {
        key: sums.reshape(owners, -1) @ change / measure for key, sums in moments.items()
    }


def _choose_degree(patch: AdaptivePatch, products: Iterable[tuple[FieldDerivative, ...]]) -> int:
    """Choose the degree in each variable that spans the products, with some for the geometry."""
    space, shape = patch.sample.space, patch.sample.batch.shape
    degree = max(
        sum(space.dof_layout(field.unknown, shape).degree for field in fields)
        for fields in products
    )
    return degree + 2 + 2 * space.points.order * patch.is_curved
