"""An expression as a sum of products f(t) g(x), so that each g is integrated once for every t."""

from mefisto.modules.expressions import tree
from mefisto.modules.expressions.tree import ONE, ZERO, Expr

MOST_PARTS = 32

Parts = dict[Expr, Expr]  # g by f


def separated(node: Expr, variable: str) -> Parts:
    """Each f holds the variable alone. A g holds it too, where the two cannot be parted."""
    if variable not in tree.names_in(node):
        return {ONE: node}
    if _holds_only(node, variable):
        return {node: ONE}
    pairs = [(ONE, node)]
    if node.op == "+":
        pairs = [pair for arg in node.args for pair in separated(arg, variable).items()]
    elif node.op == "*":
        pairs = [(ONE, ONE)]
        for arg in node.args:
            factors = separated(arg, variable).items()
            pairs = [(f * own, g * rest) for f, g in pairs for own, rest in factors]
            if len(pairs) > MOST_PARTS:
                return {ONE: node}
    elif node.op == "where" and _holds_only(node.args[0], variable):
        condition = node.args[0]
        then, otherwise = (separated(arg, variable) for arg in node.args[1:])
        pairs = [(tree.apply("where", condition, f, ZERO), g) for f, g in then.items()]
        pairs += [(tree.apply("where", condition, ZERO, f), g) for f, g in otherwise.items()]
    parts: Parts = {}
    for f, g in pairs:
        parts[f] = parts.get(f, ZERO) + g
    return parts


def _holds_only(node: Expr, variable: str) -> bool:
    return set(tree.names_in(node)) == {variable} and not tree.fields_in(node)
