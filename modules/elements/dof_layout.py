"""Where an element's degrees of freedom sit, and what follows from that."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from mefisto.interfaces.case.element import Code, Element, Functional, Polynomial
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.reference import VERTICES
from mefisto.modules.expressions.budget import spend_budget
from mefisto.modules.expressions.exact_polynomials import ExactPolynomial, clear_denominators

DERIVATIVE_ORDERS: dict[Code, tuple[int, int]] = {
    "VP": (0, 0),
    "DX": (1, 0),
    "DY": (0, 1),
    "DXX": (2, 0),
    "DXY": (1, 1),
    "DYY": (0, 2),
}


class DofLocation(NamedTuple):
    """The vertex, side or interior of the reference cell to which a point belongs."""

    entity: Literal["vertex", "side", "inside"]
    number: int = 0  # of the vertex or the side
    fraction: Fraction = Fraction(0)  # of the way along the side


def derivative_order(code: Code) -> int:
    """Return the order of the derivative that a functional's code takes."""
    return 1 if code == "DN" else sum(DERIVATIVE_ORDERS[code])


def exact_position(functional: Functional) -> tuple[Fraction, Fraction]:
    """Return a functional's point in the reference cell, as fractions."""
    return Fraction(functional.at[0]), Fraction(functional.at[1])


def to_exact_polynomial(polynomial: Polynomial) -> ExactPolynomial:
    """Convert a stored polynomial to one with rational coefficients."""
    return {(i, j): Fraction(coefficient) for i, j, coefficient in polynomial}


def side_steps(shape: Shape) -> list[tuple[int, int]]:
    """Return the vector from the start of each reference side to its end."""
    corners = VERTICES[shape]
    return [
        (c - a, d - b) for (a, b), (c, d) in zip(corners, corners[1:] + corners[:1], strict=True)
    ]


def locate_dof(shape: Shape, point: tuple[Fraction, Fraction]) -> DofLocation | None:
    """Classify a reference point as a vertex, on a side or inside; None if it is outside."""
    corners = VERTICES[shape]
    for number, (x, y) in enumerate(corners):
        if point[0] == x and point[1] == y:
            return DofLocation("vertex", number)
    location = DofLocation("inside")
    for side, ((x0, y0), (dx, dy)) in enumerate(zip(corners, side_steps(shape), strict=True)):
        u, v = point[0] - x0, point[1] - y0
        if dx * v < dy * u:
            return None
        if dx * v == dy * u:
            location = DofLocation("side", side, (u * dx + v * dy) / (dx * dx + dy * dy))
    return location


@dataclass(frozen=True)
class DofLayout:
    """The places and derivative orders of an element's dofs, and its polynomial degrees."""

    locations: tuple[DofLocation, ...]
    points: Array  # (dofs, 2)
    orders: Array  # (dofs,) of each one's derivative
    is_lone_twist: Array  # (dofs,) whether it is a lone DXY, which follows the cell's own sides
    is_lagrange: bool  # whether values alone define it, so that it maps with the cell at no cost
    degree: int  # in all on a triangle, in each variable on a quad
    side_degree: int  # along a side


@cache
def dof_layout(element: Element) -> DofLayout:
    """Return an element's layout of degrees of freedom, which is computed once."""
    dofs, shape = element.dofs, element.shape
    full = {dof.at for dof in dofs if dof.code == "DXX"}
    terms = [*dofs, *(term for relation in element.relations for term in relation)]
    size = sum if shape == "triangle" else max
    degree = max(size((i, j)) for polynomial in element.space for i, j, _ in polynomial)
    return DofLayout(
        locations=tuple(
            locate_dof(shape, exact_position(dof)) or DofLocation("inside") for dof in dofs
        ),
        points=np.array([exact_position(dof) for dof in dofs], float),
        orders=np.array([derivative_order(dof.code) for dof in dofs]),
        is_lone_twist=np.array([dof.code == "DXY" and dof.at not in full for dof in dofs]),
        is_lagrange=all(term.code == "VP" for term in terms),
        degree=degree,
        side_degree=max(_side_degree(shape, polynomial, degree) for polynomial in element.space),
    )


def _side_degree(shape: Shape, polynomial: Polynomial, max_degree: int) -> int:
    """Find a polynomial's highest degree along a side: its last nonzero finite difference."""
    coefficients = to_exact_polynomial(polynomial)
    terms, degree = (
        list(zip(coefficients, clear_denominators(coefficients.values())[0], strict=True)),
        0,
    )
    for (x, y), (dx, dy) in zip(VERTICES[shape], side_steps(shape), strict=True):
        steps = range(max_degree + 1)
        spend_budget(3 * len(steps) * (len(terms) + len(steps)))
        points = [(x + t * dx, y + t * dy) for t in steps]
        values = [sum(numerator * u**i * v**j for (i, j), numerator in terms) for u, v in points]
        for order in steps:
            degree = max(degree, order) if any(values) else degree
            values = [after - before for before, after in pairwise(values)]
    return degree


def geometry_order(elements: list[Element], requested: int | None) -> int:
    """Return the degree of curved cells, which follows the elements unless the case gives it."""
    return requested or max([1, *(dof_layout(element).side_degree for element in elements)])
