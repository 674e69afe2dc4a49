"""What is asked of a model, and the times or frequencies at which its data are needed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mefisto.interfaces.container.record import (
    Array,
    Product,
    Reals,
    Record,
    require,
    require_shape,
)

AnalysisType = Literal["static", "modes", "harmonic", "transient"]

VARIABLES = {"transient": "time", "harmonic": "omega"}  # what expressions may then use
TRBDF2_STAGE = (
    1 - 0.5**0.5
)  # of a step: the length of each implicit stage, for which one matrix serves
CLOSING_SHARE = (
    1 - 2 * TRBDF2_STAGE
)  # of an abrupt step with no mass: the share that takes the data of its end


@dataclass(frozen=True)
class Stations(Record):
    """The values that `time` or `omega` takes in a run."""

    variable: Literal["time", "omega"]
    values: Reals

    def check(self) -> None:
        """Check that the values are a flat list."""
        require_shape("stations", self.values, None)


@dataclass(frozen=True)
class Analysis(Product):
    """The type of analysis, with its modes, frequencies or time steps, and its damping."""

    kind = "case.analysis"

    type: AnalysisType = "static"
    count: int = 0  # of modes
    near: float | None = None  # in hertz
    hertz: tuple[float, ...] = ()
    end: float = 0.0
    steps: int = 0
    every: int = 1  # the steps from one that is kept to the next
    rayleigh: tuple[float, float] = (0.0, 0.0)
    modes: int = 0  # the size of the modal basis; 0 for none
    damping_ratio: float = 0.0

    def stations(self) -> Stations | None:
        """Return the times or circular frequencies at which data are needed, if there are any."""
        if self.type == "transient":
            return Stations("time", self._stage_times())
        return Stations("omega", 2 * np.pi * np.array(self.hertz)) if self.hertz else None

    def _stage_times(self) -> Array:
        """Return time 0, then for each step the time of its inner stage and of its end."""
        steps = np.arange(2 * self.steps + 1) // 2 * 1.0
        steps[1::2] += 2 * TRBDF2_STAGE
        steps[1] = TRBDF2_STAGE
        return np.asarray(self.end * (steps / self.steps))

    def check(self) -> None:
        """Check that the analysis asks for at least one mode, frequency or step."""
        needs = {"modes": self.count, "harmonic": len(self.hertz), "transient": self.steps}
        require(needs.get(self.type, 1) > 0 < self.every, "it asks for nothing")
