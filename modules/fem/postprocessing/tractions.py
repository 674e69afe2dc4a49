"""The force that the field itself says is applied on some sides: its traction, or conormal flux.

It is the boundary term of the weak form, so it needs no knowledge of the physics. Integrating
a·∇v + M:∇∇v by parts leaves ((a − div M)·n) v + (M n)·∇v on a cell's sides. The twisting moment
t·M n is integrated by parts once more, along the side, which gives Kirchhoff's shear. What that
leaves at the ends cancels along a smooth edge, and at a corner is the corner's force.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mefisto.interfaces.case.combinations import combination_factor
from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import (
    NX,
    NY,
    expand_bilinear,
    partial_derivative,
    tangential_derivative,
)
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.assembly import Coefficients, evaluate_coefficients
from mefisto.modules.fem.cell_integrals import integrate_cell_vectors
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import IntegrationDomain, find_domain, iterate_quadrature
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.geometry.places import select_cells

NORMAL = {"x": NX, "y": NY}
TANGENT = {"x": -NY, "y": NX}


def integrate_tractions(fields: Fields, sites: IntegrationDomain) -> Any:
    """Return the sparse nodal forces (sides of the mesh, dofs) that must hold the sides at `sites`.

    They are the cells' tractions less what loads and springs apply there. An inner side needs both
    its halves among the sites.
    """
    from scipy import sparse

    points = fields.space.points
    forces = sparse.csr_array((len(points.sides.ends), points.dofs))
    for term in fields.outputs.terms:
        if not (factor := weigh_term(fields, term)) or term.place.key == "at":
            continue
        find_parts = _expand_on_edges if term.place.key == "on" else _expand_from_cells
        for sample, coefficients in find_parts(fields, term, sites):
            vectors = factor * apply_to_solution(sample, coefficients, fields.values)
            sides = points.sides.of_cells[sample.cells, sample.sides]
            entries = np.repeat(sides, vectors.shape[1]), sample.dofs.ravel()
            forces = forces + sparse.csr_array((vectors.ravel(), entries), forces.shape)
    return forces


def weigh_term(fields: Fields, term: Term) -> complex:
    """Return the factor of a term of the stiffness or of the loads in K u − f."""
    outputs = fields.outputs
    if term.role == "load":
        is_loaded = outputs.analysis != "modes"
        return -combination_factor(term.case, fields.case, outputs.combinations) * is_loaded
    damping = outputs.retardation * fields.state.variables.get("omega", 0)
    return 1 + 1j * damping if damping else 1


def apply_to_solution(sample: CellValues, coefficients: Coefficients, values: Array) -> Array:
    """Return the integrals (cells, dofs) of a form, with the solution for its unknowns."""
    linear: Coefficients = {}
    for (test, *trial), coefficient in coefficients.items():
        # Without third derivatives a cell gives no shear, and its nodes share their forces.
        with suppress(BadInput):
            value = coefficient * sample.field(trial[0], values) if trial else coefficient
            linear[test,] = linear.get((test,), 0) + value
    return integrate_cell_vectors(sample, linear) if linear else np.zeros(sample.dofs.shape)


def _expand_on_edges(
    fields: Fields, term: Term, sites: IntegrationDomain
) -> Iterator[tuple[CellValues, Coefficients]]:
    """Yield the coefficients of a term on edges, at those of the sites where it acts."""
    acting = find_domain(fields.space, term.place)
    if acting.sides is None or acting.shares is None or sites.sides is None:
        return
    halves, wanted = 4 * acting.cells + acting.sides, 4 * sites.cells + sites.sides
    if (is_common := np.isin(wanted, halves)).any():
        order = np.argsort(halves)
        shares = acting.shares[order[np.searchsorted(halves, wanted[is_common], sorter=order)]]
        common = dataclasses.replace(sites.select(is_common), shares=shares)
        yield from evaluate_coefficients(fields.space, fields.zones, [term], common)


def _expand_from_cells(
    fields: Fields, term: Term, sites: IntegrationDomain
) -> Iterator[tuple[CellValues, Coefficients]]:
    """Yield the coefficients of what a term over cells leaves on their sides."""
    space = fields.space
    inside = sites.select(
        np.isin(sites.cells, select_cells(space.cells.drawn, term.place, may_be_empty=True))
    )
    inside = dataclasses.replace(inside, shares=np.ones(len(inside.cells)))
    for zone, part in fields.zones.split(inside):
        expansion = expand_bilinear(
            _integrate_by_parts(fields.zones.resolve(parse(term.integrand), zone))
        )
        degrees = {shape: (low + 4, high + 4) for shape, (low, high) in term.degrees.items()}
        for sample in iterate_quadrature(space, part, degrees) if expansion else ():
            yield sample, {key: sample.evaluate(value) for key, value in expansion.items()}


def _integrate_by_parts(integrand: Expr) -> Expr:
    """Return the boundary term that freeing the test functions of their derivatives leaves."""
    boundary = tree.ZERO
    for (test, *trial), coefficient in expand_bilinear(integrand).items():
        axes = "x" * test.dx + "y" * test.dy
        orders = dict.fromkeys([axes, axes[::-1]])  # a twist acts alike on both its sides
        for order in orders:
            flux = tree.multiply(coefficient, *map(tree.field, trial)) / tree.number(len(orders))
            for index, axis in enumerate(order):
                rest = order[index + 1 :]
                boundary += _free_along_side(flux * NORMAL[axis], test.unknown, rest)
                flux = -partial_derivative(flux, axis) if rest else flux
    return boundary


def _free_along_side(factor: Expr, unknown: str, axes: str) -> Expr:
    """Return a factor times a test function's derivative by `axes`, as it acts along a side.

    For a first derivative, m ∂ᵢv becomes m nᵢ ∂ₙv − ∂ₛ(m tᵢ) v.
    """

    def test(by: str) -> Expr:
        return tree.field(FieldDerivative(unknown, by.count("x"), by.count("y"), test=True))

    if len(axes) != 1:
        return factor * test(axes)
    across = factor * NORMAL[axes] * (NX * test("x") + NY * test("y"))
    return across - tangential_derivative(factor * TANGENT[axes]) * test("")
