"""The physics, the case's additions to it, and the names that they bring."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.part_metadata import Physics
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.scope import ExpressionScope, Visibility
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_values import PIVOT
from mefisto.modules.stages.case.build.cycles import mark_cycles
from mefisto.modules.stages.case.read.documents import Catalogue
from mefisto.modules.stages.case.read.element_files import load_elements
from mefisto.modules.stages.case.read.parameters import (
    NumberReader,
    require_finite,
    require_name,
    sort_by_dependency,
)
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.tables import (
    Declarations,
    ModelTable,
    PlacedTable,
    TermTable,
)
from mefisto.modules.stages.case.schema.validation import unknown_key_error, validate

ALL_VISIBLE = Visibility.at("on") | Visibility.FIELDS
_TABLE_KEYS = ("in", "on", "at", "where", "case", "support", "nx", "ny")


@dataclass(frozen=True)
class PhysicsModel:
    """A case's physics with its `[model]`: the unknowns, elements, terms and scopes of names."""

    declared: Declarations  # by the physics and by `[model]`, together
    elements: dict[str, tuple[Element, ...]]  # by unknown
    numbers: NumberReader
    physics_scope: (
        ExpressionScope  # of the declarations, where their own names come before parameters
    )
    case_scope: ExpressionScope  # of the case's other tables
    terms: list[tuple[str, TermTable, ExpressionScope]]  # each with its label
    weight: Expr
    requires: list[Expr]  # of the material keys and the load keys
    physics: Physics  # for an outer case that has none
    named: Collection[str]  # the unknowns whose element the case itself names

    def lower_operators(self, expression: Expr) -> Expr:
        """Carry out an expression's operators, as if every material value and load varied."""
        varying = [*self.declared.material, *self.declared.load, *self.case_scope.fields]
        return lower_operators(expression, self.elements, varying)

    def read(self, value: float | str, sees: Visibility) -> Expr:
        """Read and check an expression that stands in one of the case's own tables."""
        expression = require_finite(self.case_scope.read(value, sees))
        self.lower_operators(expression)
        return expression

    def place(self, table: PlacedTable) -> Place:
        """Read a table's `in`, `on`, `at` and `where` into a place."""
        if table.at is not None and (table.on or table.where):
            raise BadInput(f"give at or {'on' if table.on else 'where'}, not both.")
        at = None if table.at is None else self.numbers.point("at", table.at)
        return Place(table.cells, table.on, at, self.condition(table.where))

    def condition(self, where: str | None) -> str | None:
        """Read a `where` as a real expression of x and y."""
        return None if where is None else self.numbers.formula("where", where)


def build_physics_model(
    file: CaseFile,
    numbers: NumberReader,
    catalogue: Catalogue,
    inherited: Physics | None,
    chosen: Mapping[str, tuple[Element, ...]] = {},
) -> PhysicsModel:
    """Load the physics, merge `[model]` into it, and resolve its fields, terms and elements.

    A case that gives no physics and no unknowns takes the `inherited` ones of its first part.
    Elements that were `chosen` replace the physics' defaults.
    """
    table, parameters = file.model or ModelTable(), numbers.scope.parameters
    name, layers = "", list[dict[str, Any]]()
    if table.physics is not None or table.unknowns:
        inherited = None
    if table.physics is not None:
        with about("model.physics"):
            name, document = catalogue.find(table.physics, "physics", "physics")
        layers = [document]
    elif inherited:
        name, layers = "the parts' physics", list(inherited.layers)
        parameters = {key: parse(text) for key, text in inherited.parameters.items()} | {
            **parameters
        }
    with about(name):
        physics = reduce(
            _merge_declarations, (validate(Declarations, layer) for layer in layers), Declarations()
        )
    declared = _merge_declarations(physics, table)
    given = [
        key for material in file.material for key in material.values if key in declared.material
    ]
    with about(name or "[model]"):
        _check_names(declared, numbers.scope.parameters)
        origin = file.condense.origin if file.condense else [0, 0]
        let = declared.let | dict(zip(declared.pivot, origin, strict=False))
        declared = mark_cycles(declared.model_copy(update={"let": let}))
        keys = [*declared.material, *declared.load, *declared.fields, *declared.let]
        physics_scope = ExpressionScope(
            parameters, declared.unknowns, {}, declared.material, declared.load, keys
        )
        if numbers.scope.variable not in (*keys, *declared.unknowns):
            physics_scope = dataclasses.replace(physics_scope, variable=numbers.scope.variable)
        physics_scope = dataclasses.replace(
            physics_scope,
            fields=_expand_fields(declared, physics_scope, given, _has_free_origin(file)),
        )
        with about("weight"):
            weight = physics_scope.read(
                1 if declared.weight is None else declared.weight, Visibility.at("in")
            )
        with about("requires"):
            requires = [
                physics_scope.read(condition, Visibility.at("in") | Visibility.FIELDS)
                for condition in declared.requires
            ]
            if any(declared.unknowns.keys() & tree.names_in(condition) for condition in requires):
                raise BadInput("a condition on the data cannot hold an unknown.")
    case_scope = dataclasses.replace(
        physics_scope,
        parameters=numbers.scope.parameters,
        fields={name: physics_scope.fields[name] for name in (*declared.fields, *table.let)},
        first=[*given, *table.material, *table.load, *table.fields, *table.let],
    )
    terms = [
        (f"{name}, [[term]] {n}", term, physics_scope) for n, term in enumerate(physics.term, 1)
    ]
    terms += [
        (f"[[term]] {n}", term, case_scope) for n, term in enumerate(table.term + file.term, 1)
    ]
    elements = (
        inherited.elements
        if inherited and not table.element
        else _read_elements(declared, table, catalogue)
    )
    named = {
        *table.unknowns,
        *(elements if isinstance(table.element, str) else table.element or ()),
    }
    elements = dict(elements)
    for unknown in elements.keys() & chosen.keys():
        if unknown not in named or chosen[unknown][0].name == elements[unknown][0].name:
            elements[unknown] = chosen[unknown]
    texts = {key: format_expression(value) for key, value in parameters.items()}
    written = Physics((*layers, _extract_inheritable_layer(table, file.term)), texts, elements)
    return PhysicsModel(
        declared,
        elements,
        numbers,
        physics_scope,
        case_scope,
        terms,
        weight,
        requires,
        written,
        named,
    )


def _extract_inheritable_layer(table: ModelTable, added: list[TermTable]) -> dict[str, Any]:
    """Extract what a case adds to its physics, less what belongs to its own mesh and load cases."""
    keys = table.model_fields_set & (Declarations.model_fields.keys() - {"term"})
    kept = {"stiffness", "mass", "damping", "load", "quadrature"}
    terms = [
        {key: getattr(term, key) for key in sorted(term.model_fields_set)}
        for term in table.term + added
        if term.model_fields_set <= kept
    ]
    return {key: getattr(table, key) for key in sorted(keys)} | {"term": terms}


def _merge_declarations(physics: Declarations, table: Declarations) -> Declarations:
    """Merge two sets of declarations: tables and lists are joined; otherwise the second wins."""
    merged: dict[str, Any] = {}
    for key in Declarations.model_fields:
        first, second = getattr(physics, key), getattr(table, key)
        if isinstance(first, dict | list):
            merged[key] = first | second if isinstance(first, dict) else first + second
        else:
            merged[key] = first if second is None else second
    return Declarations.model_construct(**merged)


def _check_names(declared: Declarations, parameters: Collection[str]) -> None:
    """Refuse declarations in which a name is reserved, has two meanings, or refers to nothing."""
    kinds: dict[str, Mapping[str, Any]] = {
        "an unknown": declared.unknowns,
        "a material key": declared.material,
        "a load key": declared.load,
        "a field": declared.fields,
        "an abbreviation": declared.let,
        "the pivot": dict.fromkeys(declared.pivot),
    }
    taken: dict[str, str] = dict.fromkeys(_TABLE_KEYS, "something else")
    for what, names in kinds.items():
        for name in names:
            require_name(name, what)
            if taken.setdefault(name, what) != what:
                raise BadInput(f'"{name}" cannot name {what}: it names {taken[name]}.')
    for name in declared.unknowns:
        if name in parameters:
            raise BadInput(f'"{name}" is an unknown, so it cannot name a parameter too.')
    vectors = [name for names in declared.vectors.values() for name in names]
    replaced = [name for key, names in declared.replaces.items() for name in (key, *names)]
    for key, listed, known in (
        ("zero_mean", declared.zero_mean, [*declared.unknowns]),
        ("vectors", vectors, [*declared.unknowns, *declared.fields]),
        ("shown", declared.shown, [*declared.unknowns, *declared.fields]),
        ("sectional", declared.sectional, [*declared.load]),
        ("replaces", replaced, [*declared.material]),
    ):
        for name in listed:
            if name not in known:
                raise BadInput(f"{key}: {unknown_key_error(name, known, 'name')}")
    if any(len(names) != 2 for names in declared.vectors.values()):
        raise BadInput("vectors: each must list two components.")
    if len(declared.pivot) not in (0, 2):
        raise BadInput("pivot must list two names, for its x and its y.")


def _has_free_origin(file: CaseFile) -> bool:
    """Tell whether nothing but a level is prescribed, so that the `pivot` changes no stress."""
    is_joined = file.part or file.condense or file.tie or file.relation or file.spring
    is_extended = file.term or (file.model and file.model.term)
    return not (is_joined or is_extended) and [fix.at is None for fix in file.fix] in ([], [False])


def _expand_fields(
    declared: Declarations, scope: ExpressionScope, given: Collection[str], has_free_origin: bool
) -> dict[str, Expr]:
    """Expand each field and abbreviation into the unknowns, material keys and load keys."""
    texts, defaults = (
        declared.fields | declared.let,
        _find_unchanged_defaults(declared, scope, given),
    )
    fields = dict.fromkeys(texts, tree.ZERO)
    pivot = dict(zip(declared.pivot, PIVOT, strict=False)) if has_free_origin else {}
    scope = dataclasses.replace(scope, fields=fields)

    def label(name: str) -> str:
        return f"{'let' if name in declared.let else 'fields'}.{name}"

    for name in sort_by_dependency(texts, "these fields", label):
        with about(label(name)):
            fields[name] = scope.read(texts[name], ALL_VISIBLE)
            if name in pivot:
                fields[name] = tree.name(pivot[name])
            elif name in declared.let:
                fields[name] = tree.rewrite(tree.substitute(fields[name], defaults), _cancel_factor)
    return fields


def _find_unchanged_defaults(
    declared: Declarations, scope: ExpressionScope, given: Collection[str]
) -> dict[str, Expr]:
    """Find the defaults that no material overrides, so a general law costs a plain case nothing."""
    defaults = {}
    for key, value in declared.material.items() if declared.let else ():
        if key not in given and value != "required":
            with about(f"material.{key}"):
                default = scope.read(value, Visibility.at("in"))
            if declared.material.keys() & tree.names_in(default) <= set(given):
                defaults[key] = default
    return defaults


def _cancel_factor(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
    """Rewrite a*b/b as a. Any other node gives None."""
    for arg in args if node.op == "*" else ():
        if arg.op == "name" and (inverse := tree.power(arg, tree.MINUS_ONE)) in args:
            rest = list(args)
            rest.remove(arg)
            rest.remove(inverse)
            return tree.multiply(*rest)
    return None


def _read_elements(
    declared: Declarations, table: ModelTable, catalogue: Catalogue
) -> dict[str, tuple[Element, ...]]:
    """Read each unknown's element and its twin, as the physics or `model.element` names them."""
    names = dict(declared.unknowns)
    if isinstance(table.element, str):
        names = dict.fromkeys(names, table.element)
    elif table.element:
        for unknown, element in table.element.items():
            if unknown not in names:
                raise BadInput(
                    f"model.element: {unknown_key_error(unknown, list(names), 'unknown')}"
                )
            names[unknown] = element
    with about("model.element"):
        by_name = {name: load_elements(name, catalogue) for name in dict.fromkeys(names.values())}
    return {unknown: by_name[name] for unknown, name in names.items()}
