"""The prescribed (Dirichlet) values: the g of C u = g, reduced as the constraints are."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import (
    Array,
    Indices,
    Numbers,
    Product,
    require_finite,
    require_shape,
)


@dataclass(frozen=True)
class Imposed(Product):
    """The right sides of the constraints, by load case and, if they vary, by time or frequency."""

    kind = "imposed"

    cases: tuple[str, ...]  # those of the loads
    offsets: Numbers  # (cases, slaves) u[slaves] = masters @ u + offsets
    wide: Numbers  # (cases, wide) the right sides of the wide rows
    overruled: Indices  # (count,) the rows that give way to a later fix where two edges meet
    # (cases, stations, slaves + wide) the history of both, if they depend on time or frequency
    course: Numbers | None = None
    # the steps of a transient in which a value jumps or peaks, from 0
    abrupt: Indices = field(default_factory=lambda: np.empty(0, np.int32))
    # the rows of the sides on which a value steps, peaks or kinks, so that polynomials overshoot it
    rough: Indices = field(default_factory=lambda: np.empty(0, np.int32))

    @property
    def values(self) -> Array:
        """The offsets and then the wide rows' values (cases, slaves + wide)."""
        return np.concatenate([self.offsets, self.wide], axis=1)

    def at(self, station: int) -> Array:
        """Return the values (cases, slaves + wide) at one of the analysis's stations."""
        return self.values if self.course is None else self.course[:, station]

    def check(self) -> None:
        """Check that the values are finite, with a row for each load case."""
        for name in ("offsets", "wide"):
            require_shape(name, getattr(self, name), len(self.cases), None)
            require_finite(name, getattr(self, name))
        if self.course is not None:
            width = self.offsets.shape[1] + self.wide.shape[1]
            require_shape("course", self.course, len(self.cases), None, width)

    def summary(self) -> dict[str, Any]:
        """Return the counts of load cases and of prescribed values."""
        return {"load_cases": len(self.cases), "values": self.offsets.shape[1] + self.wide.shape[1]}
