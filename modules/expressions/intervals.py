"""Interval arithmetic (Moore, 1966): bounds of an expression over many boxes at once.

Bounds enclose every value in the box, but for rounding, and close in as the box shrinks. So they
show a spike that lies between any points at which the expression might be sampled.

Each also carries a `roughness`: the height of whatever a polynomial of low degree cannot follow
there. That is a jump, a kink, or a function whose argument sweeps more than `span` of its scale.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mefisto.modules.expressions import data, tree
from mefisto.modules.expressions.tree import Expr

HUGE = 1e150  # stands for no bound, so that a product with zero is zero
MAX_EXPONENT = 8  # of a power that counts as a polynomial of low degree
INCREASING = ("exp", "sinh", "tanh", "atan", "asin", "log", "log10")
DOMAINS = {"asin": (-1, 1), "acos": (-1, 1), "log": (0, HUGE), "log10": (0, HUGE)}


class Interval(NamedTuple):
    """Numbers, or arrays that broadcast to (boxes,). A condition lies between 0 and 1."""

    low: Any
    high: Any
    roughness: Any = 0.0

    @property
    def width(self) -> Any:
        """The distance from the lower bound to the upper."""
        return self.high - self.low

    @property
    def greatest(self) -> Any:
        """An upper bound of the absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def least(self) -> Any:
        """A lower bound of the absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0.0)


UNBOUNDED = Interval(-HUGE, HUGE)


def bound(
    root: Expr,
    box: Mapping[str, Interval],
    span: float = 1.0,
    known: dict[Expr, Interval] | None = None,
) -> Interval:
    """Bound a real expression, whose operators are carried out, where its names lie in `box`.

    A condition holds throughout a box if `low` is 1, and nowhere in it if `high` is 0. A root or a
    logarithm is bounded where it exists. Any other name, a field and a complex number are
    unbounded. `known` keeps the bounds of the parts, for other expressions on the same boxes.
    """
    with np.errstate(all="ignore"):
        return _bound_node(root, box, span, {} if known is None else known)


def _bound_node(
    node: Expr, box: Mapping[str, Interval], span: float, known: dict[Expr, Interval]
) -> Interval:
    """Bound a node from the bounds of its arguments, and keep the result in `known`."""
    if node.op == "number":
        value = np.float64(node.value.real)
        return UNBOUNDED if node.value.imag else Interval(value, value)
    if not node.args:
        return box.get(node.value, UNBOUNDED)
    if node not in known:
        args = [_bound_node(arg, box, span, known) for arg in node.args]
        known[node] = _limit(_apply(node, args, span))
    return known[node]


def _limit(a: Interval) -> Interval:
    """Replace what is infinite or no number by `HUGE`."""
    low, high = np.fmin(np.fmax(a.low, -HUGE), HUGE), np.fmax(np.fmin(a.high, HUGE), -HUGE)
    return Interval(low, high, np.fmin(a.roughness, high - low))


def _apply(node: Expr, args: list[Interval], span: float) -> Interval:
    """Bound one operation."""
    op, first = node.op, args[0]
    if op == "+":
        return Interval(*(sum(parts) for parts in zip(*args, strict=True)))
    if op == "*":
        return reduce(_multiply, args)
    if op == "^" and node.args[1].op == "number" and not node.args[1].value.imag:
        return _raise(first, node.args[1].value, span)
    if op == "^":
        return _call("exp", _limit(_multiply(args[1], _limit(_call("log", first, span)))), span)
    if op == "sqrt":
        return _raise(first, 0.5, span)
    if op in ("real", "conj"):
        return first
    if op == "abs":
        kink = np.maximum(np.minimum(-first.low, first.high), 0.0)
        return Interval(first.least, first.greatest, first.roughness + kink)
    if op in ("min", "max"):
        return reduce(lambda a, b: _choose(np.minimum if op == "min" else np.maximum, a, b), args)
    if op == "where":
        return _branch(*args)
    if op in tree.COMPARISONS or op in tree.LOGIC:
        surely, possibly = _decide(op, args)
        return Interval(1.0 * surely, 1.0 * possibly, 1.0 * possibly - surely)
    if op == "atan2":
        return _bound_angle(first, args[1], span)
    if data.is_data_call(op):
        low, high, kinks = data.bound(op, [(arg.low, arg.high) for arg in args])
        inherited = sum(_compose(low, high, arg, False).roughness for arg in args)
        return Interval(low, high, kinks + inherited)
    if op in (*INCREASING, "acos", "cosh", "sin", "cos", "tan"):
        return _call(op, first, span)
    return UNBOUNDED


def _multiply(a: Interval, b: Interval) -> Interval:
    """Bound a product."""
    products = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
    roughness = a.roughness * b.greatest + b.roughness * a.greatest
    return Interval(reduce(np.fmin, products), reduce(np.fmax, products), roughness)


def _compose(low: Any, high: Any, argument: Interval, is_rough: Any) -> Interval:
    """Give a function's range its roughness: all of it, or the share that its argument has."""
    share = np.fmin(4 * argument.roughness / (argument.width + 1 / HUGE), 1.0)
    return Interval(low, high, np.fmin(high - low, HUGE) * np.maximum(share, is_rough))


def _raise(base: Interval, exponent: float, span: float) -> Interval:
    """Bound a constant power."""
    low, high = np.asarray(base.low, float), np.asarray(base.high, float)
    if not exponent.is_integer():
        low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
    elif exponent % 2 == 0:
        low, high = base.least, base.greatest
    ends = low**exponent, high**exponent
    has_pole = (exponent < 0) & (low < 0) & (high >= 0)
    low = np.where(has_pole, -HUGE, np.minimum(*ends))
    high = np.where(has_pole, HUGE, np.maximum(*ends))
    if exponent.is_integer() and 0 < exponent <= MAX_EXPONENT:
        return _compose(low, high, base, False)
    return _compose(low, high, base, base.width * max(1, abs(exponent) / 2) > span * base.least)


def _call(op: str, a: Interval, span: float) -> Interval:
    """Bound an elementary function of one argument."""
    low, high = (np.clip(end, *DOMAINS.get(op, (-HUGE, HUGE))) for end in a[:2])
    if op == "cosh":
        low, high = a.least, a.greatest
    ends = tree.FUNCTIONS[op](low), tree.FUNCTIONS[op](high)
    low, high = np.minimum(*ends), np.maximum(*ends)
    scale: Any = 1.0  # how far the argument goes before the function changes its course
    if op in ("sin", "cos"):
        scale, crest = 2.0, np.pi / 2 if op == "sin" else 0.0
        high = np.where(_meets(a, crest, 2 * np.pi), 1.0, high)
        low = np.where(_meets(a, crest + np.pi, 2 * np.pi), -1.0, low)
    elif op == "tan":
        has_pole = _meets(a, np.pi / 2, np.pi)
        low, high = np.where(has_pole, -HUGE, low), np.where(has_pole, HUGE, high)
        scale = 1 / np.maximum(np.maximum(-low, high), 1.0)
    elif op in ("log", "log10"):
        scale = a.least
    elif op in ("asin", "acos"):
        scale = np.maximum(1 - a.greatest, 0.0)
    elif op == "atan":
        scale = np.maximum(a.least, 1.0)
    return _compose(low, high, a, a.width > span * scale)


def _meets(a: Interval, phase: float, period: float) -> Any:
    """Tell whether an interval holds the phase plus some whole number of periods."""
    return np.ceil((a.low - phase) / period) <= np.floor((a.high - phase) / period)


def _bound_angle(y: Interval, x: Interval, span: float) -> Interval:
    """Bound atan2(y, x), which jumps across the negative x axis."""
    corners = [np.arctan2(rise, run) for rise in y[:2] for run in x[:2]]
    jumps = (x.low < 0) & (y.low < 0) & (y.high >= 0)
    low = np.where(jumps, -np.pi, reduce(np.minimum, corners))
    high = np.where(jumps, np.pi, reduce(np.maximum, corners))
    is_rough = (high - low > span) | (x.roughness + y.roughness > 0)
    return Interval(low, high, (high - low) * is_rough)


def _choose(extreme: Callable[[Any, Any], Any], a: Interval, b: Interval) -> Interval:
    """Bound the lesser or the greater of two values, which has a kink where they may cross."""
    kink = np.maximum(np.minimum(a.high - b.low, b.high - a.low), 0.0)
    return Interval(
        extreme(a.low, b.low), extreme(a.high, b.high), a.roughness + b.roughness + kink
    )


def _branch(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    """Bound where(condition, then, otherwise)."""
    low, high = np.minimum(then.low, otherwise.low), np.maximum(then.high, otherwise.high)
    holds, fails = condition.least > 0, condition.greatest == 0
    parts = zip(then, otherwise, (low, high, high - low), strict=True)
    return Interval(*(np.where(holds, a, np.where(fails, b, both)) for a, b, both in parts))


def _decide(op: str, args: list[Interval]) -> tuple[Any, Any]:
    """Tell whether a condition holds throughout each box, and whether it may hold anywhere."""
    a, b = args[::-1] if op in (">", ">=") else (args[0], args[-1])
    if op in ("<", ">"):
        return a.high < b.low, a.low < b.high
    if op in ("<=", ">="):
        return a.high <= b.low, a.low <= b.high
    if op == "==":
        return (a.high <= b.low) & (b.high <= a.low), (a.low <= b.high) & (b.low <= a.high)
    if op == "not":
        return a.greatest == 0, a.least == 0
    join = np.logical_and if op == "and" else np.logical_or
    return join(a.least > 0, b.least > 0), join(a.greatest > 0, b.greatest > 0)
