"""The sections of a case for one solve after another, read again only when that is needed.

A parameter whose value has changed between two solves is left in the sections' text as a symbol,
if the case stage can do without its number. Further values then cost no reading: the sections stay
the same objects, and those that mention the symbol get a new key.
"""

import hashlib
import json
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Bilinear, Case, Linear, Values
from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.data.parameters import ParameterValue, parameter_key, parameter_symbol
from mefisto.modules.stages.case.read.symbolic import select_coefficients
from mefisto.pipelines.engine.inputs import Inputs, wrap_case
from mefisto.pipelines.engine.keys import file_digest
from mefisto.pipelines.engine.store import Store
from mefisto.pipelines.workflows.read_case import build_case

SYMBOLIC_SECTIONS = (Bilinear.kind, Linear.kind, Values.kind, Outputs.kind)


@dataclass(frozen=True)
class CaseSource:
    """A case's tables, and what a solve puts on top of them."""

    document: dict[str, Any]
    settings: Mapping[str, Any]
    given: Mapping[str, Expr]  # what Python's data stand for, by name

    def parameters(self) -> dict[str, Any]:
        """Give each parameter's value as it is set or written, less those that data replace."""
        written = self.document.get("parameters")
        return {
            name: self.settings.get(name, value)
            for name, value in (written.items() if isinstance(written, dict) else ())
            if name not in self.given and f"parameters.{name}" not in self.settings
        }


@dataclass(frozen=True)
class _Reading:
    """A case as it was last read."""

    inputs: Inputs
    symbols: dict[str, list[str]]  # the symbolic parameters that a section mentions, by its kind
    files: dict[str, str]  # the digest of each file that it was read from, besides the case's own


class CaseReader:
    """A reader of one case, which keeps the sections that it last built."""

    def __init__(self, folder: Path, name: str, store: Store) -> None:
        self._folder, self._name, self._store = folder, name, store
        self._last: _Reading | None = None
        self._signature: tuple[Any, ...] = ()  # of all that `_last` was built from
        self._values: dict[str, Any] = {}  # of the parameters, at the last solve
        self._varied: set[str] = set()  # the parameters that have changed between solves
        self._numeric: set[str] = set()  # those that the case stage needs as numbers

    def read(self, source: CaseSource, *, symbolic: bool) -> Inputs:
        """Return the inputs of a solve. Unless `symbolic` is set, every parameter is a number."""
        symbols = self._choose_symbols(source.parameters()) if symbolic else {}
        last = self._last
        is_stale = (
            last is None
            or last.inputs.has_parts
            or self._signature != _compute_signature(source, symbols)
            or any(file_digest(Path(file)) != digest for file, digest in last.files.items())
        )
        if last is None or is_stale:
            last = self._last = self._read_anew(source, set(symbols))
            symbols = {name: symbols[name] for name in symbols if name not in self._numeric}
            self._signature = _compute_signature(source, symbols)
        sections = dict(last.inputs.sections)
        for kind, names in last.symbols.items():
            origin = sections[kind].origin
            key = f"{origin.key} at {[symbols[name] for name in names]}"
            sections[kind] = replace(sections[kind], origin=replace(origin, key=key))
        values = {parameter_key(name): ParameterValue(value) for name, value in symbols.items()}
        return Inputs(
            dict(last.inputs.products), sections, is_stale, {**last.inputs.functions, **values}
        )

    def _choose_symbols(self, values: dict[str, Any]) -> dict[str, float]:
        """Choose the parameters to leave symbolic, with their values. A zero may remove a term."""
        earlier, self._values = self._values, values
        self._varied |= {name for name in values if earlier.get(name, values[name]) != values[name]}
        return {
            name: float(value)
            for name, value in values.items()
            if name in self._varied and name not in self._numeric
            if type(value) in (int, float) and 0 < abs(value) <= sys.float_info.max
        }

    def _read_anew(self, source: CaseSource, names: set[str]) -> _Reading:
        """Run the case stage, with as many of these parameters symbolic as it allows."""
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
        """Read the case with some parameters symbolic, or return None if it needs their numbers.

        No value is bound while it is read, so any use of one is refused.
        """
        try:
            reading = self._build(source, names)
            case: Case = reading.inputs.products["case"].value
            are_coefficients = names == select_coefficients(
                names, case.document, case.texts.values()
            )
        except BadInput:
            return None
        return (
            reading if are_coefficients and set(reading.symbols) <= {*SYMBOLIC_SECTIONS} else None
        )

    def _build(self, source: CaseSource, names: Collection[str]) -> _Reading:
        """Run the case stage, and keep the last reading's object for each section that is equal."""
        given = {**source.given, **{name: parameter_symbol(name) for name in names}}
        artifact = build_case(
            source.document, self._folder, self._name, source.settings, None, self._store, given
        )
        inputs, symbols = wrap_case(artifact, self._last.inputs if self._last else None), {}
        for kind, section in inputs.sections.items():
            text = repr(section.value) if names else ""
            if mentioned := [name for name in sorted(names) if f"_{parameter_key(name)}(" in text]:
                symbols[kind] = mentioned
        files = [*artifact.value.texts, *artifact.value.data.files]
        return _Reading(inputs, symbols, {file: file_digest(Path(file)) for file in files})


def _compute_signature(source: CaseSource, symbols: Collection[str]) -> tuple[Any, ...]:
    """Describe all that the sections depend on, which the values of the symbols are not."""
    settings = [item for item in source.settings.items() if item[0] not in symbols]
    text = json.dumps([source.document, settings], default=_describe_value, skipkeys=True)
    return text, set(symbols), source.given


def _describe_value(value: Any) -> Any:
    """Describe what JSON cannot hold: an array by a hash of its content."""
    if not isinstance(value, np.ndarray):
        return repr(value)
    return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
