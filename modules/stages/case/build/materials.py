"""The materials, and the part of them that a section needs."""

import dataclasses
from collections.abc import Iterable

from mefisto.interfaces.case.terms import Material, Materials
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.read.parameters import require_finite
from mefisto.modules.stages.case.schema.tables import Keyed
from mefisto.modules.stages.case.schema.validation import unknown_key_error


def read_materials(tables: list[Keyed], model: PhysicsModel) -> Materials:
    """Read the `[[material]]` tables, with the physics' defaults and its conditions on them."""
    declared, sees = model.declared, Visibility.at("in")
    defaults: dict[str, str | None] = {}
    for key, value in declared.material.items():
        with about(f"material.{key}"):
            scope = dataclasses.replace(
                model.physics_scope, first=set(model.physics_scope.first) - {key}
            )
            defaults[key] = (
                None if value == "required" else format_expression(scope.read(value, sees))
            )
    requires = tuple(
        format_expression(condition)
        for condition in model.requires
        if not declared.load.keys() & tree.names_in(condition)
    )
    entries = [
        _read_material(table, f"[[material]] {n}", model) for n, table in enumerate(tables, 1)
    ]
    return Materials(tuple(entries), defaults, requires)


def _read_material(table: Keyed, label: str, model: PhysicsModel) -> Material:
    """Read one `[[material]]`. A key that another `replaces` goes back to its default."""
    keys = model.declared.material
    with about(label):
        if table.on or table.at is not None:
            raise BadInput("a material fills cells: it takes in and where, not on or at.")
        place = model.place(table)
        if unknown := [key for key in table.values if key not in keys]:
            raise unknown_key_error(unknown[0], [*keys, "in", "where"])
    replaced = [other for key in table.values for other in model.declared.replaces.get(key, ())]
    values: dict[str, str | None] = dict.fromkeys(replaced)
    for key, value in table.values.items():
        others = [other for other in keys if other != key]  # in E = "E", the second is a parameter
        with about(f"{label}, {key}"):
            scope = dataclasses.replace(model.case_scope, materials=others)
            values[key] = format_expression(require_finite(scope.read(value, Visibility.at("in"))))
    return Material(place, values, label)


def list_formulas(materials: Materials, key: str) -> list[str]:
    """List every expression that a material key may stand for."""
    texts = [materials.defaults[key], *(entry.values.get(key) for entry in materials.entries)]
    return [text for text in texts if text is not None]


def restrict_materials(texts: Iterable[str], materials: Materials) -> Materials:
    """Restrict the materials to the keys that some expressions use, directly or through others.

    So a change of any other key remakes nothing.
    """

    def keys_in(text: str) -> set[str]:
        return materials.defaults.keys() & tree.names_in(parse(text))

    needed: set[str] = set()
    pending = list(texts)
    while pending:
        fresh = keys_in(pending.pop()) - needed
        needed |= fresh
        pending += [text for key in fresh for text in list_formulas(materials, key)]
    entries = [
        dataclasses.replace(entry, values={k: v for k, v in entry.values.items() if k in needed})
        for entry in materials.entries
    ]
    return Materials(
        tuple(entry for entry in entries if entry.values),
        {key: value for key, value in materials.defaults.items() if key in needed},
        tuple(text for text in materials.requires if keys_in(text) <= needed),
    )
