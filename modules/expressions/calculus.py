"""Derivatives, and the operators (`dx`, `grad`, `dn`, `test`...) carried out."""

import math
from collections.abc import Callable, Collection

from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_datum
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import MINUS_ONE, ONE, ZERO, Expr, Field, apply, number

NX, NY = tree.name("nx"), tree.name("ny")
CURVATURE = "_curvature"  # of an edge; positive where the domain is convex
CURVATURE_RATE = "_curvature_rate"  # its derivative along the edge

_SLOPES = {
    "sin": "cos(a)",
    "cos": "-sin(a)",
    "tan": "1/cos(a)^2",
    "asin": "1/sqrt(1 - a^2)",
    "acos": "-1/sqrt(1 - a^2)",
    "atan": "1/(1 + a^2)",
    "sinh": "cosh(a)",
    "cosh": "sinh(a)",
    "tanh": "1 - tanh(a)^2",
    "exp": "exp(a)",
    "log": "1/a",
    "log10": f"{1 / math.log(10)!r}/a",
    "sqrt": "0.5/sqrt(a)",
}


def derive(root: Expr, of_leaf: Callable[[Expr], Expr]) -> Expr:
    """The chain rule, given the derivative of each name and field."""
    done: dict[Expr, Expr] = {}

    def slope(node: Expr) -> Expr:
        if node not in done:
            if node.args:
                done[node] = _chain(node, [slope(arg) for arg in node.args])
            else:
                done[node] = ZERO if node.op == "number" else of_leaf(node)
        return done[node]

    return slope(root)


def _chain(node: Expr, slopes: list[Expr]) -> Expr:
    op, args = node.op, node.args
    if op in tree.COMPARISONS or op in tree.LOGIC or all(each == ZERO for each in slopes):
        return ZERO
    if op in ("+", "real", "imag", "conj", "vector", tree.AMPLITUDE, tree.CYCLES["mean"]):
        return apply(op, *slopes)
    if op in tree.CYCLES.values():  # the envelope theorem: the slope at the phase of the extreme
        return apply(op, *args, slopes[-1])
    if op == "*":
        return tree.add(
            *(tree.multiply(*args[:i], each, *args[i + 1 :]) for i, each in enumerate(slopes))
        )
    if op == "where":
        return apply("where", args[0], *slopes[1:])
    if op in ("min", "max"):
        chosen = slopes[-1]
        for arg, each in zip(args[-2::-1], slopes[-2::-1], strict=True):
            chosen = apply("where", apply("==", arg, node), each, chosen)
        return chosen
    if op == "abs":
        slope = apply("real", apply("conj", args[0]) * slopes[0]) / node
        return apply("where", apply("==", node, ZERO), ZERO, slope)
    if is_datum(op):
        return tree.add(*(apply(f"{op}_{k}", *args) * each for k, each in enumerate(slopes)))
    if op in _SLOPES:
        return tree.substitute(parse(_SLOPES[op]), {"a": args[0]}) * slopes[0]
    (a, b), (da, db) = args, slopes
    if op == "atan2":
        return (b * da - a * db) / (a * a + b * b)
    by_base = b * tree.power(a, b + MINUS_ONE) * da
    return by_base if db == ZERO else by_base + node * apply("log", a) * db


def partial(root: Expr, variable: str, varying: Collection[str] = ()) -> Expr:
    """The derivative by a name. Fields vary with x and y, and so do the names in `varying`."""

    def of_leaf(leaf: Expr) -> Expr:
        if leaf.op == "field":
            which = leaf.value
            dx, dy = which.dx + (variable == "x"), which.dy + (variable == "y")
            return tree.field(which._replace(dx=dx, dy=dy))
        if leaf.value.partition("'")[0] in varying:
            return tree.name(f"{leaf.value}'{variable}")
        return ONE if leaf.value == variable else ZERO

    return derive(root, of_leaf)


def along_edge(root: Expr, varying: Collection[str] = ()) -> Expr:
    """The derivative along the anticlockwise tangent (-ny, nx), as the normal turns with it.

    The curvature itself is held constant.
    """
    slope = NX * partial(root, "y", varying) - NY * partial(root, "x", varying)
    curvature = tree.name(CURVATURE)
    turns = {NX: -curvature * NY, NY: curvature * NX}
    return slope + derive(root, lambda leaf: turns.get(leaf, ZERO))


def lower(root: Expr, unknowns: Collection[str], varying: Collection[str] = ()) -> Expr:
    """Turn the unknowns' names into fields, and carry out every operator."""

    def by(operand: Expr, variables: str) -> Expr:
        for variable in variables:
            operand = partial(operand, variable, varying)
        return operand

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op == "name":
            return tree.field(Field(node.value)) if node.value in unknowns else None
        if node.op == "test":
            return _tested(args[0])
        if node.op == "dot" or any(arg.op == "vector" for arg in args):
            return _of_vectors(node.op, args)
        if node.op in tree.DERIVATIVES:
            return by(args[0], node.op[1:])
        if node.op == "lap":
            return by(args[0], "xx") + by(args[0], "yy")
        if node.op == "grad":
            return Expr("vector", (by(args[0], "x"), by(args[0], "y")))
        if node.op == "dn":
            return NX * by(args[0], "x") + NY * by(args[0], "y")
        if node.op != "ds":
            return None
        if CURVATURE_RATE in tree.names_in(args[0]):
            raise BadInput(
                "this ds needs the second derivative of the edge's curvature: use fewer."
            )
        rates = {tree.name(CURVATURE): tree.name(CURVATURE_RATE)}
        return along_edge(args[0], varying) + derive(args[0], lambda leaf: rates.get(leaf, ZERO))

    lowered = tree.rewrite(root, rule)
    if lowered.op == "vector":
        raise BadInput("this is a vector, not a number: use dot, dx or dy.")
    return lowered


def _of_vectors(op: str, args: tuple[Expr, ...]) -> Expr:
    vectors = sum(arg.op == "vector" for arg in args)
    if op == "dot" and ZERO in args:  # a gradient that was scaled by zero
        return ZERO
    if op == "dot" and vectors == 2:
        return tree.add(*map(tree.multiply, args[0].args, args[1].args))
    allowed = {"+": len(args), "*": 1, "conj": 1, "real": 1, "imag": 1, tree.AMPLITUDE: 1}
    if allowed.get(op) == vectors:
        parts = ([arg.args[i] if arg.op == "vector" else arg for arg in args] for i in (0, 1))
        return Expr("vector", tuple(apply(op, *each) for each in parts))
    raise BadInput("a gradient can only be added to another, scaled, or given to dot with another.")


def _tested(operand: Expr) -> Expr:
    """The same expression of the test functions, less any part that holds no unknown."""
    if operand.op == "vector":
        return Expr("vector", tuple(map(_tested, operand.args)))
    if any(each.test for each in tree.fields_in(operand)):
        raise BadInput("test of a test function has no meaning.")
    return tree.add(
        *(
            coefficient * tree.field(fields[0]._replace(test=True))
            for fields, coefficient in expand(operand).items()
            if fields
        )
    )


Expansion = dict[tuple[Field, ...], Expr]


def expand(root: Expr) -> Expansion:
    """The coefficient of each product of fields: the non-zero entries of A in ᵗDv A Du.

    A product has at most one unknown and one test function, which comes first.
    """
    done: dict[Expr, Expansion] = {}

    def visit(node: Expr) -> Expansion:
        if node not in done:
            parts = [visit(arg) for arg in node.args]
            if node.op == "field":
                done[node] = {(node.value,): ONE}
            elif all(set(part) <= {()} for part in parts):
                done[node] = {(): node}
            else:
                done[node] = _combined(node, parts)
        return done[node]

    return {fields: each for fields, each in visit(root).items() if each != ZERO}


def _combined(node: Expr, parts: list[Expansion]) -> Expansion:
    keys = list(dict.fromkeys(key for part in parts for key in part))
    if node.op == "+":
        return {key: tree.add(*(part[key] for part in parts if key in part)) for key in keys}
    if node.op == "where" and set(parts[0]) <= {()}:
        branches = {key: [part.get(key, ZERO) for part in parts[1:]] for key in keys}
        return {key: apply("where", node.args[0], *each) for key, each in branches.items()}
    if node.op != "*":
        raise _not_linear()
    product: Expansion = {(): number(1)}
    for part in parts:
        pairs = [
            (a + b, first * second) for a, first in product.items() for b, second in part.items()
        ]
        product = {}
        for fields, coefficient in pairs:
            if len({each.test for each in fields}) < len(fields):
                raise _not_linear()
            key = tuple(sorted(fields, key=lambda each: not each.test))
            product[key] = product.get(key, ZERO) + coefficient
    return product


def _not_linear() -> BadInput:
    return BadInput("this is not linear in the unknowns, and MEFISTO solves linear problems only.")
