"""A condition on x and y, and the smooth level functions φ whose zero lines hold its border.

Points are complex numbers x + iy here.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import about
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import partial_derivative
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.evaluation import evaluate, require_finite
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr

MAX_BRANCHES = 256  # of one comparison, through abs, min, max and where
MAX_NEWTON_STEPS = 40
MAX_PARALLEL_SINE = 0.5  # the sine of the widest angle at which a side still runs along a border


@dataclass(frozen=True)
class LevelSet:
    """A smooth level set function φ(x, y). Its methods keep the shape of the points they take."""

    function: Expr

    @cached_property
    def _slopes(self) -> tuple[Expr, Expr]:
        """The derivatives of φ by x and by y."""
        return partial_derivative(self.function, "x"), partial_derivative(self.function, "y")

    @property
    def is_linear(self) -> bool:
        """Whether the gradient is constant, so that the zero line is straight."""
        return all(slope.op == "number" for slope in self._slopes)

    def values(self, points: Array) -> Array:
        """Evaluate φ."""
        return _evaluate_at(self.function, points)

    def gradients(self, points: Array) -> Array:
        """Evaluate ∇φ, as complex numbers."""
        by_x, by_y = (_evaluate_at(slope, points) for slope in self._slopes)
        with np.errstate(all="ignore"):
            return np.asarray(by_x + 1j * by_y)

    def distances(self, points: Array) -> Array:
        """Estimate the signed distance from the zero line as φ/|∇φ|."""
        values = self.values(points)
        steepness = abs(self.gradients(np.zeros(()) if self.is_linear else points))
        with np.errstate(all="ignore"):
            distances = values / np.where(np.isfinite(steepness), steepness, 1e-300)
        return np.where(values == 0, 0.0, distances)

    def signs(self, points: Array, tolerance: float) -> Array:
        """Return the sign of φ, or 0 within `tolerance` of the zero line and where φ is NaN."""
        distances = self.distances(points)
        return (distances > tolerance).astype(np.int8) - (distances < -tolerance)

    def project(self, points: Array) -> Array:
        """Move points onto the zero line by Newton's method: p ← p − φ ∇φ/|∇φ|²."""
        with np.errstate(all="ignore"):
            for _ in range(1 if self.is_linear else MAX_NEWTON_STEPS):
                steps = self.values(points) / self.gradients(points).conj()
                steps = np.where(np.isfinite(steps), steps, 0)
                points = points - steps
                if (abs(steps) <= 1e-12 * abs(points)).all():
                    break
        return points


def _evaluate_at(expression: Expr, points: Array) -> Array:
    """Evaluate the real part of an expression of x and y at complex points."""
    values = evaluate(expression, {"x": points.real, "y": points.imag})
    return np.broadcast_to(np.real(values), points.shape)


def list_comparisons(where: str) -> list[Expr]:
    """List the distinct comparisons in a condition."""
    return [node for node in tree.nodes(parse(where)) if node.op in tree.COMPARISONS]


@lru_cache(256)
def find_level_sets(where: str) -> tuple[LevelSet, ...]:
    """Find level functions such that the condition can change only across their zero lines."""
    functions: list[Expr] = []
    for comparison in list_comparisons(where):
        left, right = comparison.args
        for branch in _list_branches(left - right):
            functions += _simplify_zeros(branch)
    return tuple(LevelSet(function) for function in dict.fromkeys(functions))


def _list_branches(node: Expr) -> list[Expr]:
    """List smooth expressions of which, at every point, one equals `node`."""
    if not node.args:
        return [node]
    if node.op in tree.COMPARISONS or node.op in tree.LOGIC:
        return [tree.ZERO, tree.ONE]
    choices = [_list_branches(argument) for argument in node.args]
    if node.op == "abs":
        return [*choices[0], *(-branch for branch in choices[0])]
    if node.op in ("min", "max", "where"):
        return list(itertools.chain(*choices[node.op == "where" :]))
    if math.prod(map(len, choices)) > MAX_BRANCHES:
        return [node]
    return [tree.apply(node.op, *arguments) for arguments in itertools.product(*choices)]


def _simplify_zeros(function: Expr) -> list[Expr]:
    """Return simpler functions whose zeros hold the zeros, the poles and the jumps of this one."""
    if not tree.names_in(function):
        return []
    if function.op == "*":
        return [simpler for factor in function.args for simpler in _simplify_zeros(factor)]
    if function.op == "^" and function.args[1].op == "number":
        return _simplify_zeros(function.args[0])
    terms = function.args if function.op == "+" else (function,)
    factors = [list(term.args if term.op == "*" else (term,)) for term in terms]
    for factor in itertools.chain(*factors):
        if factor.op == "^" and factor.args[1] == tree.MINUS_ONE:
            denominator = factor.args[0]
            for product in factors:
                if factor in product:
                    product.remove(factor)
                else:
                    product.append(denominator)
            numerator = tree.add(*(tree.multiply(*product) for product in factors))
            return _simplify_zeros(denominator) + _simplify_zeros(numerator)
    varying = [factor for factor in itertools.chain(*factors) if factor.op != "number"]
    if len(varying) == 1:  # the function is a f(u) + b
        scale = math.prod(f.value for f in factors[0] if f.op == "number")
        shift = sum(term.value for term in terms if term.op == "number")
        if inverted := _invert(varying[0], float(np.real(-shift / scale))):
            return [simpler for inner in inverted for simpler in _simplify_zeros(inner)]
    return [function]


def _invert(call: Expr, value: float) -> list[Expr]:
    """Restate f(u) = value as functions of u that vanish there, if f has a simple inverse."""
    if call.op == "atan2":
        y, x = call.args
        cosine, sine = tree.number(math.cos(value)), tree.number(math.sin(value))
        return [y * cosine - x * sine, y]
    if call.op == "exp" and value > 0:
        return [call.args[0] - tree.number(math.log(value))]
    if call.op == "sqrt" and value >= 0:
        return [call.args[0] - tree.number(value**2)]
    if call.op == "^" and call.args[1] == tree.number(2) and value > 0:
        return [call.args[0] + tree.number(sign * math.sqrt(value)) for sign in (-1, 1)]
    return []


def evaluate_comparison(
    comparison: Expr, points: Array, slack: float | Array, tangents: Array | None = None
) -> Array:
    """Evaluate a comparison as 1 or 0. Its sides are equal within `slack` of where they meet.

    With `tangents`, they are equal only if the border also runs in that direction. A tolerance that
    is finer than `slack`, as in `x < 1e-12`, still decides for the points at x = 0.
    """
    left, right = comparison.args
    difference = left - right
    gap = _evaluate_at(difference, points)
    changes = []
    with np.errstate(all="ignore"):
        for step in slack, 1j * slack:  # the gentler of two differences passes over a jump
            ahead = _evaluate_at(difference, points + step) - gap
            behind = gap - _evaluate_at(difference, points - step)
            changes.append(np.where((abs(ahead) < abs(behind)) | np.isnan(behind), ahead, behind))
        normal = changes[0] + 1j * changes[1]
        reach = abs(changes[0]) + abs(changes[1])
        typed = _find_margin(right) - _find_margin(left)
        margin = np.where(abs(typed) <= 2 * reach, typed, 0.0)
        equal = (abs(gap) <= reach) | (abs(gap + margin) <= reach)
        if tangents is not None:
            equal &= abs((normal * tangents.conj()).real) <= MAX_PARALLEL_SINE * abs(
                normal * tangents
            )
    on_border = 0.0 if comparison.op == "==" else -margin
    return np.asarray(tree.COMPARISONS[comparison.op](np.where(equal, on_border, gap), 0.0))


def _find_margin(bound: Expr) -> float:
    """Return the tolerance typed into a bound: 10⁻⁹ for `1e-9` and for `2 + 1e-9`, or else 0.

    It has one digit. The caller judges whether it is small.
    """
    if bound.op != "number" or not math.isfinite(value := float(np.real(bound.value))):
        return 0.0
    margin = value - float(f"{value:.6g}") or value
    is_typed = abs(margin - float(f"{margin:.0e}")) <= 1e-3 * abs(margin)
    return margin if is_typed and abs(margin) > 100 * math.ulp(value) else 0.0


def evaluate_condition(
    where: str, points: Array, verdicts: Mapping[Expr, Array] | None = None
) -> Array:
    """Tell where a condition holds. `verdicts` are those of comparisons that are settled."""
    coordinates = {"x": points.real, "y": points.imag}
    with about("where"):
        values = evaluate(parse(where), coordinates, known=dict(verdicts or {}))
        require_finite(values, lambda name: coordinates[str(name)])
    return np.broadcast_to(values != 0, points.shape)


def changes_across(where: str, points: Array, steps: Array) -> Array:
    """Tell at which points a condition differs between one step ahead and one step behind."""
    condition = parse(where)
    ahead, behind = (_evaluate_at(condition, points + sign * steps) for sign in (1, -1))
    return np.asarray(((ahead != 0) != (behind != 0)) & ~np.isnan(ahead + behind))


def find_switches(values: Iterable[str | None]) -> list[Expr]:
    """Find the conditions on x and y alone by which values jump, as in `where(x > 1, 2, 3)`."""
    pending = [parse(text) for text in values if text]
    conditions, seen = [], set(pending)
    while pending:
        node = pending.pop()
        is_condition = node.op in tree.COMPARISONS or node.op in tree.LOGIC
        if is_condition and all(map(_is_geometric, tree.nodes(node))):
            conditions.append(node)
        else:
            pending += [argument for argument in node.args if argument not in seen]
            seen.update(node.args)
    return conditions


def list_switch_places(place: Place, values: Iterable[str | None]) -> list[Place]:
    """List the parts of a place across whose borders one of its values jumps."""
    conditions = find_switches(values) if place.at is None else []
    if place.where:
        conditions = [tree.apply("and", parse(place.where), switch) for switch in conditions]
    return [replace(place, where=format_expression(condition)) for condition in conditions]


def _is_geometric(node: Expr) -> bool:
    """Tell whether a node is free of fields, operators, data and names other than x and y."""
    if node.op == "name":
        return node.value in ("x", "y")
    return node.op != "field" and node.op not in tree.OPERATORS and not is_data_call(node.op)
