"""Fixes, ties and relations, each parted into its left side and its value."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.case.sections import Values
from mefisto.interfaces.case.terms import Condition, Materials, Place, Probe
from mefisto.interfaces.errors import BadInput, about, listing, suggestion
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand
from mefisto.modules.expressions.scope import Scope, Sees
from mefisto.modules.expressions.syntax import parse, text_of
from mefisto.modules.stages.case.build.materials import needed_by
from mefisto.modules.stages.case.build.physics import Model
from mefisto.modules.stages.case.read.parameters import finite
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.tables import FixTable, RelationTable, TieTable
from mefisto.modules.stages.case.schema.validation import unknown_key

Stated = tuple[Condition, dict[str | None, str]]  # with its value in each load case that it names


def conditions_of(file: CaseFile, model: Model, loaded: Collection[str]) -> list[Stated]:
    """`loaded` are the load keys that fields use and that some load gives."""
    stated: list[Stated] = []
    for number, fix in enumerate(file.fix, 1):
        stated += _fix(fix, number, model, loaded)
    for number, tie in enumerate(file.tie, 1):
        with about(f"[[tie]] {number}"):
            stated += _tie(tie, number, model)
    for number, relation in enumerate(file.relation, 1):
        with about(f"[[relation]] {number}"):
            stated.append(_relation(relation, number, model, loaded))
    return _merged(stated)


def _merged(stated: list[Stated]) -> list[Stated]:
    """The same condition with a value in each of several load cases is one condition."""
    merged: list[Stated] = []
    cased: dict[tuple[object, ...], dict[str | None, str]] = {}
    for condition, values in stated:
        if "" in values:
            raise BadInput(f"{condition.label}: the name of a load case cannot be empty.")
        probes = tuple((each.expression, _in_order(each.place)) for each in condition.probes)
        same = (condition.kind, probes, condition.to and _in_order(condition.to))
        if None not in values and same in cased and cased[same].keys().isdisjoint(values):
            cased[same] |= values
            continue
        merged.append((condition, values))
        cased |= {} if None in values else {same: values}
    return merged


def _in_order(place: Place) -> Place:
    cells, edges = (tuple(sorted(set(each), key=repr)) for each in (place.cells, place.edges))
    return replace(place, cells=cells, edges=edges)


def check_slopes(stated: list[Stated], orders: dict[str, int], model: Model) -> None:
    """An equation of order 2 does not feel a slope that is fixed on an edge."""
    for condition, _ in stated:
        probe = condition.probes[0]
        if condition.kind != "fix" or probe.place.key == "in":
            continue
        for which in tree.fields_in(model.lowered(parse(probe.expression))):
            if which.order >= orders[which.unknown] == 1:
                raise BadInput(
                    f"{condition.label}: the equation is of order 2 in {which.unknown}, so a fix "
                    "of its derivative acts only on the nearest cells. Give the flux or the "
                    "traction as a load; with no load and no fix it is zero, as on an insulated "
                    f"edge. Or fix {which.unknown} itself."
                )


def linear_key(
    text: float | str, scope: Scope, place: Place, model: Model, loaded: Collection[str]
) -> str:
    expression = finite(scope.read(text, Sees.at(place.key) | Sees.FIELDS))
    unloaded = {key: tree.ZERO for key in model.declared.load if key not in loaded}
    expression = tree.substitute(expression, unloaded)
    if scope.variable in tree.names_in(expression):
        raise BadInput(f"only the value may depend on {scope.variable}, and not what is fixed.")
    products = expand(model.lowered(expression))
    if not products or any(len(fields) != 1 or fields[0].test for fields in products):
        raise BadInput(
            f"this must be linear in the unknowns ({listing(model.elements)}), with no "
            "constant part."
        )
    return text_of(expression)


def require_unknowns(keys: Collection[str], model: Model, *others: str) -> None:
    """`others` are the table's own keys, beside those of its place."""
    for key in keys:
        if key.isidentifier() and key not in (*model.elements, *model.users.fields):
            known = [*model.elements, *others, "in", "on", "at", "where"]
            raise BadInput(
                f'"{key}" is no unknown.{suggestion(key, known)} The unknowns are: '
                f"{listing(model.elements)}."
            )


def _fix(fix: FixTable, number: int, model: Model, loaded: Collection[str]) -> Iterator[Stated]:
    label, supports = f"[[fix]] {number}", model.declared.support
    with about(label):
        place = model.place(fix)
        keys = [(key, value, model.users) for key, value in fix.values.items()]
        if fix.support is not None:
            support = fix.support if fix.support in supports else fix.support.lower()
            if support not in supports:
                raise unknown_key(fix.support, list(supports), "support")
            keys = [(key, value, model.own) for key, value in supports[support].items()] + keys
        if not keys:
            raise BadInput(
                f"it fixes nothing. Give a support, or a value for {listing(model.elements)}."
            )
        require_unknowns(fix.values, model, "support", "case")
    for key, value, scope in keys:
        named = f"{label}, {key}"
        with about(named):
            probe = Probe(linear_key(key, scope, place, model, loaded), place)
            given = finite(scope.read(value, Sees.at(place.key)))
            model.lowered(given)
        condition = Condition("fix", number, (probe,), label=named, support=scope is model.own)
        yield condition, {fix.case: text_of(given)}


def _tie(tie: TieTable, number: int, model: Model) -> list[Stated]:
    unknowns = list(model.elements) if tie.unknowns is None else tie.unknowns
    if not unknowns:
        raise BadInput("unknowns lists nothing.")
    for name in unknowns:
        if name not in model.elements:
            raise unknown_key(name, list(model.elements), "unknown")
    for name in tie.jump:
        if name not in unknowns:
            raise BadInput(f"jump: {unknown_key(name, unknowns, 'tied unknown')}")
    if tie.jump and not tie.to:
        raise BadInput("a jump is between two edges, so it needs `to`.")
    where = model.condition(tie.where)
    on, to = Place(edges=tie.on, where=where), Place(edges=tie.to, where=where) if tie.to else None
    stated = []
    for name in unknowns:
        with about(f"jump.{name}"):
            jump = model.read(tie.jump.get(name, 0), Sees.POSITION | Sees.INSTANT)
        condition = Condition("tie", number, (Probe(name, on),), to, f"[[tie]] {number}, {name}")
        stated.append((condition, {tie.case: text_of(jump)}))
    return stated


def _relation(
    relation: RelationTable, number: int, model: Model, loaded: Collection[str]
) -> Stated:
    if not relation.terms:
        raise BadInput("it has no terms.")
    probes = []
    for index, term in enumerate(relation.terms, 1):
        with about(f"term {index}"):
            place, text = model.place(term), term.integral if term.value is None else term.value
            both = term.value is not None and term.integral is not None
            if text is None or both or (term.value is None) != (place.at is None):
                raise BadInput("give either a value with at, or an integral with in or on.")
            probes.append(Probe(linear_key(text, model.users, place, model, loaded), place))
    with about("equals"):
        equals = model.lowered(model.read(relation.equals, Sees.INSTANT))
    condition = Condition("relation", number, tuple(probes), label=f"[[relation]] {number}")
    return condition, {relation.case: text_of(equals)}


def cases_in(stated: list[Stated]) -> list[str]:
    return list(dict.fromkeys(case for _, values in stated for case in values if case))


def values_of(
    stated: list[Stated], cases: tuple[str, ...], combinations: Combinations, materials: Materials
) -> Values:
    by_case = {case: tuple(own.get(case, "0") for _, own in stated) for case in cases_in(stated)}
    used = needed_by((text for _, own in stated for text in own.values()), materials)
    values = tuple(own.get(None, "0") for _, own in stated)
    return Values(values, used, cases, None, by_case, combinations if by_case else {})
