"""The derivatives of a Dirichlet condition, which elements with derivative dofs need as well."""

from collections.abc import Sequence

from mefisto.modules.expressions.calculus import NX, NY, partial_derivative, tangential_derivative
from mefisto.modules.expressions.tree import Expr

Derivative = tuple[int, int, int, int]  # how often: along the edge, across it, by x, by y


def differentiate_condition(expression: Expr, derivative: Sequence[int]) -> Expr:
    """Differentiate an expression by x and y, then across the edge, then along it."""
    along, across, by_x, by_y = derivative
    for variable in "x" * by_x + "y" * by_y:
        expression = partial_derivative(expression, variable)
    for _ in range(across):
        expression = NX * partial_derivative(expression, "x") + NY * partial_derivative(
            expression, "y"
        )
    for _ in range(along):
        expression = tangential_derivative(expression)
    return expression
