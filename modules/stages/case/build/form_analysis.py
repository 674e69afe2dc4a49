"""What the form itself says of the problem: symmetry, orders of derivatives, lines of jumps."""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from mefisto.interfaces.case.part_metadata import OWN_CELLS
from mefisto.interfaces.case.terms import Condition, Materials, Place, Term, ZeroMeanUnknown
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_term
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.cell_values import CURVED
from mefisto.modules.fem.dofs.pressures import find_pressures
from mefisto.modules.stages.case.build.materials import list_formulas
from mefisto.modules.stages.case.build.physics import PhysicsModel

ALL_OWN_CELLS = (Place(), Place((OWN_CELLS,)))  # the two ways to say all of a case's own cells
_OVER_X = tree.power(tree.name("x"), tree.MINUS_ONE)


def is_symmetric(terms: tuple[Term, ...], model: PhysicsModel) -> bool:
    """Tell whether exchanging trial and test functions leaves the terms of each place the same.

    Coefficients are compared as polynomials in their names and in whatever else they hold, at one
    arbitrary point. So a form is never taken for symmetric by where it happened to be sampled.
    """
    sums: dict[tuple[object, ...], list[complex]] = defaultdict(list)
    for term in terms:
        for (test, trial), coefficient in expand_term(term, model.lower_operators).items():
            first, second = sorted([test[:3], trial[:3]])
            if first != second:
                sign = 1 if first == test[:3] else -1
                key = (term.place, tuple(term.degrees.values()), first, second)
                sums[key].append(sign * random_evaluation(coefficient))
    return all(abs(sum(parts)) <= 1e-13 * sum(map(abs, parts)) for parts in sums.values())


def random_evaluation(node: Expr) -> complex:
    """Evaluate an expression at a fixed pseudo-random point, to test polynomial identities.

    Sums, products and small integer powers are carried out. Any other node gets a value in [1, 2)
    from the hash of its text.
    """
    if node.op == "number":
        return complex(node.value)
    if node.op in ("+", "*"):
        total, *rest = map(random_evaluation, node.args)
        for value in rest:
            total = total + value if node.op == "+" else total * value
        return total
    if node.op == "^" and node.args[1].op == "number" and node.args[1].value in range(-4, 5):
        base = random_evaluation(node.args[0])
        if 1e-50 < abs(base) < 1e50:
            return complex(base ** node.args[1].value)
    digest = hashlib.sha256(format_expression(node).encode()).digest()
    return complex(1 + Fraction(int.from_bytes(digest[:8]), 2**64))


def walk_with_materials(texts: Iterable[str], materials: Materials) -> Iterator[Expr]:
    """Yield every node of some expressions, and of whatever the material keys may stand for."""
    texts = [
        *texts,
        *(text for key in materials.defaults for text in list_formulas(materials, key)),
    ]
    return (node for text in texts for node in tree.nodes(parse(text)))


def has_complex_numbers(texts: Iterable[str], materials: Materials) -> bool:
    """Tell whether some expressions, or the materials' formulas, hold a complex number."""
    return any(isinstance(node.value, complex) for node in walk_with_materials(texts, materials))


def derivative_orders(terms: tuple[Term, ...], model: PhysicsModel) -> dict[str, int]:
    """Find the highest order of derivative that the terms over cells take of each unknown."""
    orders = dict.fromkeys(model.elements, 0)
    for term in terms:
        if term.place.key == "in":
            for field in tree.fields_in(model.lower_operators(parse(term.integrand))):
                orders[field.unknown] = max(orders[field.unknown], field.order)
    return orders


def find_rotation_pairs(
    terms: tuple[Term, ...], model: PhysicsModel
) -> tuple[tuple[str, str], ...]:
    """Find the pairs of unknowns (u, v) in which an infinitesimal rotation has no energy.

    The terms over cells see them only through dy(u) + dx(v), not apart.
    """
    forms = [expand_term(t, model.lower_operators) for t in terms if t.place.key == "in"]
    pairs = []
    for u, v in itertools.permutations(model.elements, 2):
        rotation = {FieldDerivative(u, 0, 1): -1, FieldDerivative(v, 1, 0): 1}
        parts = [
            rotation[trial] * sign * random_evaluation(coefficient)
            for form in forms
            for (test, trial), coefficient in form.items()
            if trial in rotation and (sign := rotation.get(test._replace(test=False)))
        ]
        if parts and abs(sum(parts)) <= 1e-13 * sum(map(abs, parts)):
            pairs.append((u, v))
    return tuple(pairs)


def has_derivative_unknowns(model: PhysicsModel) -> bool:
    """Tell whether some element has derivatives among its dofs, as Hermite elements do."""
    return not all(dof_layout(pair[0]).is_lagrange for pair in model.elements.values())


def find_seams(
    terms: list[Term],
    conditions: tuple[Condition, ...],
    materials: Materials,
    model: PhysicsModel,
) -> tuple[Place, ...]:
    """Find the places across which a pressure or higher derivatives may jump, if shared there.

    That is where the stiffness may jump, and along any line that is held or loaded.
    """
    if not has_derivative_unknowns(model) and not find_pressures(terms, model.elements):
        return ()
    stiffness = [term for term in terms if term.role == "stiffness"]
    places = [entry.place for entry in materials.entries] + [term.place for term in stiffness]
    for term in terms:
        strained = any(
            field.order for field in tree.fields_in(model.lower_operators(parse(term.integrand)))
        )
        places += [term.place] if term.role == "load" and (strained or term.place.edges) else []
    places += [
        condition.probes[0].place for condition in conditions if condition.kind != "relation"
    ]
    places += [condition.to for condition in conditions if condition.to]
    for node in walk_with_materials((term.integrand for term in stiffness), materials):
        if node.op in tree.COMPARISONS and set(tree.names_in(node)) <= {"x", "y"}:
            places.append(Place(where=format_expression(node)))
    return tuple(p for p in dict.fromkeys(places) if p.key != "at" and p not in ALL_OWN_CELLS)


def has_axis(model: PhysicsModel) -> bool:
    """Tell whether the model is axisymmetric: x is a radius, and the weight vanishes with it."""
    return tree.substitute(model.weight, {"x": tree.ZERO}) == tree.ZERO


def radial_unknowns(model: PhysicsModel) -> tuple[str, ...]:
    """Find the unknowns that some field divides by the radius."""
    if not has_axis(model):
        return ()
    quotients = [
        node.args
        for expression in model.physics_scope.fields.values()
        for node in tree.nodes(expression)
        if node.op == "*" and _OVER_X in node.args
    ]
    return tuple(n for n in model.elements if any(tree.name(n) in args for args in quotients))


def find_zero_mean_constraints(
    terms: tuple[Term, ...], model: PhysicsModel
) -> tuple[ZeroMeanUnknown, ...]:
    """Build a zero-mean constraint for each `zero_mean` unknown that no mass or damping holds.

    Each comes with the load terms that a constant value of the unknown gives.
    """
    levels = []
    for unknown in dict.fromkeys(model.declared.zero_mean):
        work = []
        for term in terms:
            if CURVED in tree.names_in(parse(term.integrand)):
                continue  # it acts on what a support holds, and would leave only rounding there
            parts = [
                coefficient * tree.field(test)
                for (test, trial), coefficient in expand_term(term, model.lower_operators).items()
                if trial == FieldDerivative(unknown)
            ]
            if parts and term.role != "stiffness":
                break  # what stores it, as a compressible fluid does its pressure, sets its level
            if parts:
                text = format_expression(tree.add(*parts))
                work.append(Term("load", text, term.place, term.degrees, label=term.label))
        else:
            levels.append(ZeroMeanUnknown(unknown, tuple(work)))
    return tuple(levels)
