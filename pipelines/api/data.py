"""The `data` of a solve: names for arrays by cell, Python functions and fields of other results."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.data import ComputedField
from mefisto.interfaces.case.sections import Case, Layout
from mefisto.interfaces.container.codec import digest
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, suggestion
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import CELL_CENTRE, DataCallable
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.data.by_cell import PiecewiseConstant, array_symbol
from mefisto.modules.fem.data.scoped import ScopedFunction, shorten_chains
from mefisto.modules.fem.data.transfer import TransferredField
from mefisto.modules.fem.data.user_function import UserFunction
from mefisto.modules.fem.dofs.build_points import build_points
from mefisto.modules.fem.dofs.steps import follows_cells
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.stages.case.build.data import read_case_datum, require_datum_name
from mefisto.modules.stages.case.build.materials import restrict_materials
from mefisto.modules.stages.case.read.documents import mentions
from mefisto.modules.stages.case.read.parameters import require_finite
from mefisto.modules.stages.case.schema.tables import DatumTable
from mefisto.modules.stages.case.schema.validation import validate
from mefisto.pipelines.api.result import Result
from mefisto.pipelines.api.values import to_toml_value
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows.case_reader import CaseSource

KINDS = (
    "give an array with a value for each cell, a function of the arrays x and y, or a pair "
    "(result, expression)."
)


class PythonData:
    """The data of one solve, as they are when it begins.

    `expressions` says what each name stands for, and `functions` holds what those call, by key.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.expressions: dict[str, tree.Expr] = {}
        self.functions: dict[str, DataCallable] = {}
        self.digests: dict[str, str] = {}  # of each array that is real, by name
        for name, value in data.items():
            with about(f"data.{name}"):
                require_datum_name(name)
                self.expressions[name] = self._read(name, value)

    def make_source(self, document: dict[str, Any], settings: Mapping[str, Any]) -> CaseSource:
        """Put these data, and some settings, on top of a case's tables."""
        return CaseSource(
            document, settings, self.expressions, self.functions, self.digests, self.bind
        )

    def bind(self, runner: Runner) -> None:
        """Put the data at a runner's disposal. Arrays and functions need its mesh to be made."""
        if not self.expressions:
            return
        runner.inputs.functions |= self.functions
        with about(runner.inputs.case_name):
            self._require_spelt_right(runner.get(Case))
        cells = _map_cells(runner)
        with about(runner.inputs.case_name):
            for function in self.functions.values():
                if isinstance(function, PiecewiseConstant):
                    function.attach(cells, has_parts=runner.has_parts)
                elif isinstance(function, UserFunction):
                    function.attach(cells)

    def _read(self, name: str, value: Any) -> tree.Expr:
        """Take one datum, and return the expression that stands for it."""
        label = f"data.{name}"
        if callable(value):
            key = os.urandom(10).hex()  # what a function will return cannot be hashed
            self.functions[key] = UserFunction(label, value)
            return tree.apply(f"_{key}", *map(tree.name, "xy"))
        if isinstance(value, tuple | list) and value and isinstance(value[0], Result):
            return self._read_field(label, *value)
        if np.ma.is_masked(value):
            raise BadInput("some of its values are masked. Give every cell one, as by `filled`.")
        try:
            values = np.array(value)
        except ValueError:
            raise BadInput(KINDS) from None
        if values.dtype.kind not in "fiubc" or values.ndim > 1 or not values.size:
            raise BadInput(KINDS)
        if not values.ndim:
            return require_finite(tree.number(values.item()))
        if not (is_finite := np.isfinite(values)).all():
            raise BadInput(f"the value of cell {is_finite.argmin()} is not finite.")
        real = self._read_array(label, values.real)
        if np.iscomplexobj(values):
            return real + tree.number(1j) * self._read_array(label, values.imag)
        key = self.digests[name] = real.op[1:]
        self.functions[array_symbol(name).op[1:]] = self.functions[key]
        return real

    def _read_array(self, label: str, values: Array) -> tree.Expr:
        """Keep real values (cells,), and return the call that gives them. Its key is their hash."""
        values = np.ascontiguousarray(values, float)
        key = digest(label, hashlib.sha256(values.data).hexdigest())[:20]
        self.functions[key] = PiecewiseConstant(label, values)
        return tree.apply(f"_{key}", *map(tree.name, CELL_CENTRE))

    def _read_field(self, label: str, result: Result, *rest: Any) -> tree.Expr:
        """Take an expression of a result, which a dict of `[data]`'s keys may follow."""
        match rest:
            case (str() as text,):
                keys = {}
            case (str() as text, Mapping() as choice):
                keys = to_toml_value(choice)
            case _:
                raise BadInput(KINDS)
        table = validate(DatumTable, keys | {"case": "its result", "value": text})
        upstream, bindings = result._as_upstream()
        expression, section = read_case_datum(label, table, upstream)
        datum = section.functions[-1]
        assert datum.computed is not None
        field = TransferredField(datum, datum.computed)
        cells = MappedCells(datum.computed.mesh, datum.computed.points)
        bindings = shorten_chains(bindings, _gather_texts(datum.computed), cells)
        self.functions[datum.key] = ScopedFunction(label, field, bindings)
        return expression

    def _require_spelt_right(self, case: Case) -> None:
        """Refuse a datum that the case does not use, if it nearly has the name of a parameter."""
        others = case.document.get("parameters", {}).keys() - self.expressions.keys()
        for name in self.expressions:
            is_used = mentions([case.document, *case.texts.values()], name)
            if not is_used and (hint := suggestion(name, others)):
                raise BadInput(f"data gives {name}, which the case does not use.{hint}")


def _map_cells(runner: Runner) -> MappedCells:
    """Map the cells of a solve's mesh. If seams wait for an array's steps, do without those."""
    mesh, layout = runner.get(Mesh), runner.get(Layout)
    if not any(map(follows_cells, layout.seams)):
        return MappedCells(mesh, runner.get(Points))
    basis = runner.get(Basis)
    with about(runner.inputs.case_name):
        return MappedCells(mesh, build_points(mesh, basis, layout))


def _gather_texts(field: ComputedField) -> str:
    """Join all the expressions that are evaluated for a field: its own, and those behind it."""
    outputs, texts = field.outputs, [field.expression]
    places = [entry.place for entry in outputs.materials.entries]
    places += [spread.place for spread in outputs.spreads]
    names = tree.names_in(parse(field.expression))
    if outputs.zoned or set(names) & set(outputs.spread_keys):
        texts += [spread.value for spread in outputs.spreads]
    return repr([texts, places, restrict_materials(texts, outputs.materials)])
