"""Initial values that jump or peak, as functions of the space that hold the same amount.

Around the jump they are the L² projection, weighed as the mass or the capacity is. That overshoots,
so it is clipped to the formula's range there, and the amount is put back where the range allows.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_term
from mefisto.modules.expressions.intervals import bound
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.syntax import format_expression
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.assembly import assemble_vector, evaluate_coefficients
from mefisto.modules.fem.cell_integrals import integrate_matrices_pointwise
from mefisto.modules.fem.domains import IntegrationDomain, intersect_places, iterate_chunks
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.quadrature.adaptive import NAMES, AdaptivePatch
from mefisto.modules.fem.space import Space

SPAN = 2.0  # how far a function's argument may sweep in a cell that is only interpolated
MARGIN = 1e-6  # of a cell: a jump along its side belongs to it


def conserve_amount(
    space: Space,
    zones: MaterialRegions,
    storage: Sequence[Term],
    unknown: str,
    formula: Expr,
    values: Array,
) -> Array:
    """Correct the interpolant (dofs,) of an unknown's formula, wherever that is rough."""
    is_rough, low, high = _find_rough(space, zones, unknown, formula, values)
    if not is_rough.any():
        return values
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    is_near = np.zeros(len(space.mesh.cells), bool)
    for batch in space.points.batches:
        is_near[batch.cells] = is_rough[batch.dofs].any(axis=1)
    mass, amounts = _assemble(
        space, zones.restrict_to(np.flatnonzero(is_near)), storage, unknown, formula
    )
    free = np.flatnonzero(is_rough & (mass.diagonal() != 0))
    if not free.size:
        return values
    values = values.astype(np.result_type(values, amounts))
    values[free] += spsolve(mass[free][:, free].tocsc(), (amounts - mass @ values)[free])
    unit = space.unit(unknown)
    free, weights = free[unit[free]], mass @ unit
    clusters = connected_components(mass != 0, directed=False)[1]
    if np.isrealobj(values):
        values[free] = np.clip(values[free], low[free], high[free])
    lacking, capacity = np.zeros((2, len(values)), values.dtype)
    np.add.at(lacking, clusters, (amounts - mass @ values) * unit)
    lacking = lacking[clusters[free]]
    headroom = abs(np.where(lacking.real > 0, high[free], low[free]) - values[free])
    headroom = np.minimum(headroom, 1e6 * abs(values).max()) * (weights[free].real > 0) + 1e-300
    np.add.at(capacity, clusters[free], headroom * weights[free])
    share = np.divide(headroom, capacity[clusters[free]], where=headroom > 1e-300, out=0 * lacking)
    values[free] += lacking * share
    return values


def weigh_dofs(
    space: Space, zones: MaterialRegions, storage: Sequence[Term], unknown: str
) -> Array:
    """Give the amount ∫ c φᵢ that a unit of each dof holds, where c weighs this unknown."""
    weights = np.zeros(space.points.dofs)
    for weight, _, sites in _list_weights(space, zones, storage, unknown):
        tested = format_expression(weight * tree.apply("test", tree.name(unknown)))
        term = Term("load", tested, Place(), _choose_degrees(space, unknown))
        weights = weights + assemble_vector(space, zones, [term], sites)
    return weights


def _choose_degrees(space: Space, unknown: str) -> dict[str, tuple[int, int]]:
    """Choose rules for the product of two of an unknown's basis functions and a weight."""
    degree = 2 * max(space.dof_layout(unknown, b.shape).degree for b in space.points.batches) + 4
    return dict.fromkeys(map(str, CORNERS), (degree, degree + 2 * space.points.order))


def _find_rough(
    space: Space, zones: MaterialRegions, unknown: str, formula: Expr, values: Array
) -> tuple[Array, Array, Array]:
    """Flag the dofs of cells where a formula is rough or changes, and bound it around each."""
    count = space.points.dofs
    is_rough, low, high = np.zeros(count, bool), values.real.copy(), values.real.copy()
    parts = [
        (zones.resolve(formula, zone), sites)
        for zone, sites in zones.split(IntegrationDomain(np.arange(len(space.mesh.cells))))
    ]
    formulas = list(dict.fromkeys(resolved for resolved, _ in parts))
    if len(formulas) == 1 and not list_features(formulas, NAMES):
        return is_rough, low, high
    seen = np.zeros((len(formulas), count), bool)
    for resolved, sites in parts:
        features = list_features([resolved], NAMES)
        for sample, _ in iterate_chunks(space, sites):
            dofs = sample.dofs[:, space.columns(unknown, sample.batch.shape)]
            seen[formulas.index(resolved), dofs] = True
            box = AdaptivePatch(sample, [resolved]).enclose(margin=MARGIN)
            for bounds in (bound(feature, box, SPAN) for feature in features):
                is_rough[dofs[bounds.roughness > 1e-6 * np.max(bounds.width)]] = True
            bounds = bound(resolved, box)
            np.minimum.at(low, dofs.T, np.broadcast_to(bounds.low, dofs.T.shape))
            np.maximum.at(high, dofs.T, np.broadcast_to(bounds.high, dofs.T.shape))
    is_shared = seen.sum(axis=0) > 1
    for batch in space.points.batches:
        dofs = batch.dofs[:, space.columns(unknown, batch.shape)]
        is_rough[dofs[is_shared[dofs].any(axis=1)]] = True
    return is_rough, low, high


def _list_weights(
    space: Space, zones: MaterialRegions, storage: Sequence[Term], unknown: str
) -> Iterator[tuple[Expr, int, IntegrationDomain]]:
    """Yield the coefficient of an unknown's own mass or capacity, with its zone and its sites."""
    key = (FieldDerivative(unknown, test=True), FieldDerivative(unknown))
    for term in storage:
        for zone, sites in zones.split(intersect_places(space, term.place, Place())):
            if weight := expand_term(term, partial(zones.resolve, zone=zone)).get(key):
                yield weight, zone, sites


def _assemble(
    space: Space, zones: MaterialRegions, storage: Sequence[Term], unknown: str, formula: Expr
) -> tuple[Any, Array]:
    """Assemble the sparse matrix ∫ c φᵢ φⱼ and the vector ∫ c f φᵢ. With no storage, c is 1."""
    from scipy.sparse import csr_array

    count, everywhere = space.points.dofs, IntegrationDomain(np.arange(len(space.mesh.cells)))
    weights = list(_list_weights(space, zones, storage, unknown))
    weights = weights or [(tree.ONE, *part) for part in zones.split(everywhere)]
    degrees = _choose_degrees(space, unknown)
    mass, amounts = csr_array((count, count)), np.zeros(count)
    for weight, zone, sites in weights:
        tested = weight * tree.apply("test", tree.name(unknown))
        load = Term(
            "load", format_expression(tested * zones.resolve(formula, zone)), Place(), degrees
        )
        amounts = amounts + assemble_vector(space, zones, [load], sites)
        term = Term("mass", format_expression(tested * tree.name(unknown)), Place(), degrees)
        for sample, coefficients in evaluate_coefficients(space, zones, [term], sites):
            rows, columns = np.broadcast_arrays(sample.dofs[:, :, None], sample.dofs[:, None])
            entries = integrate_matrices_pointwise(sample, coefficients).ravel()
            mass = mass + csr_array((entries, (rows.ravel(), columns.ravel())), (count, count))
    return mass, amounts
