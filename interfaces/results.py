"""The outputs, and how their checks went."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.errors import listing
from mefisto.interfaces.record import Product, Record


@dataclass(frozen=True)
class Check(Record):
    output: str
    expect: Any  # as an output's value is
    tolerance: float
    error: float  # relative, or absolute where zero is expected; the worst over the load cases

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


@dataclass(frozen=True)
class Results(Product):
    """A value is a number, [real, imaginary], or a table of those: by case, then by station."""

    kind = "results"

    outputs: dict[str, Any]
    places: dict[str, Any]  # [x, y] of each extreme, or a table of those
    checks: tuple[Check, ...]
    unknowns: int
    mesh: dict[str, Any]
    solver: dict[str, Any]

    def summary(self) -> dict[str, Any]:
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
            "checks": checks,
            "unknowns": self.unknowns,
            "mesh": self.mesh,
            "solver": self.solver,
        }

    def failures(self) -> tuple[str, ...]:
        return tuple(
            f"{check.output} is {value_text(self.outputs[check.output])}, not "
            f"{value_text(check.expect)}: off by {check.error:.2g}, with a tolerance of "
            f"{check.tolerance:g}."
            for check in self.checks
            if not check.passed
        )


def value_text(value: Any) -> str:
    if isinstance(value, dict):
        return listing((f"{value_text(each)} in {case}" for case, each in value.items()), 12)
    return f"{complex(*value) if isinstance(value, list) else value:.8g}"


def entries_of(value: Any, key: str = "") -> dict[str, Any]:
    """The entries of a table, or of a table of tables."""
    if not isinstance(value, dict):
        return {key: value}
    parts = (entries_of(each, f"{key}, {name}" if key else name) for name, each in value.items())
    return {name: each for part in parts for name, each in part.items()}
