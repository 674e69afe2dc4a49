"""Expressions as trees. The constructors fold constants and drop zeros and ones."""

import cmath
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mefisto.interfaces.errors import BadInput

MAX_NODES = 200_000
MAX_DEPTH = 150


def _make_variadic(pairwise: Any) -> Callable[..., Any]:
    """Extend a function of two arguments to any number of them."""
    return lambda first, *rest: pairwise(first, _make_variadic(pairwise)(*rest)) if rest else first


def _restrict_to_reals(function: Any) -> Callable[..., Any]:
    """Wrap a function so that it gives NaN for complex numbers, which have no order."""

    def guarded(*arguments: Any) -> Any:
        reals = [
            np.where(np.imag(argument) == 0, np.real(argument), np.nan) for argument in arguments
        ]
        return function(*reals)

    return lambda *arguments: (
        guarded(*arguments) if any(map(np.iscomplexobj, arguments)) else function(*arguments)
    )


def _make_comparison(compare: Any) -> Callable[..., Any]:
    """Wrap a comparison so that it gives 1 or 0, or NaN if an operand is NaN or complex."""
    return _restrict_to_reals(
        lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))
    )


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("real", "imag", "conj")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "atan2": _restrict_to_reals(np.arctan2),
    "min": _restrict_to_reals(_make_variadic(np.minimum)),
    "max": _restrict_to_reals(_make_variadic(np.maximum)),
}
# A condition is 1 or 0, or not a number if what it compares is not.
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": _make_comparison(np.less),
    "<=": _make_comparison(np.less_equal),
    ">": _make_comparison(np.greater),
    ">=": _make_comparison(np.greater_equal),
    "==": _make_comparison(np.equal),
}
LOGIC: dict[str, Callable[..., Any]] = {
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.sign(abs(a * b))),
    "or": lambda a, b: np.where((abs(a) > 0) | (abs(b) > 0), 1.0, abs(a + b)),
    "not": lambda a: 1.0 - np.sign(abs(a)),
}
NUMERIC = FUNCTIONS | COMPARISONS | LOGIC
DERIVATIVES = ("dx", "dy", "dxx", "dxy", "dyy")
AMPLITUDE = "at_each_phase"  # this and the next are explained in `cycles`
CYCLES = {kind: f"{kind}_over_cycle" for kind in ("greatest", "least", "mean")}
OPERATORS = (*DERIVATIVES, "lap", "grad", "dot", "dn", "ds", "test", AMPLITUDE, *CYCLES.values())


class FieldDerivative(NamedTuple):
    """A derivative of an unknown, or of its test function."""

    unknown: str
    dx: int = 0
    dy: int = 0
    test: bool = False

    @property
    def order(self) -> int:
        """The total order of the derivative."""
        return self.dx + self.dy


class Expr:
    """A node of an expression tree.

    `op` is "number", "name" or "field", with a `value`; or an operation on `args`.
    """

    __slots__ = ("_hash", "args", "depth", "op", "size", "value")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        self.size: int = 1
        self.depth: int = 1
        for arg in args:
            self.size += arg.size
            self.depth = max(self.depth, 1 + arg.depth)
        self._hash = hash((op, args, value))
        if self.size > MAX_NODES or self.depth > MAX_DEPTH:
            raise BadInput(
                f"written out, the expression is too large: the limits are {MAX_NODES:,} "
                f"operations, nested {MAX_DEPTH} deep."
            )

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr)
            and self._hash == other._hash
            and (self.op, self.value, self.args) == (other.op, other.value, other.args)
        )

    def __add__(self, other: "Expr") -> "Expr":
        return add(self, other)

    def __sub__(self, other: "Expr") -> "Expr":
        return add(self, -other)

    def __mul__(self, other: "Expr") -> "Expr":
        return multiply(self, other)

    def __truediv__(self, other: "Expr") -> "Expr":
        if self.op == other.op == "number":
            return _fold_constants(np.divide, self, other)
        return multiply(self, power(other, MINUS_ONE))

    def __neg__(self) -> "Expr":
        return multiply(MINUS_ONE, self)


def number(value: complex) -> Expr:
    """Make a constant, which is stored as a float if it is real."""
    value = complex(value)
    return Expr("number", value=value if value.imag else value.real + 0.0)


def name(word: str) -> Expr:
    """Make a leaf that stands for a name."""
    return Expr("name", value=word)


def field(which: FieldDerivative) -> Expr:
    """Make a leaf that stands for a derivative of an unknown or of a test function."""
    return Expr("field", value=which)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def _fold_constants(function: Callable[..., Any], *arguments: Expr) -> Expr:
    """Apply a numerical function to constants, giving a constant."""
    with np.errstate(all="ignore"):
        return number(function(*(np.asarray(argument.value) for argument in arguments)))


def _flatten(op: str, operands: tuple[Expr, ...]) -> tuple[list[complex], list[Expr]]:
    """Flatten nested sums or products, and return the constants and the other operands."""
    flat = [
        leaf for operand in operands for leaf in (operand.args if operand.op == op else [operand])
    ]
    return [e.value for e in flat if e.op == "number"], [e for e in flat if e.op != "number"]


def add(*terms: Expr) -> Expr:
    """Build a sum, with its constants gathered last."""
    numbers, rest = _flatten("+", terms)
    total = sum(numbers)
    if total != 0 or not rest:
        rest.append(number(total))
    return rest[0] if len(rest) == 1 else Expr("+", tuple(rest))


def multiply(*factors: Expr) -> Expr:
    """Build a product, with its constants gathered first."""
    numbers, rest = _flatten("*", factors)
    product: complex = 1.0
    for constant in numbers:
        product *= constant
    if product == 0:
        return ZERO
    if product != 1 or not rest:
        rest.insert(0, number(product))
    return rest[0] if len(rest) == 1 else Expr("*", tuple(rest))


def power(base: Expr, exponent: Expr) -> Expr:
    """Build a power, folding constants and the exponents 0 and 1."""
    if base.op == exponent.op == "number":
        return _fold_constants(np.power, base, exponent)
    if exponent == ZERO:
        return ONE
    return base if exponent == ONE else Expr("^", (base, exponent))


def apply(op: str, *args: Expr) -> Expr:
    """Build any operation, folding constants."""
    if op == "+":
        return add(*args)
    if op == "*":
        return multiply(*args)
    if op == "^":
        return power(*args)
    if op == "where":
        condition, then, otherwise = args
        if condition.op == "number":
            return condition if cmath.isnan(condition.value) else args[1 if condition.value else 2]
        if then == otherwise:
            return then
    if op in NUMERIC and all(arg.op == "number" for arg in args):
        return _fold_constants(NUMERIC[op], *args)
    if op in OPERATORS and op not in ("grad", "dot") and args[0] == ZERO:
        return ZERO
    return Expr(op, args)


def nodes(root: Expr) -> Iterator[Expr]:
    """Yield each distinct node once."""
    seen, pending = {root}, [root]
    while pending:
        node = pending.pop()
        yield node
        if node.args:
            fresh = [arg for arg in dict.fromkeys(node.args) if arg not in seen]
            seen.update(fresh)
            pending += reversed(fresh)


@lru_cache(256)
def names_in(root: Expr) -> tuple[str, ...]:
    """List the distinct names in an expression."""
    return tuple(node.value for node in nodes(root) if node.op == "name")


def fields_in(root: Expr) -> list[FieldDerivative]:
    """List the distinct derivatives of unknowns and test functions in an expression."""
    return [node.value for node in nodes(root) if node.op == "field"]


def is_constant(root: Expr) -> bool:
    """Tell whether an expression has no name and no field: only numbers and symbolic parameters."""
    return not any(node.op in ("name", "field") for node in nodes(root))


def rewrite(root: Expr, rule: Callable[[Expr, tuple[Expr, ...]], Expr | None]) -> Expr:
    """Rebuild an expression from the leaves up.

    The rule sees a node and its rebuilt arguments, and returns a replacement, or None to keep it.
    """
    memo: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in memo:
            args = tuple([visit(arg) for arg in node.args])
            replacement = rule(node, args)
            memo[node] = replacement or (node if args == node.args else apply(node.op, *args))
        return memo[node]

    return visit(root)


def substitute(root: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace names by expressions."""
    return rewrite(root, lambda node, _: values.get(node.value) if node.op == "name" else None)
