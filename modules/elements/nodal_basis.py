"""Decide, in exact arithmetic, whether an element is unisolvent, and find its nodal basis."""

import dataclasses
import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.case.element import Element, Functional
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.dof_layout import (
    DERIVATIVE_ORDERS,
    exact_position,
    locate_dof,
    side_steps,
    to_exact_polynomial,
)
from mefisto.modules.expressions.budget import FRACTION_COST, limit_arithmetic, spend_budget
from mefisto.modules.expressions.exact_polynomials import (
    ZERO,
    ExactPolynomial,
    clear_denominators,
    combine_polynomials,
    evaluate_exact_derivatives,
    format_polynomial,
    graded_order,
    multiply_add,
    shift_polynomial,
)

Matrix = list[list[Fraction]]

MAX_BASIS_EFFORT = 6_000_000

# Only a relation that mixes the slanted side's DN with other terms needs the number √2 itself.
_ROOT_TWO = Fraction(math.isqrt(2 * 10**80), 10**40)


@lru_cache(maxsize=16)  # a case and its parts have the same
def derive_basis_functions(element: Element) -> ReferenceBasis:
    """Derive an element's nodal basis, or the reason why it has none, within a bounded effort."""
    try:
        with limit_arithmetic(MAX_BASIS_EFFORT):
            return _derive_basis(element)
    except BadInput as error:
        raise BadInput(f"the element {element.name} {error}") from None
    except OverflowError:
        raise BadInput(
            f"the element {element.name} has a basis too large to compute with. Move its points "
            "further apart."
        ) from None


def _derive_basis(element: Element) -> ReferenceBasis:
    """Invert the Vandermonde matrix: every functional applied to every polynomial of the space."""
    spanning = [to_exact_polynomial(polynomial) for polynomial in element.space]
    used = {powers for terms in spanning for powers in terms}
    divisors = {(a, b) for i, j in used for a in range(i + 1) for b in range(j + 1)}
    monomials = sorted(divisors, key=graded_order)
    rows = [[terms.get(powers, ZERO) for powers in monomials] for terms in spanning]
    space = [spanning[i] for i in _find_independent_rows(rows)]
    related = [_apply_relation(element.shape, relation, space) for relation in element.relations]
    kept = _find_independent_rows(related)
    element = dataclasses.replace(element, relations=tuple(element.relations[i] for i in kept))
    count, size = len(element.dofs), len(space)

    def without_basis(reason: str) -> ReferenceBasis:
        nothing = np.empty((0, len(monomials)))
        return ReferenceBasis(element, np.array(monomials), nothing, nothing, (), reason)

    if count != size - len(kept):
        less = f" ({size}, less {len(kept)} for the relations)" if kept else ""
        return without_basis(
            f"it has {count} degrees of freedom, but its space has the dimension "
            f"{size - len(kept)}{less}."
        )
    applied = [_apply_functional(element.shape, dof, space) for dof in element.dofs]
    applied += [related[i] for i in kept]
    identity = [[Fraction(1) if i == j else ZERO for j in range(size)] for i in range(size)]
    echelon, pivots = _echelon_form(
        [row + unit for row, unit in zip(applied, identity, strict=True)]
    )
    if pivots[-1] >= size:
        blind = format_polynomial(_find_null_polynomial(space, echelon, pivots))
        return without_basis(f"no unknown sees the polynomial {blind}: each is zero on it.")

    reduced = _reduce_echelon_form(echelon, pivots)
    duals = [
        combine_polynomials(
            [(row[size + i], terms) for row, terms in zip(reduced, space, strict=True)]
        )
        for i in range(size)
    ]
    slanted = [_is_slanted(element.shape, dof) for dof in element.dofs]
    middle = Fraction(1, 3) if element.shape == "triangle" else Fraction(1, 2)
    coefficients, centred = (
        np.array([[float(terms.get(powers, 0)) for powers in monomials] for terms in polynomials])
        for polynomials in (duals, [shift_polynomial(terms, middle) for terms in duals])
    )
    coefficients[:count][slanted] *= math.sqrt(2)
    centred[:count][slanted] *= math.sqrt(2)
    formulas = tuple(
        f"sqrt(2) ({format_polynomial(terms)})" if root else format_polynomial(terms)
        for terms, root in zip(duals, slanted, strict=False)
    )
    return ReferenceBasis(element, np.array(monomials), coefficients, centred, formulas)


def _normal(shape: Shape, functional: Functional) -> tuple[int, int]:
    """Return the outward normal at a functional, as long as its side so that it stays rational."""
    location = locate_dof(shape, exact_position(functional))
    assert location is not None
    dx, dy = side_steps(shape)[location.number]
    return dy, -dx


def _is_slanted(shape: Shape, functional: Functional) -> bool:
    """Tell whether a functional is a normal derivative on the slanted side, of length √2."""
    return functional.code == "DN" and all(_normal(shape, functional))


def _apply_functional(
    shape: Shape, functional: Functional, space: list[ExactPolynomial]
) -> list[Fraction]:
    """Apply a functional to each polynomial of the space, exactly."""
    x, y = exact_position(functional)
    if functional.code != "DN":
        return evaluate_exact_derivatives(space, x, y, *DERIVATIVE_ORDERS[functional.code])
    nx, ny = _normal(shape, functional)
    slopes = zip(
        evaluate_exact_derivatives(space, x, y, 1, 0),
        evaluate_exact_derivatives(space, x, y, 0, 1),
        strict=True,
    )
    return [multiply_add(nx * by_x, Fraction(ny), by_y) for by_x, by_y in slopes]


def _apply_relation(
    shape: Shape, relation: tuple[Functional, ...], space: list[ExactPolynomial]
) -> list[Fraction]:
    """Apply a relation, a weighted sum of functionals, to each polynomial of the space."""
    slanted = [_is_slanted(shape, term) for term in relation]
    factors = [
        Fraction(term.times) / (_ROOT_TWO if root and not all(slanted) else 1)
        for term, root in zip(relation, slanted, strict=True)
    ]
    sums = [ZERO] * len(space)
    for factor, term in zip(factors, relation, strict=True):
        pairs = zip(sums, _apply_functional(shape, term, space), strict=True)
        sums = [multiply_add(total, factor, value) for total, value in pairs]
    return sums


def _echelon_form(matrix: Matrix) -> tuple[list[list[int]], list[int]]:
    """Bring a matrix to an echelon form; return multiples of its rows, and their pivot columns.

    They are whole numbers, which are several times quicker than fractions.
    """
    rows, pivots = [clear_denominators(row)[0] for row in matrix], list[int]()
    for column in range(len(rows[0]) if rows else 0):
        top = len(pivots)
        if candidates := [i for i in range(top, len(rows)) if rows[i][column]]:
            least = min(candidates, key=lambda i: abs(rows[i][column]))
            rows[top], rows[least] = rows[least], rows[top]
            rows[top + 1 :] = [_eliminate_entry(row, rows[top], column) for row in rows[top + 1 :]]
            pivots.append(column)
    return rows, pivots


def _reduce_echelon_form(rows: list[list[int]], pivots: list[int]) -> Matrix:
    """Reduce an echelon form, so that it has 1 at each pivot and zeros above it."""
    rows, reduced = rows[: len(pivots)], list[list[Fraction]]()
    for column in reversed(pivots):
        last = rows.pop()
        rows = [_eliminate_entry(row, last, column) for row in rows]
        count = len(last) - last.count(0)
        spend_budget(FRACTION_COST * count)
        spend_budget(count, last[column].bit_length())
        reduced.append([Fraction(entry, last[column]) if entry else ZERO for entry in last])
    return reduced[::-1]


def _eliminate_entry(row: list[int], leading: list[int], column: int) -> list[int]:
    """Form the least whole combination of two rows that has a zero in the column."""
    if not row[column]:
        return row
    p, q = Fraction(row[column], leading[column]).as_integer_ratio()
    mixed = [q * a - p * b for a, b in zip(row, leading, strict=True)]
    shared = math.gcd(*mixed)
    row = [entry // shared for entry in mixed] if shared > 1 else mixed
    bits = max(map(int.bit_length, row))
    spend_budget(len(row))
    spend_budget(2, bits)
    spend_budget(len(row) - row.count(0), bits, q.bit_length() + shared.bit_length())
    return row


def _find_independent_rows(rows: Matrix) -> list[int]:
    """List the rows that those before them do not span."""
    return _echelon_form([list(column) for column in zip(*rows, strict=True)])[1]


def _find_null_polynomial(
    space: list[ExactPolynomial], echelon: list[list[int]], pivots: list[int]
) -> ExactPolynomial:
    """Find a polynomial that every functional maps to zero, with coprime whole coefficients."""
    free = next(column for column in range(len(space)) if column not in pivots)
    reduced = _reduce_echelon_form([row[: free + 1] for row in echelon], pivots[:free])
    parts = [(-row[free], terms) for row, terms in zip(reduced, space, strict=False)]
    terms = combine_polynomials([*parts, (Fraction(1), space[free])])
    numerators, _ = clear_denominators(terms.values())
    shared = math.gcd(*numerators)
    return {
        powers: Fraction(numerator, shared)
        for powers, numerator in zip(terms, numerators, strict=True)
    }
