"""Symbolic differentiation, and the expansion of the operators (`dx`, `grad`, `dn`, `test`...)."""

import math
from collections.abc import Callable, Collection

from mefisto.interfaces.case.terms import Term
from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import (
    MINUS_ONE,
    ONE,
    ZERO,
    Expr,
    FieldDerivative,
    apply,
    number,
)

NX, NY = tree.name("nx"), tree.name("ny")
CURVATURE = "_curvature"  # of an edge; positive where the domain is convex
CURVATURE_RATE = "_curvature_rate"  # its derivative along the edge

_DERIVATIVES = {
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


def differentiate(
    root: Expr, leaf_derivative: Callable[[Expr], Expr], atoms: Collection[Expr] = ()
) -> Expr:
    """Differentiate by the chain rule, given the derivative of each name, field and atom.

    An atom is an operation that counts as a variable, such as the call that gives a parameter.
    """
    memo: dict[Expr, Expr] = {}

    def slope(node: Expr) -> Expr:
        if node not in memo:
            if node.args and node not in atoms:
                memo[node] = _apply_chain_rule(node, [slope(arg) for arg in node.args])
            else:
                memo[node] = ZERO if node.op == "number" else leaf_derivative(node)
        return memo[node]

    return slope(root)


def differentiate_by(root: Expr, variable: Expr, direction: Expr = ONE) -> Expr:
    """Differentiate by one name, field or parameter, all others being held: d/dε f(a + ε b).

    The `direction` b matters where f is not analytic, as `abs` and `real` are not.
    """
    return differentiate(root, lambda leaf: direction if leaf == variable else ZERO, [variable])


def _apply_chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    """Differentiate one operation, given the derivatives of its arguments."""
    op, args = node.op, node.args
    if op in tree.COMPARISONS or op in tree.LOGIC or all(inner == ZERO for inner in slopes):
        return ZERO
    if op in ("+", "real", "imag", "conj", "vector", tree.AMPLITUDE, tree.CYCLES["mean"]):
        return apply(op, *slopes)
    if op in tree.CYCLES.values():  # the envelope theorem: the slope at the phase of the extreme
        return apply(op, *args, slopes[-1])
    if op == "*":
        return tree.add(
            *(tree.multiply(*args[:i], inner, *args[i + 1 :]) for i, inner in enumerate(slopes))
        )
    if op == "where":
        return apply("where", args[0], *slopes[1:])
    if op in ("min", "max"):
        chosen = slopes[-1]
        for arg, inner in zip(args[-2::-1], slopes[-2::-1], strict=True):
            chosen = apply("where", apply("==", arg, node), inner, chosen)
        return chosen
    if op == "abs":
        slope = apply("real", apply("conj", args[0]) * slopes[0]) / node
        return apply("where", apply("==", node, ZERO), ZERO, slope)
    if is_data_call(op):
        return tree.add(*(apply(f"{op}_{k}", *args) * inner for k, inner in enumerate(slopes)))
    if op in _DERIVATIVES:
        return tree.substitute(parse(_DERIVATIVES[op]), {"a": args[0]}) * slopes[0]
    (a, b), (da, db) = args, slopes
    if op == "atan2":
        return (b * da - a * db) / (a * a + b * b)
    by_base = b * tree.power(a, b + MINUS_ONE) * da
    return by_base if db == ZERO else by_base + node * apply("log", a) * db


def partial_derivative(root: Expr, variable: str, varying: Collection[str] = ()) -> Expr:
    """Differentiate by a name. Fields vary with x and y, and so do the names in `varying`."""

    def leaf_derivative(leaf: Expr) -> Expr:
        if leaf.op == "field":
            field = leaf.value
            dx, dy = field.dx + (variable == "x"), field.dy + (variable == "y")
            return tree.field(field._replace(dx=dx, dy=dy))
        if leaf.value.partition("'")[0] in varying:
            return tree.name(f"{leaf.value}'{variable}")
        return ONE if leaf.value == variable else ZERO

    return differentiate(root, leaf_derivative)


def tangential_derivative(root: Expr, varying: Collection[str] = ()) -> Expr:
    """Differentiate along the anticlockwise tangent (-ny, nx), as the normal turns with it.

    The curvature itself is held constant.
    """
    slope = NX * partial_derivative(root, "y", varying) - NY * partial_derivative(
        root, "x", varying
    )
    curvature = tree.name(CURVATURE)
    turns = {NX: -curvature * NY, NY: curvature * NX}
    return slope + differentiate(root, lambda leaf: turns.get(leaf, ZERO))


def lower_operators(root: Expr, unknowns: Collection[str], varying: Collection[str] = ()) -> Expr:
    """Turn the unknowns' names into fields, and carry out every operator."""

    def by(operand: Expr, variables: str) -> Expr:
        for variable in variables:
            operand = partial_derivative(operand, variable, varying)
        return operand

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op == "name":
            return tree.field(FieldDerivative(node.value)) if node.value in unknowns else None
        if node.op == "test":
            return _to_test_functions(args[0])
        if node.op == "dot" or any(arg.op == "vector" for arg in args):
            return _apply_to_vectors(node.op, args)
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
        return tangential_derivative(args[0], varying) + differentiate(
            args[0], lambda leaf: rates.get(leaf, ZERO)
        )

    lowered = tree.rewrite(root, rule)
    if lowered.op == "vector":
        raise BadInput("this is a vector, not a number: use dot, dx or dy.")
    return lowered


def _apply_to_vectors(op: str, args: tuple[Expr, ...]) -> Expr:
    """Carry out a sum, a scaling or a dot product of gradients, component by component."""
    vectors = sum(arg.op == "vector" for arg in args)
    if op == "dot" and ZERO in args:  # a gradient that was scaled by zero
        return ZERO
    if op == "dot" and vectors == 2:
        return tree.add(*map(tree.multiply, args[0].args, args[1].args))
    allowed = {"+": len(args), "*": 1, "conj": 1, "real": 1, "imag": 1, tree.AMPLITUDE: 1}
    if allowed.get(op) == vectors:
        parts = ([arg.args[i] if arg.op == "vector" else arg for arg in args] for i in (0, 1))
        return Expr("vector", tuple(apply(op, *component) for component in parts))
    raise BadInput("a gradient can only be added to another, scaled, or given to dot with another.")


def _to_test_functions(operand: Expr) -> Expr:
    """Replace a linear expression's unknowns by test functions, and drop its constant part."""
    if operand.op == "vector":
        return Expr("vector", tuple(map(_to_test_functions, operand.args)))
    if any(field.test for field in tree.fields_in(operand)):
        raise BadInput("test of a test function has no meaning.")
    return tree.add(
        *(
            coefficient * tree.field(fields[0]._replace(test=True))
            for fields, coefficient in expand_bilinear(operand).items()
            if fields
        )
    )


Expansion = dict[tuple[FieldDerivative, ...], Expr]


def expand_bilinear(root: Expr) -> Expansion:
    """Collect the coefficient of each product of fields: the non-zero entries of A in ᵗDv A Du.

    A product has at most one unknown and one test function, which comes first.
    """
    memo: dict[Expr, Expansion] = {}

    def visit(node: Expr) -> Expansion:
        if node not in memo:
            parts = [visit(arg) for arg in node.args]
            if node.op == "field":
                memo[node] = {(node.value,): ONE}
            elif all(set(part) <= {()} for part in parts):
                memo[node] = {(): node}
            else:
                memo[node] = _combine_expansions(node, parts)
        return memo[node]

    return {
        fields: coefficient for fields, coefficient in visit(root).items() if coefficient != ZERO
    }


def expand_term(term: Term, resolve: Callable[[Expr], Expr]) -> Expansion:
    """Expand a term of a weak form into the coefficient of each product of fields.

    `resolve` carries out the operators, and may substitute a region's material values.
    """
    return expand_bilinear(resolve(parse(term.integrand)))


def _combine_expansions(node: Expr, parts: list[Expansion]) -> Expansion:
    """Expand a sum, product or `where` from its arguments' expansions, or refuse it."""
    keys = list(dict.fromkeys(key for part in parts for key in part))
    if node.op == "+":
        return {key: tree.add(*(part[key] for part in parts if key in part)) for key in keys}
    if node.op == "where" and set(parts[0]) <= {()}:
        branches = {key: [part.get(key, ZERO) for part in parts[1:]] for key in keys}
        return {key: apply("where", node.args[0], *pair) for key, pair in branches.items()}
    if node.op != "*":
        raise _nonlinearity_error()
    product: Expansion = {(): number(1)}
    for part in parts:
        pairs = [
            (a + b, first * second) for a, first in product.items() for b, second in part.items()
        ]
        product = {}
        for fields, coefficient in pairs:
            if len({field.test for field in fields}) < len(fields):
                raise _nonlinearity_error()
            key = tuple(sorted(fields, key=lambda field: not field.test))
            product[key] = product.get(key, ZERO) + coefficient
    return product


def _nonlinearity_error() -> BadInput:
    """Make the error for an expression that is not linear in the unknowns."""
    return BadInput("this is not linear in the unknowns, and MEFISTO solves linear problems only.")
