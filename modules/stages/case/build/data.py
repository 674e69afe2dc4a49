"""`[data]`: names for tables, and for the fields and outputs of other cases."""

import dataclasses
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.data import ComputedField, Data, Datum
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.container.codec import content_key, digest
from mefisto.interfaces.errors import BadInput, about, excerpt, listing
from mefisto.interfaces.files import read_text, resolve_path
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.product_getter import ProductGetter
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import STATION_KEYS, Solution
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.postprocessing.fields import IN_CELLS, build_output_scope
from mefisto.modules.stages.case.build import form_analysis
from mefisto.modules.stages.case.read.csv_tables import parse_csv_table
from mefisto.modules.stages.case.read.parameters import require_name
from mefisto.modules.stages.case.schema.tables import DatumTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error

COORDINATES = ("x", "y", "time", "omega")


@dataclass(frozen=True)
class UpstreamCase:
    """A solved upstream case, which feeds this one."""

    product: ProductGetter  # with its parts opened
    key: str  # of its solution
    files: tuple[str, ...]  # all that it was made from
    missed: tuple[str, ...]  # its checks that said no


UpstreamSolver = Callable[[Path], UpstreamCase]


def read_data(
    tables: Mapping[str, DatumTable], folder: Path, feed: UpstreamSolver | None, stored: Data
) -> tuple[dict[str, Expr], Data]:
    """Read `[data]`, and return the expression that each name stands for, and the section.

    An entry that is in `stored` is not read again.
    """
    meanings, sets = {}, [Data()]
    for name, table in tables.items():
        entry = json.dumps([name, str(folder), table.model_dump(exclude_none=True)])
        with about(f"data.{name}"):
            require_datum_name(name)
            if entry in stored.known:
                meanings[name], entry_data = parse(stored.known[entry]), stored
            elif (table.case is None) == (table.file is None):
                raise BadInput("give either a case or a file.")
            elif table.file is not None:
                meanings[name], entry_data = _read_table_datum(
                    name, table, resolve_path(folder, table.file)
                )
            elif feed is None:
                raise BadInput("another case cannot be run here.")
            else:
                upstream = feed(resolve_path(folder, table.case or ""))
                meanings[name], entry_data = read_case_datum(name, table, upstream)
                entry_data = dataclasses.replace(entry_data, missed=upstream.missed)
        sets.append(
            dataclasses.replace(entry_data, known={entry: format_expression(meanings[name])})
        )
    return meanings, merge_data(sets)


def require_datum_name(name: str) -> None:
    """Refuse a name that a datum cannot have."""
    require_name(name, "a datum")
    if name in COORDINATES:
        raise BadInput(f'"{name}" already has a meaning in expressions: rename the datum.')


def merge_data(sets: Iterable[Data]) -> Data:
    """Merge some sets of data, dropping repeats."""
    sets = list(sets)
    return Data(
        tuple({function.key: function for data in sets for function in data.functions}.values()),
        {entry: text for data in sets for entry, text in data.known.items()},
        tuple(dict.fromkeys(path for data in sets for path in data.files)),
        tuple(dict.fromkeys(failure for data in sets for failure in data.missed)),
    )


def _read_table_datum(name: str, table: DatumTable, path: Path) -> tuple[Expr, Data]:
    """Read a datum from a CSV file. Return the call that interpolates it, and its data."""
    if others := table.model_fields_set - {"file", "value", "of"}:
        raise BadInput(f"a file takes value and of, and no {listing(sorted(others))}.")
    distinct = len(set(table.of) & set(COORDINATES)) == len(table.of)
    if table.value is None or not distinct or len(table.of) not in (1, 2):
        raise BadInput(
            'a file needs the column of its values, as value = "T", and one or two columns that '
            f'they depend on, as of = ["x", "y"], among: {listing(COORDINATES)}.'
        )
    text = read_text(path)
    with about(path.name):
        measured = parse_csv_table(text, table.of, table.value)
    key = digest(content_key(measured), table.of)[:20]
    datum = Datum(key, f"{name} ({path.name})", tuple(table.of), measured)
    return _call_expression(datum), Data((datum,), files=(str(path),))


def read_case_datum(name: str, table: DatumTable, upstream: UpstreamCase) -> tuple[Expr, Data]:
    """Take a field or an output from an upstream case. Return its expression, and its data."""
    if (table.value is None) == (table.output is None) or table.of:
        raise BadInput("a case gives either a field, as value, or an output.")
    with about(table.case or ""):
        if table.output is not None:
            return _read_output_value(table, upstream), Data(files=upstream.files)
        outputs, solution = upstream.product(Outputs), upstream.product(Solution)
        if table.load is None:
            _require_one_case(solution)
        state = solution.state(table.load, table.mode, table.hertz, table.time)
        mesh, points, basis = (
            upstream.product(Mesh),
            upstream.product(Points),
            upstream.product(Basis),
        )
        expression = build_output_scope(outputs, points.unknowns).read(table.value or "", IN_CELLS)
    one_state = dataclasses.replace(
        solution,
        cases=(state.case,),
        values=state.values[None],
        forces=np.empty((1, 0)),
        stations=np.array([state.station] if state.label else []),
    )
    outputs = dataclasses.replace(outputs, outputs=())
    key = digest(
        upstream.key, format_expression(expression), content_key(outputs), state.case, state.label
    )[:20]
    computed = ComputedField(format_expression(expression), mesh, points, basis, outputs, one_state)
    datum = Datum(key, f"{name} ({table.case})", ("x", "y"), computed=computed)
    call, texts = (
        _call_expression(datum),
        [computed.expression, *(spread.value for spread in outputs.spreads)],
    )
    is_plain = expression.op in ("abs", "real", "imag")
    if not is_plain and (
        np.iscomplexobj(state.values) or form_analysis.has_complex_numbers(texts, outputs.materials)
    ):
        call = tree.apply("real", call) + tree.number(1j) * tree.apply("imag", call)  # so it shows
    return call, Data((*upstream.product(Data).functions, datum), files=upstream.files)


def _read_output_value(table: DatumTable, upstream: UpstreamCase) -> Expr:
    """Take the number that an upstream case's output has, in the chosen load case and state."""
    results = upstream.product(Results)
    if table.output not in results.outputs:
        raise unknown_key_error(table.output or "", list(results.outputs), "output")
    name, value = excerpt(table.output), results.outputs[table.output]
    if table.output in results.lines:
        raise BadInput(f"{name} is a list along a line. Take the field itself, as value.")
    solution = upstream.product(Solution)
    states = solution.states(table.load, table.mode, table.hertz, table.time)
    if table.load is not None:
        if not isinstance(value, dict) or table.load not in value:
            raise BadInput(f"{name} is no table by load case, so load has nothing to choose.")
        value = value[table.load]
    is_by_case = table.load is None and isinstance(value, dict) and (*value,) == solution.cases
    if is_by_case:
        _require_one_case(solution)
        value = value[solution.cases[0]]
    key = STATION_KEYS.get(solution.analysis, "")
    if isinstance(value, dict):
        if len({state.label for state in states}) > 1 or states[0].label not in value:
            raise BadInput(
                f"{name} has several values. Choose one, with {key}: {listing(value, 12)}."
            )
        value = value[states[0].label]
    elif key in table.model_fields_set:
        hint = ' Give that output time = "all".' * (key == "time")
        raise BadInput(f"{name} is no table by {key}, so there is nothing to choose.{hint}")
    return tree.number(complex(*value) if isinstance(value, list) else value)


def _require_one_case(solution: Solution) -> None:
    """Raise BadInput if a solution has several load cases, of which none was chosen."""
    if len(solution.cases) > 1:
        raise BadInput(f"choose one of its load cases, with `load`: {listing(solution.cases)}.")


def _call_expression(datum: Datum) -> Expr:
    """Build the expression that evaluates a datum at its coordinates."""
    return tree.apply(f"_{datum.key}", *map(tree.name, datum.of))
