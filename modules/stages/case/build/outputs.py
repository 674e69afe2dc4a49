"""The outputs, checked before anything is solved."""

import dataclasses
import math
import re
from typing import Literal, get_args

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.errors import BadInput, about, excerpt, listing
from mefisto.interfaces.solution import select_stations, solution_stations
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.scope import ExpressionScope, Visibility
from mefisto.modules.expressions.syntax import check_length, format_expression, parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.build.templates import spread_keys
from mefisto.modules.stages.case.read.parameters import (
    NumberReader,
    require_finite,
    sort_by_dependency,
)
from mefisto.modules.stages.case.schema.tables import OutputTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error

MAX_SAMPLES = 100_000

OutputKind = Literal[
    "value", "integral", "max", "min", "reaction", "formula", "eigenvalue", "frequency"
]


def read_outputs(
    tables: list[OutputTable], model: PhysicsModel, cases: list[str], analysis: Analysis
) -> tuple[Output, ...]:
    """Read the `[[output]]` tables. Refuse repeated names, and formulas that form a cycle."""
    names = [table.name for table in tables]
    outputs: dict[str, Output] = {}
    for number, table in enumerate(tables, 1):
        if not table.name.strip():
            raise BadInput(f'[[output]] {number}: its name is empty. Give one, as in name = "tip".')
        with about(f"output {excerpt(table.name)}"):
            if table.name in outputs:
                raise BadInput("two outputs have this name. Give each its own.")
            output = _read_output(table, model, cases, names)
            outputs[table.name] = _select_state(output, table, model.numbers, analysis)
    formulas = {name: item.expression for name, item in outputs.items() if item.kind == "formula"}
    sort_by_dependency(formulas, "these formulas", str)
    return tuple(outputs.values())


def _select_state(
    output: Output, table: OutputTable, numbers: NumberReader, analysis: Analysis
) -> Output:
    """Give an output its mode, frequency or time, which must be among those to be computed."""
    key = output.kind if output.kind in ("eigenvalue", "frequency") else "mode"
    if key != "mode" and analysis.type != "modes":
        raise BadInput(f'{key} needs analysis.type = "modes".')
    if key != "mode" and (table.mode is not None or output.place != Place()):
        raise BadInput(f"{key} gives the mode's number itself, and has no place.")
    mode = None if getattr(table, key) is None else numbers.integer(key, getattr(table, key), 1)
    hertz = None if table.hertz is None else numbers.real("hertz", table.hertz)
    history = table.time == "all"
    time = None if table.time is None or history else numbers.real("time", table.time)
    select_stations(
        analysis.type,
        solution_stations(analysis),
        mode,
        hertz,
        0.0 if history else time,
        analysis.every,
    )
    return dataclasses.replace(output, mode=mode, hertz=hertz, time=time, history=history)


def _read_output(
    table: OutputTable, model: PhysicsModel, cases: list[str], names: list[str]
) -> Output:
    """Read one `[[output]]`: its kind, place, load cases, expression and expected value."""
    kinds: list[OutputKind] = [
        kind for kind in get_args(OutputKind) if getattr(table, kind) is not None
    ]
    if len(kinds) != 1:
        raise BadInput(f"give exactly one of: {listing(get_args(OutputKind))}.")
    kind, place = kinds[0], model.place(table)
    place, samples = _read_line(table, kind, place, model.numbers)
    if kind != "reaction" and (kind == "value") != (place.at is not None or samples > 0):
        raise BadInput(
            "value needs a point or a line: add at, or along with samples."
            if kind == "value"
            else f"{kind} takes no at."
        )
    chosen = tuple(dict.fromkeys(map(str, table.case)))
    for case in (name for name in chosen if name not in filter(None, cases)):
        raise unknown_key_error(case, list(filter(None, cases)), "load case")
    if len(chosen) > 1 and kind not in ("max", "min"):
        raise BadInput("a list of load cases gives an envelope, so it needs max or min.")
    with about(kind):
        text = _read_expression(kind, getattr(table, kind), place, model, set(names) - {table.name})
    output = Output(
        table.name,
        kind,
        text,
        place,
        chosen[0] if chosen else None,
        samples=samples,
        envelope=chosen * (len(chosen) > 1),
    )
    if table.expect is None:
        if table.tolerance is not None:
            raise BadInput("tolerance needs expect.")
        return output
    with about("expect"):
        expect = format_expression(
            require_finite(model.lower_operators(model.read(table.expect, Visibility.NOTHING)))
        )
    tolerance = model.numbers.real(
        "tolerance", 1e-6 if table.tolerance is None else table.tolerance
    )
    if tolerance < 0:
        raise BadInput("tolerance cannot be negative.")
    return dataclasses.replace(output, expect=expect, tolerance=tolerance)


def _read_line(
    table: OutputTable, kind: OutputKind, place: Place, numbers: NumberReader
) -> tuple[Place, int]:
    """Read `along` and `samples`. Return the place with its line, and the number of samples."""
    if table.samples is not None and (table.along is None or kind != "value"):
        raise BadInput("samples needs value and along.")
    if table.along is None:
        return place, 0
    if kind not in ("value", "integral", "max", "min"):
        raise BadInput(f"{kind} takes no along.")
    if place.key != "in" or place.where:
        raise BadInput("along is a place of its own: beside it, give only `in`.")
    ends = [numbers.point("along", point) for point in table.along]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise BadInput("along must be two different points, [[x, y], [x, y]].")
    count = (
        0 if table.samples is None else numbers.integer("samples", table.samples, 2, MAX_SAMPLES)
    )
    return dataclasses.replace(place, along=(ends[0], ends[1])), count


def _resolve_normal_on_line(expression: Expr, start: Point, end: Point) -> Expr:
    """Write out nx, ny, dn and ds for a straight line.

    The normal points to the right of the line, as that of a boundary that runs anticlockwise.
    """
    tx, ty = (
        tree.number(component / math.dist(start, end)) for component in np.subtract(end, start)
    )

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op not in ("dn", "ds"):
            return None
        x, y = (ty, -tx) if node.op == "dn" else (tx, ty)
        return x * tree.apply("dx", *args) + y * tree.apply("dy", *args)

    return tree.substitute(tree.rewrite(expression, rule), {"nx": ty, "ny": -tx})


def _read_expression(
    kind: OutputKind, value: float | str, place: Place, model: PhysicsModel, others: set[str]
) -> str:
    """Check what an output of this kind evaluates, and return it as text."""
    if kind in ("eigenvalue", "frequency"):
        return ""
    if kind == "reaction":
        if value not in model.elements:
            raise unknown_key_error(str(value), list(model.elements), "unknown")
        return str(value)
    if kind == "formula":
        if place != Place():
            raise BadInput("a formula has no place.")
        return _read_formula(value, model.numbers.scope, others)
    expression = model.read(
        value, Visibility.at("on" if place.along else place.key) | Visibility.FIELDS
    )
    expression = _resolve_normal_on_line(expression, *place.along) if place.along else expression
    if any(field.test for field in tree.fields_in(model.lower_operators(expression))):
        raise BadInput("test functions belong in terms, not in outputs.")
    for key in model.declared.load.keys() - spread_keys(model):
        if key in tree.names_in(expression):
            raise BadInput(
                f"{key} is a load's key, which an output cannot use. Give the load a parameter "
                "for its value, and use that."
            )
    return format_expression(expression)


def _read_formula(value: float | str, scope: ExpressionScope, others: set[str]) -> str:
    """Read a formula of the parameters and of `others`, the names of the other outputs."""
    text = check_length(str(value))
    if both := others & scope.parameters.keys() & set(tree.names_in(parse(text))):
        raise BadInput(f"{listing(sorted(both))} could be a parameter or an output: rename one.")
    if "pi" in others and re.search(r"\bpi\b", text):
        raise BadInput("pi could be the number or an output: rename the output.")
    return format_expression(
        require_finite(lower_operators(scope.read(value, Visibility.INSTANT, others), ()))
    )
