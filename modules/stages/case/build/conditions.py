"""Essential conditions: fixes (Dirichlet), ties (periodic) and relations (multi-point).

Each is split into its left side, which all load cases share, and its values.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.case.sections import Values
from mefisto.interfaces.case.terms import Condition, Materials, Place, Probe
from mefisto.interfaces.errors import BadInput, about, listing, suggestion
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.scope import ExpressionScope, Visibility
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.stages.case.build.materials import restrict_materials
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.read.parameters import require_finite
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.tables import FixTable, RelationTable, TieTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error

ConditionWithValues = tuple[
    Condition, dict[str | None, str]
]  # with its value in each load case that it names


def read_conditions(
    file: CaseFile, model: PhysicsModel, loaded: Collection[str]
) -> list[ConditionWithValues]:
    """Read every `[[fix]]`, `[[tie]]` and `[[relation]]` into conditions with their values.

    `loaded` are the load keys that fields use and that some load gives.
    """
    stated: list[ConditionWithValues] = []
    for number, fix in enumerate(file.fix, 1):
        stated += _read_fix(fix, number, model, loaded)
    for number, tie in enumerate(file.tie, 1):
        with about(f"[[tie]] {number}"):
            stated += _read_tie(tie, number, model)
    for number, relation in enumerate(file.relation, 1):
        with about(f"[[relation]] {number}"):
            stated.append(_read_relation(relation, number, model, loaded))
    return _merge_load_cases(stated)


def _merge_load_cases(stated: list[ConditionWithValues]) -> list[ConditionWithValues]:
    """Merge the conditions that differ only in the load case for which they give a value."""
    merged: list[ConditionWithValues] = []
    values_by_condition: dict[tuple[object, ...], dict[str | None, str]] = {}
    for condition, values in stated:
        if "" in values:
            raise BadInput(f"{condition.label}: the name of a load case cannot be empty.")
        probes = tuple(
            (probe.expression, _normalise_place(probe.place)) for probe in condition.probes
        )
        identity = (condition.kind, probes, condition.to and _normalise_place(condition.to))
        if (
            None not in values
            and identity in values_by_condition
            and values_by_condition[identity].keys().isdisjoint(values)
        ):
            values_by_condition[identity] |= values
            continue
        merged.append((condition, values))
        values_by_condition |= {} if None in values else {identity: values}
    return merged


def _normalise_place(place: Place) -> Place:
    """Sort a place's groups and drop repeats, so that equal places compare equal."""
    cells, edges = (tuple(sorted(set(names), key=repr)) for names in (place.cells, place.edges))
    return replace(place, cells=cells, edges=edges)


def check_slopes(
    stated: list[ConditionWithValues], orders: dict[str, int], model: PhysicsModel
) -> None:
    """Refuse to fix a derivative on an edge or at a point, where the equation is of order 2.

    Such an equation does not feel it: a flux is a natural (Neumann) condition.
    """
    for condition, _ in stated:
        probe = condition.probes[0]
        if condition.kind != "fix" or probe.place.key == "in":
            continue
        for field in tree.fields_in(model.lower_operators(parse(probe.expression))):
            if field.order >= orders[field.unknown] == 1:
                raise BadInput(
                    f"{condition.label}: the equation is of order 2 in {field.unknown}, so a fix "
                    "of its derivative acts only on the nearest cells. Give the flux or the "
                    "traction as a load; with no load and no fix it is zero, as on an insulated "
                    f"edge. Or fix {field.unknown} itself."
                )


def read_linear_expression(
    text: float | str,
    scope: ExpressionScope,
    place: Place,
    model: PhysicsModel,
    loaded: Collection[str],
) -> str:
    """Read the left side of a condition, and raise BadInput unless it is linear in the unknowns."""
    expression = require_finite(scope.read(text, Visibility.at(place.key) | Visibility.FIELDS))
    unloaded = {key: tree.ZERO for key in model.declared.load if key not in loaded}
    expression = tree.substitute(expression, unloaded)
    if scope.variable in tree.names_in(expression):
        raise BadInput(f"only the value may depend on {scope.variable}, and not what is fixed.")
    products = expand_bilinear(model.lower_operators(expression))
    if not products or any(len(fields) != 1 or fields[0].test for fields in products):
        raise BadInput(
            f"this must be linear in the unknowns ({listing(model.elements)}), with no "
            "constant part."
        )
    return format_expression(expression)


def require_unknowns(keys: Collection[str], model: PhysicsModel, *others: str) -> None:
    """Refuse a key that is a bare name, and names no unknown or field.

    `others` are the table's own keys, beside those of its place.
    """
    for key in keys:
        if key.isidentifier() and key not in (*model.elements, *model.case_scope.fields):
            known = [*model.elements, *others, "in", "on", "at", "where"]
            raise BadInput(
                f'"{key}" is no unknown.{suggestion(key, known)} The unknowns are: '
                f"{listing(model.elements)}."
            )


def _read_fix(
    fix: FixTable, number: int, model: PhysicsModel, loaded: Collection[str]
) -> Iterator[ConditionWithValues]:
    """Yield a Dirichlet condition for each key of a `[[fix]]`, and of the support that it names."""
    label, supports = f"[[fix]] {number}", model.declared.support
    with about(label):
        place = model.place(fix)
        keys = [(key, value, model.case_scope) for key, value in fix.values.items()]
        if fix.support is not None:
            support = fix.support if fix.support in supports else fix.support.lower()
            if support not in supports:
                raise unknown_key_error(fix.support, list(supports), "support")
            keys = [
                (key, value, model.physics_scope) for key, value in supports[support].items()
            ] + keys
        if not keys:
            raise BadInput(
                f"it fixes nothing. Give a support, or a value for {listing(model.elements)}."
            )
        require_unknowns(fix.values, model, "support", "case")
    for key, value, scope in keys:
        named = f"{label}, {key}"
        with about(named):
            probe = Probe(read_linear_expression(key, scope, place, model, loaded), place)
            given = require_finite(scope.read(value, Visibility.at(place.key)))
            model.lower_operators(given)
        condition = Condition(
            "fix", number, (probe,), label=named, support=scope is model.physics_scope
        )
        yield condition, {fix.case: format_expression(given)}


def _read_tie(tie: TieTable, number: int, model: PhysicsModel) -> list[ConditionWithValues]:
    """Read a `[[tie]]` into a condition for each tied unknown, whose value is the jump."""
    unknowns = list(model.elements) if tie.unknowns is None else tie.unknowns
    if not unknowns:
        raise BadInput("unknowns lists nothing.")
    for name in unknowns:
        if name not in model.elements:
            raise unknown_key_error(name, list(model.elements), "unknown")
    for name in tie.jump:
        if name not in unknowns:
            raise BadInput(f"jump: {unknown_key_error(name, unknowns, 'tied unknown')}")
    if tie.jump and not tie.to:
        raise BadInput("a jump is between two edges, so it needs `to`.")
    where = model.condition(tie.where)
    on, to = Place(edges=tie.on, where=where), Place(edges=tie.to, where=where) if tie.to else None
    stated = []
    for name in unknowns:
        with about(f"jump.{name}"):
            jump = model.read(tie.jump.get(name, 0), Visibility.POSITION | Visibility.INSTANT)
        condition = Condition("tie", number, (Probe(name, on),), to, f"[[tie]] {number}, {name}")
        stated.append((condition, {tie.case: format_expression(jump)}))
    return stated


def _read_relation(
    relation: RelationTable, number: int, model: PhysicsModel, loaded: Collection[str]
) -> ConditionWithValues:
    """Read a `[[relation]]`: a sum of point values and integrals that equals a given value."""
    if not relation.terms:
        raise BadInput("it has no terms.")
    probes = []
    for index, term in enumerate(relation.terms, 1):
        with about(f"term {index}"):
            place, text = model.place(term), term.integral if term.value is None else term.value
            both = term.value is not None and term.integral is not None
            if text is None or both or (term.value is None) != (place.at is None):
                raise BadInput("give either a value with at, or an integral with in or on.")
            probes.append(
                Probe(read_linear_expression(text, model.case_scope, place, model, loaded), place)
            )
    with about("equals"):
        equals = model.lower_operators(model.read(relation.equals, Visibility.INSTANT))
    condition = Condition("relation", number, tuple(probes), label=f"[[relation]] {number}")
    return condition, {relation.case: format_expression(equals)}


def list_load_cases(stated: list[ConditionWithValues]) -> list[str]:
    """List the load cases that some conditions name, each once."""
    return list(dict.fromkeys(case for _, values in stated for case in values if case))


def build_values_section(
    stated: list[ConditionWithValues],
    cases: tuple[str, ...],
    combinations: Combinations,
    materials: Materials,
) -> Values:
    """Build the section of the conditions' right-hand sides, shared and by load case."""
    by_case = {
        case: tuple(given.get(case, "0") for _, given in stated) for case in list_load_cases(stated)
    }
    used = restrict_materials((text for _, given in stated for text in given.values()), materials)
    values = tuple(given.get(None, "0") for _, given in stated)
    return Values(values, used, cases, None, by_case, combinations if by_case else {})
