"""The right-hand sides."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import (
    Array,
    Indices,
    Numbers,
    Product,
    Record,
    require,
    require_finite,
    require_shape,
)
from mefisto.interfaces.sparse import Sparse


@dataclass(frozen=True)
class Variation(Record):
    """What depends on the time or the frequency, as sums of a few patterns."""

    patterns: Numbers  # (patterns, dofs)
    weights: Sparse  # (cases × stations, patterns), case after case
    # (cases × steps, patterns) what a transient's abrupt steps miss of ∫ f (t_end − t) dt
    moments: Sparse | None = None

    def combine(self, weights: Sparse, cases: int, index: int) -> Array:
        """Sum the patterns (cases, dofs) by one row of weights for each case."""
        sums = []
        for row in range(index, weights.height, weights.height // cases):
            entries = slice(*weights.starts[row : row + 2])
            patterns = self.patterns[weights.columns[entries]]
            sums.append(np.einsum("k,kd", weights.values[entries], patterns))
        return np.array(sums)


@dataclass(frozen=True)
class Loads(Product):
    """The assembled load vectors, by load case, and the initial state of a transient."""

    kind = "loads"

    cases: tuple[str, ...]  # ("",) if no load names a case
    values: Numbers  # (cases, dofs) the part that depends on neither time nor frequency
    variation: Variation | None = None
    initial: Numbers | None = None  # (dofs,) where a transient starts, if not from zero
    # (2, cases, dofs) the dead load, which keeps its direction in a turned part; and that, by -90°
    steady: Numbers | None = None
    # the steps of a transient in which a load jumps or peaks, from 0
    abrupt: Indices = field(default_factory=lambda: np.empty(0, np.int32))

    def at(self, station: int) -> Array:
        """Return the loads (cases, dofs) at one of the analysis's times or frequencies."""
        if self.variation is None:
            return self.values
        varying = self.variation.combine(self.variation.weights, len(self.values), station)
        return np.asarray(self.values + varying)

    def moment(self, step: int) -> Array:
        """Give what the stations of a step miss of ∫ f (t_end − t) dt, as (cases, dofs)."""
        if self.variation is None or self.variation.moments is None:
            return np.zeros_like(self.values)
        return self.variation.combine(self.variation.moments, len(self.values), step)

    def check(self) -> None:
        """Check that the loads are finite, and that all arrays are of the same dofs."""
        require_shape("values", self.values, len(self.cases), None)
        require_finite("values", self.values)
        if self.initial is not None:
            require_shape("initial", self.initial, self.values.shape[1])
        if self.steady is not None:
            require_shape("steady", self.steady, 2, *self.values.shape)
        if self.variation is not None:
            width = self.variation.weights.width
            require_shape("patterns", self.variation.patterns, width, self.values.shape[1])
            if (moments := self.variation.moments) is not None:
                require(moments.width == width, "the moments are of other patterns")

    def summary(self) -> dict[str, Any]:
        """Return the counts of load cases and of dofs."""
        return {"load_cases": len(self.cases), "dofs": self.values.shape[1]}
