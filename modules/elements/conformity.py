"""Whether an element can serve an equation that takes derivatives of some order."""

import numpy as np

from mefisto.interfaces.basis import Functions
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.container.record import Array
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.dof_layout import anatomy_of, side_steps
from mefisto.modules.elements.polynomials import functions_at, monomials_at
from mefisto.modules.elements.reference import lattice, on_side


def unfitness(functions: Functions, order: int) -> str | None:
    """Why solutions with this element would converge to the wrong thing on any mesh."""
    element, anatomy = functions.element, anatomy_of(functions.element)
    inside = np.array([seat.entity == "inside" for seat in anatomy.seats])
    if order == 0:
        return None
    if element.discontinuous or inside.all():
        return "it is discontinuous between cells"
    if order == 2 and anatomy.by_values:
        return "it has no slope unknowns, so its slopes are not continuous between cells"
    if not holds_degree(functions, order):
        return f"its space lacks some polynomials of degree {order}"
    points, weights = quadrature.on_cell(element.shape, anatomy.degree)
    if not _vanish(_means(functions, points, weights, order), inside):
        what = "slope" if order == 2 else "value"
        return f"its inner unknowns change the mean {what} on its sides, so it is not continuous"
    if order == 1 and element.shape == "triangle" and not fits_any_mesh(functions, order):
        return "its values are not continuous between cells, not even in the mean along a side"
    return None


def fits_any_mesh(functions: Functions, order: int) -> bool:
    """Whether a side's own unknowns give the means there of the derivatives one order lower.

    That is enough to pass the patch test. Elements that fail this pass it on regular grids at best.
    """
    if order == 0:
        return True
    shape, anatomy = functions.element.shape, anatomy_of(functions.element)
    fractions, weights = quadrature.on_interval(2 * anatomy.degree)
    return all(
        _vanish(
            _means(functions, on_side(shape, np.array(side), fractions), weights, order - 1),
            ~on_closed_side(functions, side),
        )
        for side in range(len(side_steps(shape)))
    )


def is_continuous(functions: Functions) -> bool:
    return _shares_moments(functions, anatomy_of(functions.element).degree)


def may_turn_alone(functions: Functions) -> bool:
    """Whether neighbours may differ by a linear function along their side, as on a hinge.

    A form that a rotation does not strain then loses Korn's inequality (Falk, 1991).
    """
    return not _shares_moments(functions, 1)


def _shares_moments(functions: Functions, degree: int) -> bool:
    """Whether a side's own unknowns give the value's moments there, up to that degree."""
    element, anatomy = functions.element, anatomy_of(functions.element)
    fractions, weights = quadrature.on_interval(anatomy.degree * 2 + degree)
    return not element.discontinuous and all(
        _vanish(
            _means(functions, on_side(element.shape, np.array(side), fractions), moment, 0),
            ~on_closed_side(functions, side),
        )
        for side in range(len(side_steps(element.shape)))
        for moment in weights * fractions ** np.arange(degree + 1)[:, None]
    )


def on_closed_side(functions: Functions, side: int) -> Array:
    """Which degrees of freedom lie on a side, its ends included."""
    ends = (side, (side + 1) % len(side_steps(functions.element.shape)))
    return np.array(
        [
            (seat.entity == "vertex" and seat.number in ends) or seat[:2] == ("side", side)
            for seat in anatomy_of(functions.element).seats
        ]
    )


def _means(functions: Functions, points: Array, weights: Array, order: int) -> Array:
    """The integrals (order + 1, dofs) of the derivatives of that order."""
    rows = [weights @ functions_at(functions, points, (order - j, j)) for j in range(order + 1)]
    return np.array(rows)[:, : len(functions.element.dofs)]


def _vanish(means: Array, chosen: Array) -> bool:
    return bool((abs(means[:, chosen]) <= 1e-8 * max(1.0, abs(means).max())).all())


def holds_degree(functions: Functions, degree: int) -> bool:
    """Tell whether the element's space holds every polynomial of that total degree."""
    element = functions.element
    points, _ = quadrature.on_cell(element.shape, 2 * anatomy_of(element).degree + 2 * degree + 2)
    have = functions_at(functions, points)[:, : len(element.dofs)]
    wanted = monomials_at(lattice("triangle", degree), points)
    return bool(abs(have @ np.linalg.lstsq(have, wanted)[0] - wanted).max() < 1e-7)


def needlessly_shared(element: Element, order: int) -> Array:
    """The degrees of freedom that neighbours share although the equation lets them jump."""
    anatomy = anatomy_of(element)
    shared = np.array([seat.entity != "inside" for seat in anatomy.seats]) & (
        not element.discontinuous
    )
    twist = anatomy.lone & (order == 2)  # which is the slope's derivative along either side
    return np.asarray(shared & (anatomy.orders >= order) & (order > 0) & ~twist)
