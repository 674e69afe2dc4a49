"""Conformity and the patch test: whether an element suits an equation of some order."""

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.container.record import Array
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.dof_layout import dof_layout, side_steps
from mefisto.modules.elements.polynomials import tabulate_basis, tabulate_monomials
from mefisto.modules.elements.reference import lattice, points_on_side


def explain_nonconformity(functions: ReferenceBasis, order: int) -> str | None:
    """Say why the element would converge to the wrong solution on any mesh, or return None."""
    element, layout = functions.element, dof_layout(functions.element)
    inside = np.array([location.entity == "inside" for location in layout.locations])
    if order == 0:
        return None
    if element.discontinuous or inside.all():
        return "it is discontinuous between cells"
    if order == 2 and layout.is_lagrange:
        return "it has no slope unknowns, so its slopes are not continuous between cells"
    if not is_complete_to_degree(functions, order):
        return f"its space lacks some polynomials of degree {order}"
    points, weights = quadrature.cell_rule(element.shape, layout.degree)
    if not _are_zero(_integrate_derivatives(functions, points, weights, order), inside):
        what = "slope" if order == 2 else "value"
        return f"its inner unknowns change the mean {what} on its sides, so it is not continuous"
    if order == 1 and element.shape == "triangle" and not passes_patch_test(functions, order):
        return "its values are not continuous between cells, not even in the mean along a side"
    return None


def passes_patch_test(functions: ReferenceBasis, order: int) -> bool:
    """Tell whether a side's own dofs give the means there of the derivatives one order lower.

    That is enough to pass the patch test. Elements that fail this pass it on regular grids at best.
    """
    if order == 0:
        return True
    shape, layout = functions.element.shape, dof_layout(functions.element)
    fractions, weights = quadrature.interval_rule(2 * layout.degree)
    return all(
        _are_zero(
            _integrate_derivatives(
                functions, points_on_side(shape, np.array(side), fractions), weights, order - 1
            ),
            ~closed_side_dofs(functions, side),
        )
        for side in range(len(side_steps(shape)))
    )


def is_continuous(functions: ReferenceBasis) -> bool:
    """Tell whether the element's values are continuous between cells (C⁰)."""
    return _shares_moments(functions, dof_layout(functions.element).degree)


def has_hinge_modes(functions: ReferenceBasis) -> bool:
    """Tell whether neighbours may differ by a linear function along their side, as on a hinge.

    A form that a rotation does not strain then loses Korn's inequality (Falk, 1991).
    """
    return not _shares_moments(functions, 1)


def _shares_moments(functions: ReferenceBasis, degree: int) -> bool:
    """Tell whether a side's own unknowns give the value's moments there, up to that degree."""
    element, layout = functions.element, dof_layout(functions.element)
    fractions, weights = quadrature.interval_rule(layout.degree * 2 + degree)
    return not element.discontinuous and all(
        _are_zero(
            _integrate_derivatives(
                functions, points_on_side(element.shape, np.array(side), fractions), moment, 0
            ),
            ~closed_side_dofs(functions, side),
        )
        for side in range(len(side_steps(element.shape)))
        for moment in weights * fractions ** np.arange(degree + 1)[:, None]
    )


def closed_side_dofs(functions: ReferenceBasis, side: int) -> Array:
    """Return a mask (dofs,) of the degrees of freedom on a side, its ends included."""
    ends = (side, (side + 1) % len(side_steps(functions.element.shape)))
    return np.array(
        [
            (location.entity == "vertex" and location.number in ends)
            or location[:2] == ("side", side)
            for location in dof_layout(functions.element).locations
        ]
    )


def _integrate_derivatives(
    functions: ReferenceBasis, points: Array, weights: Array, order: int
) -> Array:
    """Integrate the basis functions' derivatives of one order, giving (order + 1, dofs)."""
    rows = [weights @ tabulate_basis(functions, points, (order - j, j)) for j in range(order + 1)]
    return np.array(rows)[:, : len(functions.element.dofs)]


def _are_zero(means: Array, chosen: Array) -> bool:
    """Tell whether the chosen columns are zero but for rounding."""
    return bool((abs(means[:, chosen]) <= 1e-8 * max(1.0, abs(means).max())).all())


def is_complete_to_degree(functions: ReferenceBasis, degree: int) -> bool:
    """Tell whether the element's space holds every polynomial of that total degree."""
    element = functions.element
    points, _ = quadrature.cell_rule(element.shape, 2 * dof_layout(element).degree + 2 * degree + 2)
    have = tabulate_basis(functions, points)[:, : len(element.dofs)]
    wanted = tabulate_monomials(lattice("triangle", degree), points)
    return bool(abs(have @ np.linalg.lstsq(have, wanted)[0] - wanted).max() < 1e-7)


def find_overcontinuous_dofs(element: Element, order: int) -> Array:
    """Return a mask of the dofs that neighbours share although the equation lets them jump."""
    layout = dof_layout(element)
    shared = np.array([location.entity != "inside" for location in layout.locations]) & (
        not element.discontinuous
    )
    twist = layout.is_lone_twist & (order == 2)  # which is the slope's derivative along either side
    return np.asarray(shared & (layout.orders >= order) & (order > 0) & ~twist)
