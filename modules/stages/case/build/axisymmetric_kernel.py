"""Unknowns whose free motion is 1/x, as that of a potential around the axis is.

It is no polynomial, so the matrix is not singular: only the form can tell.
"""

import math
import random
from collections import defaultdict

from mefisto.interfaces.case.terms import Term
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_term
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.stages.case.build.physics import PhysicsModel


def find_inverse_radius_kernel(terms: tuple[Term, ...], model: PhysicsModel) -> tuple[str, ...]:
    """Find the unknowns for which the function 1/x lies in the kernel of every term."""
    fields = {
        field
        for term in terms
        if "x" in tree.names_in(integrand := parse(term.integrand))
        for field in tree.fields_in(model.lower_operators(integrand))
    }
    return tuple(
        unknown
        for unknown in model.elements
        if {FieldDerivative(unknown), FieldDerivative(unknown, 1, 0)} <= fields
        and not any(_has_energy_in_inverse_radius(term, unknown, model) for term in terms)
    )


def _has_energy_in_inverse_radius(term: Term, unknown: str, model: PhysicsModel) -> bool:
    """Tell whether a term is nonzero when the unknown is 1/x, with a random value for each name."""

    def value(name: str | FieldDerivative) -> float:
        return random.Random(str(name)).uniform(0.1, 0.4)

    parts = defaultdict(list)
    for (test, trial), coefficient in expand_term(term, model.lower_operators).items():
        if trial.unknown == unknown and not trial.dy:
            slope = (-1) ** trial.dx * math.factorial(trial.dx) / value("x") ** (trial.dx + 1)
            calls = (node for node in tree.nodes(coefficient) if is_data_call(node.op))
            known = {call: value(call.op) for call in calls}
            parts[test].append(slope * evaluate(coefficient, value, known=known))
    return any(
        not abs(sum(summands)) < 1e-12 * sum(map(abs, summands)) for summands in parts.values()
    )
