"""The parts of an expression that may be narrow or switched, in a form that can be bounded."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import permutations

import numpy as np

from mefisto.modules.expressions import tree
from mefisto.modules.expressions.intervals import MAX_EXPONENT, Interval, bound
from mefisto.modules.expressions.tree import MINUS_ONE, ONE, ZERO, Expr


def list_features(expressions: Iterable[Expr], names: Collection[str]) -> list[Expr]:
    """List the largest real parts that hold only these names and are no low polynomials.

    Parts that differ only by a constant factor are listed once.
    """
    parts = (part for expression in expressions for part in _isolate(expression, set(names)))
    reals = (real for part in parts if not is_polynomial(part) for real in _split_complex(part))
    stripped = dict.fromkeys(_strip_factors(real) for real in reals)
    return [feature for feature in stripped if not is_polynomial(feature)]


def is_localised(features: Iterable[Expr], box: Mapping[str, Interval], span: float = 1.0) -> bool:
    """Tell whether anything but a steady wave jumps, kinks, peaks or fades in some boxes."""
    for feature in features:
        waves = (node for node in tree.nodes(feature) if node.op in ("sin", "cos"))
        known = {wave: bound(wave, box)._replace(roughness=0.0) for wave in waves}
        if np.any(bound(feature, box, span, known).roughness):
            return True
    return False


def is_polynomial(root: Expr) -> bool:
    """Tell whether an expression is made of sums, products and low powers alone."""
    return all(
        not node.args or node.op in ("+", "*") or _is_low_power(node) or tree.is_constant(node)
        for node in tree.nodes(root)
    )


def list_phases(node: Expr) -> list[Expr]:
    """List the quantities along whose level lines a node jumps, kinks or peaks."""
    if node.op in (*tree.COMPARISONS, "min", "max"):
        return [node.args[0] - other for other in node.args[1:]]
    if node.op in ("+", "*", "where", *tree.LOGIC):
        return []
    return list(node.args)


def _is_low_power(node: Expr) -> bool:
    """Tell whether a node is a power with a small whole exponent."""
    return node.op == "^" and node.args[1].value in range(MAX_EXPONENT + 1)


def _isolate(node: Expr, names: set[str]) -> Iterator[Expr]:
    """Yield the largest parts that hold no field and no other name."""

    def is_known(part: Expr) -> bool:
        return not tree.fields_in(part) and names.issuperset(tree.names_in(part))

    if is_known(node):
        yield node
    elif not is_polynomial(node):
        known = [arg for arg in node.args if is_known(arg)]
        yield from [tree.apply(node.op, *known)] if node.op in ("+", "*") else known
        for arg in node.args:
            if arg not in known:
                yield from _isolate(arg, names)


def _strip_factors(node: Expr) -> Expr:
    """Drop a product's constant, and the factors that cancel, as a radius does with 1/x."""
    if node.op != "*":
        return node
    factors = [arg for arg in node.args if not tree.is_constant(arg)]
    for factor in node.args:
        inverse = tree.power(factor, MINUS_ONE)
        if factor in factors and inverse in factors:
            factors.remove(factor)
            factors.remove(inverse)
    for factor, total in permutations(factors, 2):
        terms = total.args if total.op == "+" and factor.op == "name" else ()
        if any(tree.power(factor, MINUS_ONE) in (term, *term.args) for term in terms):
            factors.remove(factor)
            factors.remove(total)
            return tree.multiply(*factors, tree.add(*(_cancel(factor, term) for term in terms)))
    return tree.multiply(*factors)


def _cancel(factor: Expr, term: Expr) -> Expr:
    """Multiply a term by a factor, which cancels its inverse there."""
    rest = list(term.args) if term.op == "*" else [term]
    if (inverse := tree.power(factor, MINUS_ONE)) not in rest:
        return factor * term
    rest.remove(inverse)
    return tree.multiply(*rest)


def _split_complex(node: Expr) -> tuple[Expr, Expr]:
    """Write the real and the imaginary part. A rare function is taken of the real parts alone."""
    if node.op == "number":
        return tree.number(node.value.real), tree.number(node.value.imag)
    if not any(part.op == "number" and part.value.imag for part in tree.nodes(node)):
        return (ZERO if node.op == "imag" else node), ZERO
    reals, imaginaries = zip(*map(_split_complex, node.args), strict=True)
    a, b = reals[0], imaginaries[0]
    if node.op == "+":
        return tree.add(*reals), tree.add(*imaginaries)
    if node.op == "*":
        for c, d in zip(reals[1:], imaginaries[1:], strict=True):
            a, b = a * c - b * d, a * d + b * c
        return a, b
    if node.op == "exp":
        size = tree.apply("exp", a)
        return size * tree.apply("cos", b), size * tree.apply("sin", b)
    if node.op == "where":
        return tree.apply("where", *reals), tree.apply("where", a, *imaginaries[1:])
    if node.op == "^" and node.args[1] == MINUS_ONE:
        inverse = ONE / (tree.power(a, tree.number(2)) + tree.power(b, tree.number(2)))
        return a * inverse, -b * inverse
    if node.op == "imag":
        return b, ZERO
    return tree.apply(node.op, *reals), ZERO
