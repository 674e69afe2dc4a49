"""The weak form: every term, put in place wherever a load gives its keys."""

from dataclasses import dataclass, field, replace
from typing import get_args

from mefisto.interfaces.case.terms import LoadField, Place, Term
from mefisto.interfaces.errors import BadInput, about, listing
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import ZERO, Expr, FieldDerivative
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.build.quadrature_rules import QuadratureChooser
from mefisto.modules.stages.case.build.templates import (
    Role,
    TermTemplate,
    instantiate_template,
    read_templates,
    spread_keys,
)
from mefisto.modules.stages.case.read.documents import mentions
from mefisto.modules.stages.case.schema.case_file import NO_CELLS
from mefisto.modules.stages.case.schema.tables import LoadTable, TieTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error


@dataclass
class CaseTerms:
    """The terms of a case's weak form, each in its place, with the load cases that they name."""

    terms: list[Term] = field(default_factory=list)
    supports: list[Term] = field(default_factory=list)  # those of `terms` that count in reactions
    spreads: list[LoadField] = field(default_factory=list)
    cases: list[str] = field(default_factory=list)

    def of_role(self, role: Role) -> tuple[Term, ...]:
        """Select the stiffness, mass, damping or load terms."""
        return tuple(term for term in self.terms if term.role == role)


def build_case_terms(
    loads: list[LoadTable],
    ties: list[TieTable],
    model: PhysicsModel,
    rules: QuadratureChooser,
    own_cells: Place | None,
) -> CaseTerms:
    """Build the weak form from the model's terms, the loads, and the jumps of the ties.

    A term that names no place covers `own_cells`, which is None for a case of parts alone.
    """
    form, templates = CaseTerms(), read_templates(model)
    for template in templates:
        if not template.keys:
            with about(template.label):
                place, case = model.place(template.table), template.table.case
                if place.key == "in" and not place.cells:
                    if own_cells is None and template.is_added:
                        raise BadInput(NO_CELLS)
                    if own_cells is None:
                        continue
                    place = replace(place, cells=own_cells.cells)
                terms = instantiate_template(
                    template, {}, place, case, template.label, model, rules
                )
                form.terms += terms
                form.supports += terms if template.table.curved else []
                form.cases += [case] if case else []
        elif template.is_added and not any(load.values.keys() & template.keys for load in loads):
            _require_nothing_dropped(template)
    for number, load in enumerate(loads, 1):
        _add_load(form, load, f"[[load]] {number}", templates, model, rules)
    for number, tie in enumerate(ties, 1):
        for unknown in [name for name in model.elements if tie.to and name in tie.jump]:
            label = f"[[tie]] {number}, jump.{unknown}"
            with about(label):
                form.terms += _derive_jump_traction(tie, unknown, label, templates, model, rules)
    form.cases = list(dict.fromkeys(form.cases)) or [""]
    return form


def _require_nothing_dropped(template: TermTemplate) -> None:
    """Refuse a term whose keys no load gives, if a part of it needs none and would be lost."""
    if tree.substitute(template.integrand, dict.fromkeys(template.keys, ZERO)) != ZERO:
        raise BadInput(
            f"{template.label} acts only where a [[load]] gives {' or '.join(template.keys)}, and "
            "none does, so the rest of it would be left out too. Give that part a term of its own."
        )


def _add_load(
    form: CaseTerms,
    load: LoadTable,
    label: str,
    templates: list[TermTemplate],
    model: PhysicsModel,
    rules: QuadratureChooser,
) -> None:
    """Add to the form every term that uses a key of one `[[load]]`, in that load's place.

    On edges these are the natural conditions: Neumann, and Robin if a stiffness term uses the key.
    """
    with about(label):
        place = model.place(load)
        _check_keys(load, place, model)
        _check_companions(list(load.values), templates)
    values = {}
    for key, value in load.values.items():
        with about(f"{label}, {key}"):
            values[key] = model.read(value, Visibility.at(place.key))
        if place.key == "at" and key in model.declared.sectional:
            values[key] *= model.weight
    acting = [candidate for candidate in templates if values.keys() & candidate.keys]
    stiffening = {
        key for candidate in acting if candidate.role == "stiffness" for key in candidate.keys
    }
    for template in acting:
        named = f"{label}, {' and '.join(key for key in template.keys if key in values)}"
        with about(named):
            _require_same_place(template, place, load.case, model)
            terms = instantiate_template(template, values, place, load.case, named, model, rules)
            if load.total and place.key != "at":
                terms = [_mark_as_total(term, template, values, model) for term in terms]
            terms = terms if load.follower else [_mark_as_dead_load(term, model) for term in terms]
        form.terms += terms
        if stiffening.intersection(template.keys) and template.role in ("stiffness", "load"):
            form.supports += terms
    spread = [key for key in spread_keys(model) if key in values]
    form.spreads += [
        LoadField(key, format_expression(values[key]), place, load.case) for key in spread
    ]
    idle = values.keys() - {*spread, *(key for candidate in acting for key in candidate.keys)}
    if idle := {key for key in idle if not _is_written_in_a_term(key, model)}:
        raise BadInput(
            f"{label} gives {listing(sorted(idle))} to no effect: no term depends on that. Add "
            "the term, or remove the load."
        )
    form.cases += [load.case] if load.case else []


def _is_written_in_a_term(key: str, model: PhysicsModel) -> bool:
    """Tell whether a term's text has a load key, which a parameter of 0 may yet have cancelled."""
    texts = [getattr(table, role) for _, table, _ in model.terms for role in get_args(Role)]
    return mentions([*texts, model.declared.fields, model.declared.let], key)


def _require_same_place(
    template: TermTemplate, place: Place, case: str | None, model: PhysicsModel
) -> None:
    """Refuse a term with load keys whose own place or case differs from the load's."""
    table = template.table
    if model.place(table) not in (Place(), place) or table.case not in (None, case):
        raise BadInput(
            f"{template.label} has load keys, so it acts wherever and in whichever case a "
            "[[load]] gives them. Remove the term's own place or case."
        )


def _mark_as_total(
    term: Term, template: TermTemplate, values: dict[str, Expr], model: PhysicsModel
) -> Term:
    """Mark a load as a total, to be divided by the size of its place once the mesh is known."""
    keys = [key for key in template.keys if key in values]
    if term.role != "load" or set(keys) & set(spread_keys(model)):
        raise BadInput("this is no force or flow, so it has no total: remove `total`.")
    if any({"x", "y", *CELL_CENTRE} & set(tree.names_in(values[key])) for key in keys):
        raise BadInput("a total is spread evenly, so it cannot depend on x or y.")
    sectional = {key in model.declared.sectional for key in keys}
    if len(sectional) > 1:
        raise BadInput("these keys are totals over different things: give each its own [[load]].")
    return replace(term, total="1" if True in sectional else format_expression(model.weight))


def _mark_as_dead_load(term: Term, model: PhysicsModel) -> Term:
    """Mark a force as a dead load, which keeps its direction when its part is turned."""
    if term.role != "load":
        return term
    if any(factor.order for factor in tree.fields_in(model.lower_operators(parse(term.integrand)))):
        raise BadInput("this is no force, so it has no direction to keep: remove `follower`.")
    return replace(term, follower=False)


def _derive_jump_traction(
    tie: TieTable,
    unknown: str,
    label: str,
    templates: list[TermTemplate],
    model: PhysicsModel,
    rules: QuadratureChooser,
) -> list[Term]:
    """Derive the load of a jump in a pressure: an unknown of which the form takes no derivative.

    A term c p dx(test(v)) leaves c p nx test(v) on each edge. The two differ by the jump.
    """
    forms = [
        (candidate, place, expand_bilinear(model.lower_operators(candidate.integrand)))
        for candidate in templates
        if candidate.role == "stiffness" and (place := model.place(candidate.table)).key == "in"
    ]
    if any(trial.unknown == unknown and trial.order for *_, form in forms for _, trial in form):
        return []
    jump = model.read(tie.jump[unknown], Visibility.POSITION | Visibility.INSTANT)
    terms = []
    for template, place, form in forms:
        for (test, trial), coefficient in form.items():
            if trial != FieldDerivative(unknown) or not test.order:
                continue
            if test.order > 1 or place.where or template.keys:
                raise BadInput(
                    f"the force of this jump cannot be derived from {template.label}. Take the "
                    f"linear part out of {unknown}, and give its gradient as a load."
                )
            work = tree.name("nx" if test.dx else "ny") * tree.field(
                FieldDerivative(test.unknown, test=True)
            )
            load = replace(template, role="load", integrand=coefficient * jump * work)
            edges = Place(place.cells, edges=tie.on, where=model.condition(tie.where))
            terms += instantiate_template(load, {}, edges, tie.case, label, model, rules)
    return terms


def _check_keys(load: LoadTable, place: Place, model: PhysicsModel) -> None:
    """Refuse a load with no keys, with an unknown key, or with one that cannot act in its place."""
    allowed = model.declared.load
    if not load.values:
        raise BadInput(f"it gives no load. The keys are: {listing(allowed)}.")
    if load.case == "":
        raise BadInput("the name of a load case cannot be empty.")
    for key in load.values:
        if key not in allowed:
            raise unknown_key_error(
                key, [*allowed, "in", "on", "at", "where", "case", "total", "follower"]
            )
        if place.key not in allowed[key]:
            words = {"in": "`in` cells", "on": "`on` edges", "at": "`at` a point"}
            where = " or ".join(words[preposition] for preposition in allowed[key])
            raise BadInput(f"{key} acts {where}, not {words[place.key]}.")


def _check_companions(given: list[str], templates: list[TermTemplate]) -> None:
    """Refuse a load that leaves out a key, if its zero would make another key's term vanish."""
    for key in given:
        using = [template for template in templates if key in template.keys]
        lacking = [[other for other in template.keys if other not in given] for template in using]
        silenced = [
            absent
            for template, absent in zip(using, lacking, strict=True)
            if tree.substitute(template.integrand, dict.fromkeys(absent, ZERO)) == ZERO
        ]
        if silenced and len(silenced) == len(using):
            raise BadInput(f"{key} has no effect without {listing(silenced[0])}.")
        if silenced:
            absent = silenced[0]
            raise BadInput(f"{key} needs {listing(absent)}. If that is 0, say {absent[0]} = 0.")
