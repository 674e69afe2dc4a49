"""The outputs' errors, the cells that they come from, and the meshes that led there."""

from dataclasses import dataclass, field
from typing import Any

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Product, Reals, Record, require_shape


@dataclass(frozen=True)
class AdaptationStep(Record):
    """One mesh of an adaptation."""

    unknowns: int
    cells: int
    errors: dict[str, float]  # relative, by output that is judged; the worst entry of a table


@dataclass(frozen=True)
class Estimate(Product):
    """The estimated error of each output, with the cells' error indicators."""

    kind = "estimate"

    errors: dict[str, Any]  # absolute, by output: a number, or a table as its value is
    indicators: Reals  # (outputs, cells) each cell's share of each output's error
    singular: dict[str, Point]  # the outputs with no finite value, and the place that is to blame
    shortfalls: tuple[str, ...] = ()  # a sentence for each accuracy that was not reached
    history: tuple[AdaptationStep, ...] = ()  # the last is the present mesh
    tolerance: float | None = None
    # By singular output that is a table or a list: those of its entries that are singular.
    singular_entries: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def check(self) -> None:
        """Check that there is a row of indicators for each output."""
        require_shape("indicators", self.indicators, len(self.errors), None)

    def summary(self) -> dict[str, Any]:
        """Return the errors, the singular outputs and the history of the adaptation."""
        return {
            "errors": self.errors,
            "singular": {name: list(place) for name, place in self.singular.items()},
            "singular_entries": {
                name: list(entries) for name, entries in self.singular_entries.items()
            },
            "history": [vars(step) for step in self.history],
        }

    def failures(self) -> tuple[str, ...]:
        """Return a sentence for each accuracy that was not reached."""
        return self.shortfalls
