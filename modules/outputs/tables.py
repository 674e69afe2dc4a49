"""Each output over the load cases, and the modes, frequencies or times, that it leaves open."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.solution import Solution, SolutionState, Time
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse


class OutputValue(NamedTuple):
    """One value of an output, with the place of an extreme and an envelope's governing case."""

    value: Any
    place: list[float] | None = None  # of an extreme
    case: str = ""  # that governs an envelope


ValuesByState = dict[
    tuple[str, str], Any
]  # by load case and by station; "" where it is not a table
Measure = Callable[[Output, SolutionState], OutputValue]
Choice = dict[str, Any]  # keys of `Solution.state`


def nest_table(table: ValuesByState) -> Any:
    """Nest a table by load case and then by station, dropping a level that it does not have."""
    by_case: dict[str, dict[str, Any]] = {}
    for (case, station), value in table.items():
        by_case.setdefault(case, {})[station] = value
    inner = {case: by_station.get("", by_station) for case, by_station in by_case.items()}
    return inner.get("", inner)


class Tabulator:
    """The evaluator of outputs over load cases and stations, which computes each value once."""

    def __init__(self, outputs: Sequence[Output], solution: Solution, measure: Measure) -> None:
        self.outputs = {output.name: output for output in outputs}
        self.solution, self.measure = solution, measure
        self._values: dict[tuple[Any, ...], OutputValue] = {}
        self._axes: dict[str, tuple[bool, bool]] = {}

    def tabulate(self, output: Output) -> ValuesByState:
        """Evaluate an output for every load case and station that it leaves open.

        A formula is a table if any of its operands is one, unless its own keys choose.
        """
        by_case, by_station = self._find_axes(output)
        timed = by_station and self.solution.analysis == "transient"
        with about(f"output {excerpt(output.name)}"):
            time: Time = "all" if timed else output.time
            states = self.solution.states(output.case, output.mode, output.hertz, time)
        table: ValuesByState = {}
        for state in states:
            key = (state.case if by_case else "", state.label if by_station else "")
            if key not in table:
                table[key] = self._evaluate(output, state, False)
        return table

    def _list_operands(self, output: Output) -> list[Output]:
        """List the other outputs that a formula names."""
        names = tree.names_in(parse(output.expression))
        return [self.outputs[name] for name in names if name in self.outputs.keys() - {output.name}]

    def _find_axes(self, output: Output) -> tuple[bool, bool]:
        """Tell whether an output is a table by load case, and whether it is one by station."""
        if output.name not in self._axes:
            cases, stations = True, self.solution.analysis in ("modes", "harmonic")
            if output.kind == "formula":
                parts = [self._find_axes(operand) for operand in self._list_operands(output)]
                of_omega = len(tree.names_in(parse(output.expression))) > len(parts) and stations
                cases, stations = any(e[0] for e in parts), of_omega or any(e[1] for e in parts)
            self._axes[output.name] = (
                cases and output.case is None,
                output.history or (stations and not _choose_station(output)),
            )
        return self._axes[output.name]

    def _evaluate(self, output: Output, state: SolutionState, is_told: bool) -> OutputValue:
        """Evaluate an output in a state, or in the one that its own keys choose.

        If `is_told`, a formula above has chosen the time, so it is not the last by default.
        """
        choice = _choose_station(output)
        if choice or not (is_told or self._find_axes(output)[1]):
            state = self.solution.states(output.case or state.case, **choice)[0]
        elif output.case not in (None, state.case):
            state = self.solution.state_in_case(state, output.case or "")
        is_told = is_told or output.history or bool(choice)
        key = (output.name, state.case, state.label, is_told and output.kind == "formula")
        if key not in self._values:
            if output.kind == "formula":
                self._values[key] = OutputValue(self._evaluate_formula(output, state, is_told))
            else:
                with about(f"output {excerpt(output.name)}"):
                    self._values[key] = self._measure(output, state)
        return self._values[key]

    def _evaluate_formula(self, output: Output, state: SolutionState, is_told: bool) -> Any:
        """Evaluate a formula of other outputs in one state."""
        operands = {
            e.name: self._evaluate(e, state, is_told).value for e in self._list_operands(output)
        }
        named = {
            name: np.asarray(value)[()] for name, value in (state.variables | operands).items()
        }
        if len({np.size(operand) for operand in operands.values() if np.ndim(operand)}) > 1:
            raise BadInput(f"output {excerpt(output.name)}: its lists differ in length.")
        return evaluate(parse(output.expression), named)

    def find_line_output(self, output: Output) -> Output | None:
        """Find the output along a line whose samples an output has, or None if it is not a list."""
        if output.kind != "formula":
            return output if output.samples else None
        return next(filter(None, map(self.find_line_output, self._list_operands(output))), None)

    def _measure(self, output: Output, state: SolutionState) -> OutputValue:
        """Measure an output that is no formula: an envelope, an eigenvalue or a field's value."""
        if output.envelope:
            candidates = [
                self.measure(output, self.solution.state_in_case(state, case))._replace(case=case)
                for case in output.envelope
            ]
            return (max if output.kind == "max" else min)(
                candidates, key=lambda candidate: candidate.value
            )
        if output.kind not in ("eigenvalue", "frequency"):
            return self.measure(output, state)
        eigenvalue = self.solution.stations[(output.mode or 1) - 1]
        if output.kind == "frequency" and eigenvalue < 0:
            raise BadInput(
                f"mode {output.mode} is unstable, so it has no frequency: its eigenvalue is "
                f"{eigenvalue:.6g}."
            )
        return OutputValue(
            eigenvalue if output.kind == "eigenvalue" else eigenvalue**0.5 / (2 * np.pi)
        )


def _choose_station(output: Output) -> Choice:
    """Return the mode, frequency or time that an output names, as keys of `Solution.state`."""
    keys = {"mode": output.mode, "hertz": output.hertz, "time": output.time}
    return {key: value for key, value in keys.items() if value is not None}
