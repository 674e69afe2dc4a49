"""The terms as they are written, checked once, and put in a place with the values of a load."""

from dataclasses import dataclass
from typing import Literal, get_args

from mefisto.interfaces.case.terms import LoadRequirement, Place, Term
from mefisto.interfaces.errors import BadInput, about, listing
from mefisto.modules.elements.quadrature import MAX_DEGREE
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.syntax import format_expression
from mefisto.modules.expressions.tree import ZERO, Expr
from mefisto.modules.fem.cell_values import CURVED
from mefisto.modules.stages.case.build.physics import ALL_VISIBLE, PhysicsModel
from mefisto.modules.stages.case.build.quadrature_rules import QuadratureChooser
from mefisto.modules.stages.case.read.parameters import require_finite
from mefisto.modules.stages.case.schema.tables import TermTable

Role = Literal["stiffness", "mass", "damping", "load"]


@dataclass(frozen=True)
class TermTemplate:
    """A term as it is written."""

    role: Role
    integrand: Expr
    keys: tuple[str, ...]  # the load keys that it depends on
    table: TermTable
    label: str
    is_added: bool  # by the case itself, and not by its physics


def spread_keys(model: PhysicsModel) -> tuple[str, ...]:
    """List the load keys that derived fields use."""
    used = {
        name
        for expression in model.physics_scope.fields.values()
        for name in tree.names_in(expression)
    }
    return tuple(key for key in model.declared.load if key in used)


def read_templates(model: PhysicsModel) -> list[TermTemplate]:
    """Read and check the model's terms, giving a template for each role of each."""
    templates = []
    for label, table, scope in model.terms:
        roles = [role for role in get_args(Role) if getattr(table, role) is not None]
        if not roles:
            raise BadInput(f"{label}: give one of: {listing(get_args(Role))}.")
        for role in roles:
            with about(f"{label}, {role}"):
                integrand = require_finite(scope.read(getattr(table, role), ALL_VISIBLE))
                keys = _find_load_keys(role, model.lower_operators(integrand), model)
            if table.curved:
                integrand *= tree.name(CURVED)
            is_added = scope is model.case_scope
            templates.append(
                TermTemplate(role, integrand, keys, table, f"{label}, {role}", is_added)
            )
    return templates


def _find_load_keys(role: Role, lowered: Expr, model: PhysicsModel) -> tuple[str, ...]:
    """Find the load keys that a term uses. Refuse one that is not linear as its role requires."""
    spread = spread_keys(model)
    used: set[str] = set()
    for fields, coefficient in expand_bilinear(lowered).items():
        names = {name.partition("'")[0] for name in tree.names_in(coefficient)}
        if [field.test for field in fields] == ([True] if role == "load" else [True, False]):
            used |= names
        elif role == "load":
            raise BadInput("a load must be linear in the test functions, and hold no unknown.")
        elif names.intersection(spread):
            raise BadInput(
                f"a field here includes {listing(names.intersection(spread))}, so it is not linear "
                "in the unknowns. Put that field inside test(), or write it out."
            )
        else:
            raise BadInput(
                "this is not linear in both the unknowns and the test functions: each product "
                "needs one of each. A part with no unknown is a load."
            )
        if any(field.order > 2 for field in fields):
            raise BadInput("a term may take derivatives up to the second order only.")
    return tuple(key for key in model.declared.load if key in used)


def instantiate_template(
    template: TermTemplate,
    values: dict[str, Expr],
    place: Place,
    case: str | None,
    label: str,
    model: PhysicsModel,
    rules: QuadratureChooser,
) -> list[Term]:
    """Instantiate a template in a place, with these values for load keys and zero for the rest.

    The list holds one term, or none if it vanishes.
    """
    integrand = tree.substitute(
        template.integrand, dict.fromkeys(model.declared.load, ZERO) | values
    )
    if place.key != "at":
        integrand = model.weight * integrand
    lowered = model.lower_operators(integrand)
    if place.key != "on" and {"nx", "ny"} & set(tree.names_in(lowered)):
        raise BadInput("this needs the normal, which exists only `on` edges.")
    if case == "":
        raise BadInput("the name of a load case cannot be empty.")
    if case is not None and template.role != "load":
        raise BadInput("this changes the matrix, which all load cases share, so it takes no case.")
    asked = template.table.quadrature
    degree = None if asked is None else model.numbers.integer("quadrature", asked, 0, MAX_DEGREE)
    if not (expansion := expand_bilinear(lowered)):
        return []
    degrees = rules.degrees(expansion, place, degree)
    bounds = _collect_bounds({key: values[key] for key in template.keys if key in values}, model)
    return [Term(template.role, format_expression(integrand), place, degrees, case, label, bounds)]


def _collect_bounds(values: dict[str, Expr], model: PhysicsModel) -> tuple[LoadRequirement, ...]:
    """Collect the physics' `requires` conditions that involve these load keys and no others."""
    bounds = []
    for condition in model.requires:
        keys = [name for name in tree.names_in(condition) if name in model.declared.load]
        if keys and values.keys() >= set(keys):
            bounds.append(
                LoadRequirement(
                    format_expression(condition),
                    {key: format_expression(values[key]) for key in keys},
                )
            )
    return tuple(bounds)
