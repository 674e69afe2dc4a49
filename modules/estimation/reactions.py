"""The dual of a reaction: whatever holds the body at its place moves by 1."""

from collections.abc import Iterator

import numpy as np

from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.assembly import Coefficients, evaluate_coefficients
from mefisto.modules.fem.cell_integrals import sum_cell_vectors
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import intersect_places
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import select_cells, select_edges
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE


def build_reaction_dual_data(
    fields: Fields, output: Output, constraints: Constraints
) -> tuple[Array, Array]:
    """Build the dual data of a reaction: the load of the springs and films, and g of the fixes."""
    space = fields.space
    moves = constraints.matrix.csr() @ space.unit(output.expression)
    there = _flag_rows(space, output.place, constraints)
    return sum_cell_vectors(space, _list_support_terms(fields, output)), moves * there


def _flag_rows(space: Space, place: Place, constraints: Constraints) -> Array:
    """Flag the constraint rows that belong to fixes in a place."""
    rows = constraints.rows
    keys = [e.probes[0].place.key if e.kind == "fix" else "" for e in constraints.conditions]
    key = np.array([*keys, ""])[rows.condition]
    if place.at is not None:
        there = np.hypot(*(rows.frame[:, :2] - place.at).T) <= POINT_TOLERANCE * space.mesh.extent
    elif place.edges:
        edges = select_edges(space.cells.drawn, space.points.sides, place, with_nodes=True)
        there = np.isin(rows.side, edges.sides)
        for x, y in np.vstack([space.mesh.vertices[edges.vertices], edges.points]):
            there |= (rows.frame[:, 0] == x) & (rows.frame[:, 1] == y)
    else:
        there = (key == "in") & np.isin(rows.cell, select_cells(space.cells.drawn, place)) | (
            place == Place()
        )
    return np.asarray(there & (key != ""))


def _list_support_terms(
    fields: Fields, output: Output
) -> Iterator[tuple[CellValues, Coefficients]]:
    """Yield the coefficients of the springs and films in an output's place, tested with 1."""
    space, place, unit = fields.space, output.place, FieldDerivative(output.expression, test=True)
    for term in fields.outputs.supports:
        if term.role != "stiffness" or (place != Place() and term.place.key != place.key):
            continue
        sites = intersect_places(space, term.place, place)
        for sample, coefficients in evaluate_coefficients(space, fields.zones, [term], sites):
            yield sample, {key[1:]: value for key, value in coefficients.items() if key[0] == unit}
