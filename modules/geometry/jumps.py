"""The borders inside a place across which its values jump, by a switch or through `[data]`."""

import itertools
from collections.abc import Iterable

from mefisto.interfaces.case.data import ComputedField, Data
from mefisto.interfaces.case.terms import Place
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.geometry.level_sets import find_level_sets, find_switches, list_switch_places
from mefisto.modules.geometry.table_steps import find_steps


def list_jump_places(place: Place, values: Iterable[str | None], data: Data) -> list[Place]:
    """List the parts of a place across whose borders one of its values jumps, or nearly does."""
    values = list(values)
    return list_switch_places(place, [*values, *list_data_conditions(values, data)])


def list_kink_places(place: Place, values: Iterable[str | None]) -> list[Place]:
    """List the parts of a place with straight borders at which `abs`, `min` or `max` turns.

    These write ramps and steps too, as in `max(0, min(1, 1000*(x - 0.4)))`.
    """
    kinks = []
    for node in (node for text in values if text for node in tree.nodes(parse(text))):
        if node.op in ("abs", "min", "max"):
            branches = (*node.args, tree.ZERO) if node.op == "abs" else node.args
            kinks += [tree.apply("<", *pair) for pair in itertools.combinations(branches, 2)]
    switches = map(format_expression, find_switches(map(format_expression, kinks)))
    straight = [
        text for text in switches if all(level.is_linear for level in find_level_sets(text))
    ]
    return list_switch_places(place, straight)


def list_data_conditions(
    values: Iterable[str | None], data: Data, *, tables: bool = True
) -> list[str]:
    """List the conditions on x and y at whose borders the data in some values jump.

    They are the borders in the cases that feed this one and, with `tables`, the steps of tables.
    """
    if not data.functions:
        return []
    nodes = (node for text in values if text for node in tree.nodes(parse(text)))
    keys = {node.op.split("_")[1] for node in nodes if is_data_call(node.op)}
    conditions: list[str] = []
    for datum in (datum for datum in data.functions if datum.key in keys):
        if datum.computed:
            conditions += _list_upstream_conditions(datum.computed, data)
        elif datum.table and tables:
            for axis, name in enumerate(datum.of):
                steps = find_steps(datum.table, axis) if name in ("x", "y") else []
                conditions += [f"{name} < {step!r}" for step in steps]
    return conditions


def _list_upstream_conditions(field: ComputedField, data: Data) -> list[str]:
    """List the borders of another case's materials and loads, unless its field is continuous."""
    expression = parse(field.expression)
    has_keys = set(tree.names_in(expression)) - {"x", "y", *field.points.unknowns}
    has_slopes = any(node.op in tree.OPERATORS for node in tree.nodes(expression))
    places = list_jump_places(Place(), [field.expression], data)
    if has_keys or has_slopes:
        for entry in field.outputs.materials.entries:
            places += [entry.place, *list_jump_places(entry.place, entry.values.values(), data)]
        for spread in field.outputs.spreads:
            places += [spread.place, *list_jump_places(spread.place, [spread.value], data)]
    return [place.where for place in places if place.where and not place.part]
