"""The outputs, and how their checks went."""

import math
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

from mefisto.interfaces.container.record import Product, Record
from mefisto.interfaces.errors import format_point, listing
from mefisto.interfaces.estimate import Estimate


@dataclass(frozen=True)
class OutputCheck(Record):
    """The comparison of one output with its expected value."""

    output: str
    expect: Any  # as an output's value is
    tolerance: float
    error: float  # relative, or absolute where zero is expected; the worst over the load cases

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return self.error <= self.tolerance


@dataclass(frozen=True)
class Results(Product):
    """The values of the outputs, with their places, checks and estimated errors.

    A value is a number, [real, imaginary], a list of those along a line; or a table of such
    values: by case, then by station.
    """

    kind = "results"

    outputs: dict[str, Any]
    places: dict[str, Any]  # [x, y] of each extreme, or a table of those
    checks: tuple[OutputCheck, ...]
    unknowns: int
    mesh: dict[str, Any]
    solver: dict[str, Any]
    estimate: Estimate | None = None  # if errors were asked for
    lines: dict[str, Any] = field(default_factory=dict)  # the points of each output that is a list
    governing: dict[str, Any] = field(default_factory=dict)  # the load case of each envelope

    @property
    def numbers(self) -> dict[str, Any]:
        """The outputs by name, with each complex value as a number and not as a pair."""
        return {name: to_numbers(value, name in self.lines) for name, value in self.outputs.items()}

    def summary(self) -> dict[str, Any]:
        """Return the outputs, checks and facts of the run as plain values, for JSON."""
        checks = {
            check.output: {
                "expect": check.expect,
                "tolerance": check.tolerance,
                "error": check.error,
                "passed": check.passed,
            }
            for check in self.checks
        }
        return {
            "outputs": self.outputs,
            "places": self.places,
            **({"lines": self.lines} if self.lines else {}),
            **({"governing": self.governing} if self.governing else {}),
            "checks": checks,
            "unknowns": self.unknowns,
            "mesh": self.mesh,
            "solver": self.solver,
        } | (self.estimate.summary() if self.estimate else {})

    def failures(self) -> tuple[str, ...]:
        """Return a sentence for each accuracy that was missed and each check that failed."""
        missed = tuple(
            f"{check.output} is {format_value(output_table(self.summary(), check.output))}, not "
            f"{format_value(check.expect)}: off by {check.error:.2g}, with a tolerance of "
            f"{check.tolerance:g}."
            for check in self.checks
            if not check.passed
        )
        return (*(self.estimate.failures() if self.estimate else ()), *missed)


def to_numbers(value: Any, is_list: bool = False) -> Any:
    """Read a stored value, in which a complex number is [real, imaginary], or a table of those.

    `is_list` says that each entry is a list of samples along a line.
    """
    if isinstance(value, dict):
        return {key: to_numbers(entry, is_list) for key, entry in value.items()}
    if is_list:
        return [to_numbers(sample) for sample in value]
    return complex(*value) if isinstance(value, list) else value


def format_value(value: Any, digits: int = 8) -> str:
    """Format a real or complex value, or the first entries of a table of them."""
    if isinstance(value, dict):
        return listing((f"{format_value(entry)} in {case}" for case, entry in value.items()), 12)
    return f"{to_numbers(value):.{digits}g}"


def format_with_error(value: Any, error: float) -> str:
    """Format as "92.66 ± 0.01": the error rounded up, and the value to the error's last digit."""
    parts = value if isinstance(value, list) else [value]
    size = max(map(abs, parts))
    error = max(error, 1e-15 * size)
    if not 1e-300 < error < 1e300:
        return f"{format_value(value)} ± {error:.0g}"
    place = math.floor(math.log10(error / 0.9005))
    error = math.ceil(error / 10.0**place - 0.005) * 10.0**place
    power = math.floor(math.log10(max(size, error)))
    power *= not (place <= 0 and -4 <= power <= 6)

    def text(number: float) -> str:
        digits = power - place
        return f"{round(number / 10.0**power, digits) + 0.0:.{digits}f}"

    shown = text(parts[0])
    if len(parts) == 2:
        shown = f"{shown}+{text(parts[1])}j".replace("+-", "-")
    return f"({shown} ± {text(error)})e{power}" if power else f"{shown} ± {text(error)}"


def output_table(summary: dict[str, Any], name: str, key: str = "outputs") -> Any:
    """Return an output's value, with the samples along a line as a table by their numbers."""

    def table(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: table(entry) for key, entry in value.items()}
        return {str(number): entry for number, entry in enumerate(value, 1)}

    return table(summary[key][name]) if name in summary.get("lines", ()) else summary[key][name]


def format_entries(summary: dict[str, Any], name: str) -> dict[str, str]:
    """Format the entries of an output, each with its error if the results have one."""
    values = entries_of(output_table(summary, name))
    if name not in summary.get("errors", {}):
        return {key: format_value(value) for key, value in values.items()}
    errors = entries_of(output_table(summary, name, "errors"))
    named = summary.get("singular_entries", {}).get(name, values)
    singular = named if name in summary["singular"] else ()
    return {
        key: f"{format_value(value, 3)} (singular)"
        if key in singular
        else format_with_error(value, errors[key])
        for key, value in values.items()
    }


def format_entry_notes(summary: dict[str, Any], name: str) -> dict[str, str]:
    """Say where each entry of an extreme or a list is, and which load case governs an envelope."""
    if points := summary.get("lines", {}).get(name):
        entries = entries_of(output_table(summary, name))
        return {key: f"at {format_point(xy)}" for key, xy in zip(entries, cycle(points))}
    cases = entries_of(summary.get("governing", {}).get(name))
    return {
        key: f"at {format_point(place)}" + (f", in {cases[key]}" if cases.get(key) else "")
        for key, place in entries_of(summary["places"].get(name)).items()
        if place
    }


def entries_of(value: Any, key: str = "") -> dict[str, Any]:
    """Flatten a table, or a table of tables, into one whose keys are joined by commas."""
    if not isinstance(value, dict):
        return {key: value}
    parts = (entries_of(entry, f"{key}, {name}" if key else name) for name, entry in value.items())
    return {name: entry for part in parts for name, entry in part.items()}
