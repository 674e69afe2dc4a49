"""The polynomial degree of an expression, from which a rule of integration follows."""

from collections.abc import Callable
from typing import NamedTuple

from mefisto.modules.expressions.tree import Expr


class Degree(NamedTuple):
    """A polynomial degree, exact or estimated."""

    value: int
    exact: bool = True  # whether the expression really is a polynomial


def estimate_degree(root: Expr, of_leaf: Callable[[Expr], Degree], rough: int) -> Degree:
    """Estimate an expression's polynomial degree, given that of each name and field.

    Whatever varies and is no polynomial counts as one of degree `rough`, at least.
    """
    memo: dict[Expr, Degree] = {}

    def visit(node: Expr) -> Degree:
        if node not in memo:
            memo[node] = node_degree(node, [visit(arg) for arg in node.args])
        return memo[node]

    def node_degree(node: Expr, parts: list[Degree]) -> Degree:
        if not parts:
            return Degree(0) if node.op == "number" else of_leaf(node)
        highest, exact = max(part.value for part in parts), all(part.exact for part in parts)
        if node.op == "*":
            return Degree(sum(part.value for part in parts), exact)
        if node.op in ("+", "real", "imag", "conj") or highest == 0:
            return Degree(highest, exact)
        if node.op == "^" and node.args[1].op == "number":
            exponent = node.args[1].value
            if isinstance(exponent, float) and exponent > 0 and exponent.is_integer():
                return Degree(highest * int(min(exponent, 100)), exact)
        return Degree(max(highest, rough), False)

    return visit(root)
