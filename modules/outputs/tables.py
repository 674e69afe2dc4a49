"""Each output over the load cases, and the modes, frequencies or times, that it leaves open."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.solution import Solution, State, Time
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse


class Found(NamedTuple):
    value: Any
    place: list[float] | None = None  # of an extreme
    case: str = ""  # that governs an envelope


Table = dict[tuple[str, str], Any]  # by load case and by station; "" where it is not a table
Measure = Callable[[Output, State], Found]
Choice = dict[str, Any]  # keys of `Solution.state`


def nested(table: Table) -> Any:
    """A table by load case of tables by station, less whichever it is not."""
    by_case: dict[str, dict[str, Any]] = {}
    for (case, station), value in table.items():
        by_case.setdefault(case, {})[station] = value
    inner = {case: each.get("", each) for case, each in by_case.items()}
    return inner.get("", inner)


class Tabulator:
    def __init__(self, outputs: Sequence[Output], solution: Solution, measure: Measure) -> None:
        self.outputs = {output.name: output for output in outputs}
        self.solution, self.measure = solution, measure
        self._found: dict[tuple[Any, ...], Found] = {}
        self._open: dict[str, tuple[bool, bool]] = {}

    def table(self, output: Output) -> Table:
        """A formula is a table if any of its operands is one, unless its own keys choose."""
        by_case, by_station = self._is_table(output)
        timed = by_station and self.solution.analysis == "transient"
        with about(f"output {excerpt(output.name)}"):
            time: Time = "all" if timed else output.time
            states = self.solution.states(output.case, output.mode, output.hertz, time)
        table: Table = {}
        for state in states:
            key = (state.case if by_case else "", state.label if by_station else "")
            if key not in table:
                table[key] = self._value(output, state, False)
        return table

    def _operands(self, output: Output) -> list[Output]:
        names = tree.names_in(parse(output.expression))
        return [self.outputs[name] for name in names if name in self.outputs.keys() - {output.name}]

    def _is_table(self, output: Output) -> tuple[bool, bool]:
        """By load case, and by station."""
        if output.name not in self._open:
            cases, stations = True, self.solution.analysis in ("modes", "harmonic")
            if output.kind == "formula":
                parts = [self._is_table(each) for each in self._operands(output)]
                of_omega = len(tree.names_in(parse(output.expression))) > len(parts) and stations
                cases, stations = any(e[0] for e in parts), of_omega or any(e[1] for e in parts)
            self._open[output.name] = (
                cases and output.case is None,
                output.history or (stations and not _choice(output)),
            )
        return self._open[output.name]

    def _value(self, output: Output, state: State, is_told: bool) -> Found:
        """`is_told`: a formula above has chosen the time, so it is not the last by default."""
        choice = _choice(output)
        if choice or not (is_told or self._is_table(output)[1]):
            state = self.solution.states(output.case or state.case, **choice)[0]
        elif output.case not in (None, state.case):
            state = self.solution.beside(state, output.case or "")
        is_told = is_told or output.history or bool(choice)
        key = (output.name, state.case, state.label, is_told and output.kind == "formula")
        if key not in self._found:
            if output.kind == "formula":
                self._found[key] = Found(self._formula(output, state, is_told))
            else:
                with about(f"output {excerpt(output.name)}"):
                    self._found[key] = self._measured(output, state)
        return self._found[key]

    def _formula(self, output: Output, state: State, is_told: bool) -> Any:
        operands = {e.name: self._value(e, state, is_told).value for e in self._operands(output)}
        named = {
            name: np.asarray(value)[()] for name, value in (state.variables | operands).items()
        }
        if len({np.size(each) for each in operands.values() if np.ndim(each)}) > 1:
            raise BadInput(f"output {excerpt(output.name)}: its lists differ in length.")
        return evaluate(parse(output.expression), named)

    def line_of(self, output: Output) -> Output | None:
        """The output along a line whose samples it has, if it is a list."""
        if output.kind != "formula":
            return output if output.samples else None
        return next(filter(None, map(self.line_of, self._operands(output))), None)

    def _measured(self, output: Output, state: State) -> Found:
        if output.envelope:
            found = [
                self.measure(output, self.solution.beside(state, case))._replace(case=case)
                for case in output.envelope
            ]
            return (max if output.kind == "max" else min)(found, key=lambda each: each.value)
        if output.kind not in ("eigenvalue", "frequency"):
            return self.measure(output, state)
        eigenvalue = self.solution.stations[(output.mode or 1) - 1]
        if output.kind == "frequency" and eigenvalue < 0:
            raise BadInput(
                f"mode {output.mode} is unstable, so it has no frequency: its eigenvalue is "
                f"{eigenvalue:.6g}."
            )
        return Found(eigenvalue if output.kind == "eigenvalue" else eigenvalue**0.5 / (2 * np.pi))


def _choice(output: Output) -> Choice:
    keys = {"mode": output.mode, "hertz": output.hertz, "time": output.time}
    return {key: value for key, value in keys.items() if value is not None}
