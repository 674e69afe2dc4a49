"""The sections of a case for one solve after another, read again only when that is needed.

A parameter or an array that has changed between two solves is left in the sections' text as a
symbol, if the case stage can do without its value. Further values then cost no reading: the
sections stay the same objects, and those that mention the symbol get a new key.
"""

import hashlib
import json
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Bilinear, Case, Linear, Values
from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import Bindings, binding
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.data.by_cell import array_symbol
from mefisto.modules.fem.data.parameters import ParameterValue, parameter_key, parameter_symbol
from mefisto.modules.stages.case import watch_element_choice
from mefisto.modules.stages.case.read.symbolic import list_coincidences, select_coefficients
from mefisto.pipelines.engine.inputs import Inputs, wrap_case
from mefisto.pipelines.engine.keys import file_digest
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.store import Store
from mefisto.pipelines.workflows.read_case import build_case

SYMBOLIC_SECTIONS = {Bilinear.kind, Linear.kind, Values.kind, Outputs.kind}


@dataclass(frozen=True)
class CaseSource:
    """A case's tables, and what a solve puts on top of them."""

    document: dict[str, Any]
    settings: Mapping[str, Any]
    given: Mapping[str, Expr] = field(default_factory=dict)  # the names that Python supplies
    functions: Bindings = field(default_factory=dict)  # which those call
    digests: Mapping[str, str] = field(default_factory=dict)  # of each real array, by name
    bind: Callable[[Runner], None] = lambda runner: None  # puts the functions at its disposal

    def list_values(self) -> dict[str, Any]:
        """Give each parameter's value as it is set or written, and each real array's digest."""
        written = self.document.get("parameters")
        parameters = {
            name: self.settings.get(name, value)
            for name, value in (written.items() if isinstance(written, dict) else ())
            if name not in self.given and f"parameters.{name}" not in self.settings
        }
        return {**parameters, **self.digests}

    def make_symbol(self, name: str) -> Expr:
        """Build what stands for a parameter or an array, whatever its value."""
        return array_symbol(name) if name in self.digests else parameter_symbol(name)


@dataclass(frozen=True)
class _Reading:
    """A case as it was last read."""

    inputs: Inputs
    symbols: dict[str, list[str]]  # the symbolic names that a section mentions, by its kind
    files: dict[str, str]  # the digest of each file that it was read from, besides the case's own
    keeps_elements: Callable[[], bool]  # whether the values in force choose the same elements
    coincidences: Sequence[tuple[Expr, Expr]] = ()  # the sections hold while each pair differs


class CaseReader:
    """A reader of one case, which keeps the sections that it last built."""

    def __init__(self, folder: Path, name: str, store: Store) -> None:
        self._folder, self._name, self.store = folder, name, store
        self._last: _Reading | None = None
        self._signature: tuple[Any, ...] = ()  # of all that `_last` was built from
        self._values: dict[str, Any] = {}  # of the parameters and arrays, at the last solve
        self._varied: set[str] = set()  # the names whose values have changed between solves
        self._numeric: set[str] = set()  # those that cannot be symbolic

    def read(self, source: CaseSource, *, symbolic: bool) -> Inputs:
        """Return the inputs of a solve. Unless `symbolic` is set, it has no symbols."""
        symbols = self._choose_symbols(source) if symbolic else {}
        bound = {
            parameter_key(name): ParameterValue(value)
            for name, value in symbols.items()
            if name not in source.digests
        }
        with binding({**source.functions, **bound}):
            last = self._last
            is_stale = (
                last is None
                or last.inputs.has_parts
                or self._signature != _compute_signature(source, symbols)
                or any(file_digest(Path(file)) != digest for file, digest in last.files.items())
                or not last.keeps_elements()
            )
            if last is None or is_stale:
                last = self._last = self._read_anew(source, set(symbols))
                self._signature = _compute_signature(source, symbols.keys() - self._numeric)
        if coinciding := _find_coinciding(last.coincidences, source, symbols):
            self._numeric |= coinciding
            return self.read(source, symbolic=symbolic)
        sections = dict(last.inputs.sections)
        for kind, names in last.symbols.items():
            origin = sections[kind].origin
            key = f"{origin.key} at {[symbols[name] for name in names]}"
            sections[kind] = replace(sections[kind], origin=replace(origin, key=key))
        return Inputs(dict(last.inputs.products), sections, is_stale, last.inputs.functions | bound)

    @property
    def has_symbols(self) -> bool:
        """Whether the sections that were last read mention any symbol."""
        return bool(self._last and self._last.symbols)

    def _choose_symbols(self, source: CaseSource) -> dict[str, Any]:
        """Choose the names to leave symbolic, with their values. A zero may remove a term."""
        earlier = self._values
        values = self._values = source.list_values()
        self._varied |= {name for name in values if earlier.get(name, values[name]) != values[name]}
        symbols: dict[str, Any] = {}
        for name in (self._varied - self._numeric) & values.keys():
            if name in source.digests:
                symbols[name] = values[name]
            elif type(values[name]) in (int, float) and 0 < abs(values[name]) <= sys.float_info.max:
                symbols[name] = float(values[name])
        return symbols

    def _read_anew(self, source: CaseSource, names: set[str]) -> _Reading:
        """Run the case stage, with as many of these names symbolic as it allows."""
        if names and (reading := self._try_symbolic(source, names)):
            return reading
        if len(names) > 1:
            usable = {name for name in names if self._try_symbolic(source, {name})}
            if usable and (reading := self._try_symbolic(source, usable)):
                self._numeric |= names - usable
                return reading
        reading = self._build(source, ())
        self._numeric |= names
        return reading

    def _try_symbolic(self, source: CaseSource, names: set[str]) -> _Reading | None:
        """Read the case with some names symbolic, or return None if it needs their values."""
        try:
            reading = self._build(source, names)
            case: Case = reading.inputs.products["case"].value
            if names != select_coefficients(names, case.document, case.texts.values()):
                return None
            if not reading.symbols.keys() <= SYMBOLIC_SECTIONS:
                return None
            return replace(
                reading,
                keeps_elements=watch_element_choice(case),
                coincidences=list_coincidences(case.document, case.outputs.parameters),
            )
        except BadInput:
            return None

    def _build(self, source: CaseSource, names: Collection[str]) -> _Reading:
        """Run the case stage, and keep the last reading's object for each section that is equal."""
        symbols = {name: source.make_symbol(name) for name in sorted(names)}
        given = {**source.given, **symbols}
        artifact = build_case(
            source.document, self._folder, self._name, source.settings, None, self.store, given
        )
        inputs, mentioned = wrap_case(artifact, self._last.inputs if self._last else None), {}
        for kind, section in inputs.sections.items() if symbols else ():
            text = repr(section.value)
            if used := [name for name, symbol in symbols.items() if f"{symbol.op}(" in text]:
                mentioned[kind] = used
        files = [*artifact.value.texts, *artifact.value.data.files]
        digests = {file: file_digest(Path(file)) for file in files}
        return _Reading(inputs, mentioned, digests, lambda: True)


def _find_coinciding(
    pairs: Sequence[tuple[Expr, Expr]], source: CaseSource, symbols: Mapping[str, Any]
) -> set[str]:
    """Find the symbolic names in the first pair of expressions that their values make equal."""
    if not pairs:
        return set()
    names = {source.make_symbol(name): name for name in symbols if name not in source.digests}
    values = {symbol: tree.number(symbols[name]) for symbol, name in names.items()}
    for pair in pairs:
        left, right = (tree.rewrite(side, lambda node, _: values.get(node)) for side in pair)
        if left == right:
            return {names[node] for side in pair for node in tree.nodes(side) if node in names}
    return set()


def _compute_signature(source: CaseSource, symbols: Collection[str]) -> tuple[Any, ...]:
    """Describe all that the sections depend on, which the values of the symbols are not."""
    settings = [item for item in source.settings.items() if item[0] not in symbols]
    text = json.dumps([source.document, settings], default=_describe_value, skipkeys=True)
    data = {name: value for name, value in source.given.items() if name not in symbols}
    return text, {source.make_symbol(name) for name in symbols}, data


def _describe_value(value: Any) -> Any:
    """Describe what JSON cannot hold: an array by a hash of its content."""
    if not isinstance(value, np.ndarray):
        return repr(value)
    return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
