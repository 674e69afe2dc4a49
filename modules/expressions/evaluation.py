"""The values of an expression at many points at once."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.expressions import cycles, data, tree
from mefisto.modules.expressions.tree import MINUS_ONE, Expr, FieldDerivative

Lookup = Callable[[str | FieldDerivative], Any]


def evaluate(
    root: Expr,
    values: Mapping[str, Any] | Lookup,
    slack: float = 0.0,
    known: dict[Expr, Any] | None = None,
) -> Any:
    """Evaluate an expression to a number or an array, which may not be finite.

    Operators must have been carried out.

    Comparisons take values that are within `slack` of each other as equal. `known` keeps the
    values of the parts, for other expressions at the same points.
    """
    lookup: Any = values if callable(values) else partial(_look_up, values)
    memo = {} if known is None else known
    gaps: list[str] = []  # why data have no value somewhere, which matters only if that is used

    def visit(node: Expr) -> Any:
        if node not in memo:
            memo[node] = evaluate_node(node)
        return memo[node]

    def evaluate_node(node: Expr) -> Any:
        if node.op == "number":
            return np.asarray(node.value)[()]
        if not node.args:
            return lookup(node.value)
        if node.op == "*":
            product = np.float64(1)
            for arg in node.args:
                divides = arg.op == "^" and arg.args[1] == MINUS_ONE
                product = product / visit(arg.args[0]) if divides else product * visit(arg)
            return product
        if node.op in tree.CYCLES.values():
            return _reduce_over_cycle(node, visit)
        args = [visit(arg) for arg in node.args]
        if node.op == tree.AMPLITUDE:
            return args[0]
        if node.op == "+":
            return sum(args[1:], args[0])
        if node.op == "^":
            return np.asarray(args[0]) ** args[1]
        if node.op == "where":
            return np.where(np.isnan(args[0]), np.nan, np.where(args[0] != 0, args[1], args[2]))
        if data.is_data_call(node.op):
            data_values, gap = data.call_data_function(node.op, args)
            gaps.extend([gap] * bool(gap))
            return data_values
        if slack and node.op in tree.COMPARISONS:
            args[0] = np.where(abs(args[0] - args[1]) <= slack, args[1], args[0])
        return tree.NUMERIC[node.op](*args)

    with np.errstate(all="ignore"):
        result = visit(root)
    # The two functions refer to each other, and would hold these arrays until a collection.
    memo, lookup = {}, None
    if gaps and np.isnan(result).any():
        raise BadInput(gaps[0])
    return result


def _look_up(values: Mapping[Any, Any], name: str | FieldDerivative) -> Any:
    """Give a name's value. Where no cells are known, a point stands for its cell's centre."""
    if name in data.CELL_CENTRE and name not in values:
        return values["xy"[data.CELL_CENTRE.index(name)]]
    return values[name]


def _reduce_over_cycle(root: Expr, visit: Callable[[Expr], Any]) -> Array:
    """Return a function's extreme or mean over a cycle. `visit` gives its amplitudes' values.

    An extreme's second argument, if it has one, is a derivative to take at the extreme's phase.
    """
    if len(root.args) > 2:
        raise BadInput("an extreme over a cycle has no second derivative: it may have kinks.")
    fixed: dict[str, Any] = {}
    amplitudes: dict[str, Any] = {}

    def name_parts(node: Expr) -> Expr:
        """Extremes within this one are of the same instant; a mean is the same at all instants."""
        if node.op in (tree.AMPLITUDE, tree.CYCLES["mean"], "name", "field"):
            word = str(len(fixed) + len(amplitudes))
            if node not in named:
                named[node] = tree.name(word)
                (amplitudes if node.op == tree.AMPLITUDE else fixed)[word] = visit(node)
            return named[node]
        if node.op in tree.CYCLES.values():
            return name_parts(node.args[-1])
        return Expr(node.op, tuple(map(name_parts, node.args)), node.value)

    named: dict[Expr, Expr] = {}
    function, wanted = name_parts(root.args[0]), name_parts(root.args[-1])
    shape = np.broadcast_shapes(*map(np.shape, (fixed | amplitudes).values()))

    def at_phase(expression: Expr, phase: Any) -> Array:
        turn = np.exp(1j * phase)
        instant = {word: (amplitude * turn).real for word, amplitude in amplitudes.items()}
        values = np.real(evaluate(expression, fixed | instant))
        return np.broadcast_to(values, np.broadcast_shapes(shape, np.shape(phase)))

    if root.op == tree.CYCLES["mean"]:
        return cycles.average_over_cycle(lambda phase: at_phase(function, phase))
    sign = 1 if root.op == tree.CYCLES["greatest"] else -1
    return at_phase(wanted, cycles.find_peak_phase(lambda phase: sign * at_phase(function, phase)))


def require_finite(values: Any, lookup: Lookup) -> None:
    """Refuse values that are not finite, with the first point where that is so."""
    finite = np.isfinite(values)
    if not finite.all():
        raise BadInput(
            f"the value is not finite at {describe_first_point(~finite, lookup)}. Look for a "
            "division by zero, an overflow, or a root or logarithm of a negative number."
        )


def describe_first_point(chosen: Any, lookup: Lookup) -> str:
    """Format the first point at which a mask is true, for a message."""
    chosen, x, y = np.broadcast_arrays(chosen, lookup("x"), lookup("y"))
    first = int(np.argmax(chosen))
    return format_point((x.flat[first], y.flat[first]))


def evaluate_at_points(root: Expr, xy: Array, slack: float = 0.0) -> Array:
    """Evaluate an expression of x and y at points (..., 2)."""
    values = evaluate(root, {"x": xy[..., 0], "y": xy[..., 1]}, slack)
    return np.broadcast_to(values, xy.shape[:-1])
