"""Pressures: the unknowns of which a form takes no derivative, beside others of which it does."""

from collections.abc import Collection, Iterable

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.points import Points
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.syntax import parse


def find_pressures(terms: Iterable[Term], unknowns: Collection[str]) -> list[str]:
    """Find the unknowns that the stiffness over cells holds, but never differentiates.

    Such an unknown may jump, and it must follow the kinks that a switched body force gives it.
    """
    if len(unknowns) < 2:
        return []
    fields = {
        field
        for term in terms
        if term.role == "stiffness" and term.place.key == "in"
        for field in tree.fields_in(lower_operators(parse(term.integrand), unknowns))
    }
    differentiated = {field.unknown for field in fields if field.order}
    return sorted({field.unknown for field in fields} - differentiated) if differentiated else []


def list_velocities(points: Points) -> list[tuple[str, ...]]:
    """List the vectors whose flow a pressure conserves; there are none without a pressure."""
    orders = dict(zip(points.unknowns, points.derivatives, strict=True))
    if all(orders.values()):
        return []
    differentiated = tuple(name for name, order in orders.items() if order)
    return [pair for pair in points.vectors.values() or [differentiated] if len(pair) == 2]
