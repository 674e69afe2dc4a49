"""Polynomials in x and y with exact rational coefficients."""

import ast
import math
from collections.abc import Collection
from fractions import Fraction
from functools import cache

from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions.budget import FRACTION_COST, spend_budget
from mefisto.modules.expressions.syntax import check_length, parse_with

MAX_DEGREE = 16
MAX_DIGITS = 100
ZERO = Fraction(0)

ExactPolynomial = dict[
    tuple[int, int], Fraction
]  # by the powers of x and y; no coefficient is zero


def parse_polynomial(text: str) -> ExactPolynomial:
    """Parse a polynomial in x and y exactly, or raise BadInput."""
    return parse_with(_read, check_length(text))


def parse_rational(value: float | str) -> Fraction:
    """Parse a number as a fraction. A float stands for the decimal that it prints as."""
    terms = parse_polynomial(str(value))
    if set(terms) - {(0, 0)}:
        raise BadInput(f'"{value}" must be a number, such as 0.25 or "1/3".')
    return terms.get((0, 0), ZERO)


def multiply_add(total: Fraction, a: Fraction, b: Fraction) -> Fraction:
    """Return total + a b, and charge it to the budget.

    Each step of a sum is counted, since unlike denominators make it grow.
    """
    product = a * b
    spend_budget(FRACTION_COST)
    spend_budget(2, _bit_length(a), _bit_length(b))
    if not total:
        return product
    spend_budget(FRACTION_COST)
    spend_budget(2, _bit_length(total), _bit_length(product))
    return total + product


def clear_denominators(numbers: Collection[Fraction]) -> tuple[list[int], int]:
    """Return the numerators of fractions over their least common denominator, and that."""
    common = 1
    for denominator in dict.fromkeys(number.denominator for number in numbers):
        common = math.lcm(common, denominator)
        spend_budget(2, common.bit_length(), denominator.bit_length())
    spend_budget(2 * len(numbers))
    return [
        number.numerator * (common // number.denominator) if number else 0 for number in numbers
    ], common


def combine_polynomials(parts: list[tuple[Fraction, ExactPolynomial]]) -> ExactPolynomial:
    """Form the linear combination of some (factor, polynomial) pairs."""
    total: ExactPolynomial = {}
    for factor, terms in parts:
        for powers, coefficient in terms.items() if factor else ():
            total[powers] = multiply_add(total.get(powers, ZERO), factor, coefficient)
    return {powers: value for powers, value in total.items() if value}


def evaluate_exact_derivatives(
    polynomials: list[ExactPolynomial], x: Fraction, y: Fraction, dx: int = 0, dy: int = 0
) -> list[Fraction]:
    """Evaluate the (dx, dy) derivative of each polynomial at a point, exactly."""

    @cache
    def monomial_derivative(i: int, j: int) -> Fraction:
        spend_budget(3 * FRACTION_COST)
        factor = math.perm(i, dx) * math.perm(j, dy)
        return multiply_add(ZERO, factor * x ** (i - dx), y ** (j - dy)) if factor else ZERO

    values = []
    for terms in polynomials:
        total = ZERO
        for powers, coefficient in terms.items():
            total = multiply_add(total, coefficient, monomial_derivative(*powers))
        values.append(total)
    return values


def shift_polynomial(terms: ExactPolynomial, by: Fraction) -> dict[tuple[int, int], float]:
    """Rewrite a polynomial in powers of x - by and y - by. Only the result is rounded."""
    numerators, denominator = clear_denominators(terms.values())
    scaled = dict(zip(terms, numerators, strict=True))
    degree, (p, q) = max(map(max, terms), default=0), by.as_integer_ratio()
    for _ in "xy":
        moved: dict[tuple[int, int], int] = {}
        for (i, j), numerator in scaled.items():
            spend_budget(3 * (i + 1))
            for k in range(i + 1):  # the two variables change places, and so take turns
                factor = math.comb(i, k) * p ** (i - k) * q ** (degree - i + k)
                moved[j, k] = moved.get((j, k), 0) + numerator * factor
        scaled, denominator = moved, denominator * q**degree
    return {powers: numerator / denominator for powers, numerator in scaled.items()}


def _bit_length(number: Fraction) -> int:
    """Return the bit length of the longer of a fraction's numerator and denominator."""
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def graded_order(powers: tuple[int, int]) -> tuple[int, int]:
    """Return the key that sorts monomials as 1, x, y, x^2, x y, y^2 and so on."""
    return sum(powers), powers[1]


def format_polynomial(terms: ExactPolynomial) -> str:
    """Write a polynomial as text, from the lowest degree up."""
    text = ""
    for powers in sorted(terms, key=graded_order):
        size = abs(terms[powers])
        spend_budget(FRACTION_COST)
        spend_budget(2, _bit_length(size))
        factors = [v if n == 1 else f"{v}^{n}" for v, n in zip("xy", powers, strict=True) if n]
        term = " ".join([str(size)] * (size != 1 or not factors) + factors)
        text += f" {'-' if terms[powers] < 0 else '+'} {term}"
    return (text[3:] if text.startswith(" +") else f"-{text[3:]}") if text else "0"


def _read(node: ast.expr, words: list[str]) -> ExactPolynomial:
    """Convert a syntax tree to an exact polynomial."""
    one = Fraction(1)
    spend_budget(3 * FRACTION_COST)
    match node:
        case ast.Name(id=placeholder):
            return _read_leaf(words[int(placeholder[1:])], is_number=placeholder[0] == "n")
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return combine_polynomials(
                [(-one if isinstance(sign, ast.USub) else one, _read(operand, words))]
            )
        case ast.BinOp(left, op, right):
            a, b = _read(left, words), _read(right, words)
            if isinstance(op, ast.Add | ast.Sub):
                return _check_size(
                    combine_polynomials([(one, a), (one if isinstance(op, ast.Add) else -one, b)])
                )
            if isinstance(op, ast.Mult):
                return _multiply(a, b)
            if isinstance(op, ast.Div) and set(b) == {(0, 0)}:
                return _multiply(a, {(0, 0): 1 / b[0, 0]})
            if isinstance(op, ast.Pow) and set(b) <= {(0, 0)}:
                return _raise_to_power(a, b.get((0, 0), ZERO))
    raise _not_polynomial_error()


def _read_leaf(word: str, is_number: bool) -> ExactPolynomial:
    """Convert x, y or a real number to an exact polynomial."""
    if word in ("x", "y"):
        return {(1, 0) if word == "x" else (0, 1): Fraction(1)}
    mantissa, _, exponent = word.lower().replace("d", "e").partition("e")
    if not is_number or "j" in word.lower():
        raise _not_polynomial_error()
    if len(mantissa) > MAX_DIGITS or len(exponent) > 4:
        raise _too_large_error()
    return _check_size(
        combine_polynomials([(Fraction(f"{mantissa}e{exponent or 0}"), {(0, 0): Fraction(1)})])
    )


def _multiply(a: ExactPolynomial, b: ExactPolynomial) -> ExactPolynomial:
    """Multiply two polynomials."""
    parts = [(c, {(i + k, j + n): d for (k, n), d in b.items()}) for (i, j), c in a.items()]
    return _check_size(combine_polynomials(parts))


def _raise_to_power(base: ExactPolynomial, exponent: Fraction) -> ExactPolynomial:
    """Raise a polynomial to a whole power, which may be negative only for a constant."""
    if exponent < 0 and set(base) == {(0, 0)}:
        base, exponent = {(0, 0): 1 / base[0, 0]}, -exponent
    if exponent < 0 or exponent.denominator != 1:
        raise _not_polynomial_error()
    if exponent > MAX_DIGITS:
        raise _too_large_error()
    result = {(0, 0): Fraction(1)}
    for _ in range(int(exponent)):
        result = _multiply(result, base)
    return result


def _check_size(terms: ExactPolynomial) -> ExactPolynomial:
    """Return the polynomial, or raise BadInput if its degree or its digits exceed the limits."""
    spend_budget(FRACTION_COST * len(terms))
    for powers, coefficient in terms.items():
        if (
            sum(powers) > MAX_DEGREE
            or max(abs(coefficient.numerator), coefficient.denominator) > 10**MAX_DIGITS
        ):
            raise _too_large_error()
    return terms


def _too_large_error() -> BadInput:
    """Make the error for a polynomial beyond the limits."""
    return BadInput(
        f"has too large a power: the limits are degree {MAX_DEGREE} and {MAX_DIGITS} digits."
    )


def _not_polynomial_error() -> BadInput:
    """Make the error for an expression that is no polynomial."""
    return BadInput("is not a polynomial in x and y with rational coefficients.")
