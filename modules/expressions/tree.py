"""Expressions as trees. The constructors fold constants and drop zeros and ones."""

import cmath
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mefisto.interfaces.errors import BadInput

MOST_NODES = 200_000
MOST_DEPTH = 150


def _extreme(pairwise: Any) -> Callable[..., Any]:
    return lambda first, *rest: pairwise(first, _extreme(pairwise)(*rest)) if rest else first


def _real(function: Any) -> Callable[..., Any]:
    """Complex numbers have no order: there the result is not a number."""

    def guarded(*arguments: Any) -> Any:
        reals = [np.where(np.imag(each) == 0, np.real(each), np.nan) for each in arguments]
        return function(*reals)

    return lambda *arguments: (
        guarded(*arguments) if any(map(np.iscomplexobj, arguments)) else function(*arguments)
    )


def _comparison(compare: Any) -> Callable[..., Any]:
    return _real(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b)))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("real", "imag", "conj")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "atan2": _real(np.arctan2),
    "min": _real(_extreme(np.minimum)),
    "max": _real(_extreme(np.maximum)),
}
# A condition is 1 or 0, or not a number if what it compares is not.
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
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


class Field(NamedTuple):
    """A derivative of an unknown, or of its test function."""

    unknown: str
    dx: int = 0
    dy: int = 0
    test: bool = False

    @property
    def order(self) -> int:
        return self.dx + self.dy


class Expr:
    """`op` is "number", "name" or "field", with a `value`; or an operation on `args`."""

    __slots__ = ("_hash", "args", "depth", "op", "size", "value")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        self.size: int = 1
        self.depth: int = 1
        for arg in args:
            self.size += arg.size
            self.depth = max(self.depth, 1 + arg.depth)
        self._hash = hash((op, args, value))
        if self.size > MOST_NODES or self.depth > MOST_DEPTH:
            raise BadInput(
                f"written out, the expression is too large: the limits are {MOST_NODES:,} "
                f"operations, nested {MOST_DEPTH} deep."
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
            return _folded(np.divide, self, other)
        return multiply(self, power(other, MINUS_ONE))

    def __neg__(self) -> "Expr":
        return multiply(MINUS_ONE, self)


def number(value: complex) -> Expr:
    value = complex(value)
    return Expr("number", value=value if value.imag else value.real + 0.0)


def name(word: str) -> Expr:
    return Expr("name", value=word)


def field(which: Field) -> Expr:
    return Expr("field", value=which)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def _folded(function: Callable[..., Any], *arguments: Expr) -> Expr:
    with np.errstate(all="ignore"):
        return number(function(*(np.asarray(each.value) for each in arguments)))


def _flattened(op: str, operands: tuple[Expr, ...]) -> tuple[list[complex], list[Expr]]:
    flat = [
        each for operand in operands for each in (operand.args if operand.op == op else [operand])
    ]
    return [e.value for e in flat if e.op == "number"], [e for e in flat if e.op != "number"]


def add(*terms: Expr) -> Expr:
    numbers, rest = _flattened("+", terms)
    total = sum(numbers)
    if total != 0 or not rest:
        rest.append(number(total))
    return rest[0] if len(rest) == 1 else Expr("+", tuple(rest))


def multiply(*factors: Expr) -> Expr:
    numbers, rest = _flattened("*", factors)
    product: complex = 1.0
    for each in numbers:
        product *= each
    if product == 0:
        return ZERO
    if product != 1 or not rest:
        rest.insert(0, number(product))
    return rest[0] if len(rest) == 1 else Expr("*", tuple(rest))


def power(base: Expr, exponent: Expr) -> Expr:
    if base.op == exponent.op == "number":
        return _folded(np.power, base, exponent)
    if exponent == ZERO:
        return ONE
    return base if exponent == ONE else Expr("^", (base, exponent))


def apply(op: str, *args: Expr) -> Expr:
    """Any operation."""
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
        return _folded(NUMERIC[op], *args)
    if op in OPERATORS and op not in ("grad", "dot") and args[0] == ZERO:
        return ZERO
    return Expr(op, args)


def nodes(root: Expr) -> Iterator[Expr]:
    """Each distinct node once."""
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
    return tuple(node.value for node in nodes(root) if node.op == "name")


def fields_in(root: Expr) -> list[Field]:
    return [node.value for node in nodes(root) if node.op == "field"]


def rewrite(root: Expr, rule: Callable[[Expr, tuple[Expr, ...]], Expr | None]) -> Expr:
    """Rebuild from the leaves up. The rule sees a node and its rebuilt arguments; None keeps it."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            args = tuple([visit(arg) for arg in node.args])
            ruled = rule(node, args)
            done[node] = ruled or (node if args == node.args else apply(node.op, *args))
        return done[node]

    return visit(root)


def substitute(root: Expr, values: Mapping[str, Expr]) -> Expr:
    return rewrite(root, lambda node, _: values.get(node.value) if node.op == "name" else None)
