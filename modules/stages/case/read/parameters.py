"""Parameters, and the numbers that a case works out from them."""

import cmath
import graphlib
from collections.abc import Callable, Mapping, Sequence

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.errors import BadInput, about, listing
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.scope import ExpressionScope, Visibility
from mefisto.modules.expressions.syntax import CALLS, check_length, format_expression, parse
from mefisto.modules.expressions.tree import Expr

RESERVED = {"x", "y", "pi", *CALLS, *tree.LOGIC} - {tree.AMPLITUDE, *tree.CYCLES.values()}


def require_name(word: str, what: str) -> None:
    """Refuse a name that is reserved in expressions, or is no plain identifier."""
    if word in RESERVED:
        raise BadInput(f'"{word}" already has a meaning in expressions, so it cannot name {what}.')
    if not word.isidentifier() or word.startswith("_"):
        raise BadInput(f'"{word}" cannot name {what}: use a letter, then letters, digits or _.')


def sort_by_dependency(
    definitions: Mapping[str, float | str], what: str, label: Callable[[str], str]
) -> list[str]:
    """Sort names so that each follows those that its expression uses. Refuse a cycle."""
    needs = {}
    for name, value in definitions.items():
        with about(label(name)):
            used = tree.names_in(parse(check_length(value))) if isinstance(value, str) else ()
        needs[name] = [word for word in used if word in definitions]
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as cycle:
        raise BadInput(
            f"{what} refer to themselves in a circle: {listing(cycle.args[1][::-1])}."
        ) from None


def evaluate_parameters(
    definitions: Mapping[str, float | str], variable: str = "", data: Mapping[str, Expr] = {}
) -> dict[str, Expr]:
    """Evaluate the parameters, and return them together with the data, by name.

    Each is a number, or an expression of x, y and the analysis's variable.
    """
    values = dict(data)
    for name in definitions.keys() & data.keys():
        raise BadInput(f"{name} names both a parameter and a datum: rename one.")
    for name in sort_by_dependency(definitions, "these parameters", "parameters.{}".format):
        with about(f"parameters.{name}"):
            require_name(name, "a parameter")
            scope, sees = (
                ExpressionScope(values, variable=variable),
                Visibility.POSITION | Visibility.INSTANT,
            )
            values[name] = require_finite(lower_operators(scope.read(definitions[name], sees), ()))
    return values


def require_finite(expression: Expr) -> Expr:
    """Refuse an expression that has, outside any `where`, a constant that is not finite."""
    if expression.op == "number" and not cmath.isfinite(expression.value):
        raise BadInput("the value is not finite. Look for a division by zero, or an overflow.")
    if expression.op in ("+", "*"):
        for operand in expression.args:
            require_finite(operand)
    return expression


class NumberReader:
    """Reads the values of keys that see the parameters alone. An error names its key."""

    def __init__(self, parameters: Mapping[str, Expr], variable: str = "") -> None:
        self.scope = ExpressionScope(parameters, variable=variable)

    def real(self, key: str, value: float | str) -> float:
        """Evaluate a value as a finite real number."""
        with about(key):
            number = require_finite(
                lower_operators(self.scope.read(value, Visibility.NOTHING), ())
            ).value
            if not isinstance(number, float):
                raise BadInput("this must be a real number.")
        return number

    def positive(self, key: str, value: float | str) -> float:
        """Evaluate a value as a real number above zero."""
        number = self.real(key, value)
        if number <= 0:
            raise BadInput(f"{key} must be positive, not {number:g}.")
        return number

    def integer(self, key: str, value: float | str, least: int, most: int = 10**9) -> int:
        """Evaluate a value as an integer from `least` to `most`."""
        number = self.real(key, value)
        if abs(number - round(number)) > 1e-9 * abs(number) or not least <= round(number) <= most:
            raise BadInput(
                f"{key} must be a whole number from {least} to {most:,}, not {number:.12g}."
            )
        return round(number)

    def point(self, key: str, value: Sequence[float | str]) -> Point:
        """Evaluate the first two items of a list as a point (x, y)."""
        return self.real(key, value[0]), self.real(key, value[1])

    def formula(self, key: str, value: float | str, variable: str = "") -> str:
        """Read a real expression of `variable`, or else of x and y, and return its text."""
        with about(key):
            sees, variables = (
                (Visibility.NOTHING, [variable]) if variable else (Visibility.POSITION, [])
            )
            expression = require_finite(
                lower_operators(self.scope.read(value, sees, variables), ())
            )
            if any(isinstance(node.value, complex) for node in tree.nodes(expression)):
                raise BadInput("this must be real.")
        return format_expression(expression)

    def size(self, key: str, value: float | str | None) -> str | None:
        """Read a mesh size, if one is given: a positive number, or an expression of x and y."""
        if value is None:
            return None
        text = self.formula(key, value)
        if parse(text).op == "number":
            self.positive(key, text)
        return text
