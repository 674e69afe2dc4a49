"""An expression as a sum of products f(t) g(x), so that each g is integrated once for every t."""

from functools import reduce

from mefisto.modules.expressions import tree
from mefisto.modules.expressions.intervals import HUGE, Interval, bound
from mefisto.modules.expressions.tree import ONE, ZERO, Expr

MAX_PARTS = 32

SeparatedTerms = dict[Expr, Expr]  # g by f


def separate_variable(node: Expr, variable: str) -> SeparatedTerms:
    """Separate an expression into a sum of products f g, returned as {f: g}.

    Each f holds the variable alone. A g holds it too, where the two cannot be parted.
    """
    if variable not in tree.names_in(node):
        return {ONE: node}
    if _holds_only(node, variable):
        return {node: ONE}
    pairs = [(ONE, node)]
    if node.op == "+":
        pairs = [pair for arg in node.args for pair in separate_variable(arg, variable).items()]
    elif node.op == "*":
        pairs = [(ONE, ONE)]
        for arg in node.args:
            factors = separate_variable(arg, variable).items()
            pairs = [(f * timed, g * rest) for f, g in pairs for timed, rest in factors]
            if len(pairs) > MAX_PARTS:
                return {ONE: node}
    elif node.op == "where" and _holds_only(node.args[0], variable):
        condition = node.args[0]
        then, otherwise = (separate_variable(arg, variable) for arg in node.args[1:])
        pairs = [(tree.apply("where", condition, f, ZERO), g) for f, g in then.items()]
        pairs += [(tree.apply("where", condition, ZERO, f), g) for f, g in otherwise.items()]
    elif node.op == "where" and (nested := _nest_conditions(node, variable)):
        return separate_variable(nested, variable)
    elif node.op == "where" and variable not in tree.names_in(node.args[0]):
        condition = node.args[0]
        then, otherwise = (separate_variable(arg, variable) for arg in node.args[1:])
        pairs = [(f, tree.apply("where", condition, g, ZERO)) for f, g in then.items()]
        pairs += [(f, tree.apply("where", condition, ZERO, g)) for f, g in otherwise.items()]
    elif node.op == "exp" and (pair := _factor_exponential(node.args[0], variable)):
        pairs = [pair]
    parts: SeparatedTerms = {}
    for f, g in pairs:
        parts[f] = parts.get(f, ZERO) + g
    return parts


def _nest_conditions(node: Expr, variable: str) -> Expr | None:
    """Write where(a and b, ...) as two choices, the outer of which holds the variable alone."""
    condition, then, otherwise = node.args
    if condition.op not in ("and", "or"):
        return None
    clauses = _list_clauses(condition, condition.op)
    timed = [clause for clause in clauses if _holds_only(clause, variable)]
    if not timed:
        return None
    outer, inner = (
        reduce(lambda a, b: tree.apply(condition.op, a, b), group)
        for group in (timed, [clause for clause in clauses if clause not in timed])
    )
    rest = tree.apply("where", inner, then, otherwise)
    return tree.apply(
        "where", outer, *((rest, otherwise) if condition.op == "and" else (then, rest))
    )


def _list_clauses(node: Expr, op: str) -> list[Expr]:
    """List what a chain of `and`, or of `or`, joins."""
    return [c for arg in node.args for c in _list_clauses(arg, op)] if node.op == op else [node]


def _factor_exponential(exponent: Expr, variable: str) -> tuple[Expr, Expr] | None:
    """Write exp(a(t) + b(x)) as its two factors, if neither exponent can be large and positive."""
    parts = separate_variable(exponent, variable)
    fixed = parts.pop(ONE, ZERO)
    if any(g.op != "number" for g in parts.values()) or variable in tree.names_in(fixed):
        return None
    timed = tree.add(*(f * g for f, g in parts.items()))
    if any(bound(part, {variable: Interval(0.0, HUGE)}).high > 50 for part in (timed, fixed)):
        return None
    return tree.apply("exp", timed), tree.apply("exp", fixed)


def _holds_only(node: Expr, variable: str) -> bool:
    """Tell whether an expression depends on the variable, and on nothing else."""
    return set(tree.names_in(node)) == {variable} and not tree.fields_in(node)
