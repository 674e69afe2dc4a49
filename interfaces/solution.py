"""The solution: by load case, and by mode, frequency or time."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mefisto.interfaces.case.analysis import Analysis, AnalysisType
from mefisto.interfaces.container.record import (
    Array,
    Numbers,
    Product,
    Reals,
    require,
    require_finite,
    require_shape,
)
from mefisto.interfaces.errors import BadInput, listing

Time = float | Literal["all"] | None
STATION_KEYS = {"modes": "mode", "harmonic": "hertz", "transient": "time"}  # the key that chooses
FREQUENCY_TOLERANCE = 1e-6  # a frequency that is this near to a computed one stands for it


@dataclass(frozen=True)
class SolutionState:
    """One load case, at one mode, frequency or time."""

    case: str
    station: float | None  # the mode's number, the hertz or the time; None if static
    variables: dict[str, float]  # `time` or `omega`, for expressions
    values: Array  # (dofs,)
    forces: Array  # (slaves,)

    @property
    def label(self) -> str:
        """The station as text, which is its key in a table."""
        return "" if self.station is None else f"{self.station:.12g}"


@dataclass(frozen=True)
class Solution(Product):
    """The solution vectors and the reactions at the slaves.

    There is a row for each load case; or, case after case, for each of its `stations`: the modes,
    frequencies or times.
    """

    kind = "solution"

    cases: tuple[str, ...]
    values: Numbers  # (rows, dofs) every degree of freedom, the fixed ones too
    forces: Numbers  # (rows, slaves) M u″ + C u′ + K u - f there, less what the wide rows apply
    method: str
    unknowns: int  # the equations solved
    residual: float  # the backward error of the diagonally scaled system
    entries: int  # in the factor (one triangle, if symmetric), or in the matrix if there is none
    iterations: int
    analysis: AnalysisType = "static"
    stations: Reals = field(default_factory=lambda: np.empty(0))  # eigenvalues, hertz or times
    every: int = 1  # the steps from one time that was kept to the next

    def states(
        self,
        case: str | None = None,
        mode: int | None = None,
        hertz: float | None = None,
        time: Time = None,
    ) -> list[SolutionState]:
        """List each load case at each mode, each frequency or the last time, unless keys choose."""
        if case is not None and case not in self.cases:
            named = listing(filter(None, self.cases))
            raise BadInput(f'there is no load case "{case}". The load cases are: {named}.')
        picks = select_stations(self.analysis, self.stations, mode, hertz, time, self.every)
        cases = self.cases if case is None else (case,)
        return [self._interpolate_state(name, *pick) for name in cases for pick in picks]

    def state(
        self,
        case: str | None = None,
        mode: int | None = None,
        hertz: float | None = None,
        time: float | None = None,
    ) -> SolutionState:
        """Return the one state that these keys choose, or raise BadInput if they leave several."""
        first, *others = self.states(case, mode, hertz, time)
        if any(other.case != first.case for other in others):
            raise BadInput(f"case must be one of the load cases: {listing(self.cases)}.")
        if others:
            labels = listing((other.label for other in (first, *others)), 12)
            raise BadInput(f"{STATION_KEYS[self.analysis]} must be one of: {labels}.")
        return first

    def caption(self, state: SolutionState) -> str:
        """Describe a state in words: its load case, and its mode, frequency or time."""
        station = {
            "harmonic": f"{state.station or 0:.7g} Hz",
            "transient": f"time {state.station or 0:.6g}",
        }
        if self.analysis == "modes":
            eigenvalue = self.stations[int(state.label) - 1]
            size = f"{abs(eigenvalue) ** 0.5 / (2 * np.pi):.5g} Hz"
            station["modes"] = f"mode {state.label}, {size if eigenvalue >= 0 else 'unstable'}"
        words = [state.case and f"load case {state.case}", station.get(self.analysis)]
        return ", ".join(filter(None, words))

    def state_in_case(self, state: SolutionState, case: str) -> SolutionState:
        """Return the state of another load case, at the same station."""
        choice: dict[str, Any] = {STATION_KEYS[self.analysis]: state.station} if state.label else {}
        return self.state(case, **choice)

    def _interpolate_state(
        self, case: str, station: float | None, index: int, fraction: float
    ) -> SolutionState:
        """Make the state at a stored station, or a fraction of the way from it to the next."""
        row = self.cases.index(case) * max(len(self.stations), 1) + index
        values, forces = (
            rows[row] + fraction * (rows[row + 1] - rows[row]) if fraction else rows[row]
            for rows in (self.values, self.forces)
        )
        variables = {
            "harmonic": {"omega": 2 * np.pi * (station or 0.0)},
            "transient": {"time": station or 0.0},
        }
        return SolutionState(case, station, variables.get(self.analysis, {}), values, forces)

    def check(self) -> None:
        """Check that there is a finite row for each load case and station."""
        require_shape("stations", self.stations, None)
        require((self.analysis == "static") != bool(self.stations.size), "it has no stations")
        for name in ("values", "forces"):
            rows = len(self.cases) * max(len(self.stations), 1)
            require_shape(name, getattr(self, name), rows, None)
            require_finite(name, getattr(self, name))

    def summary(self) -> dict[str, Any]:
        """Return the number of unknowns, the stations and the solver's statistics."""
        solver = {
            "method": self.method,
            "residual": self.residual,
            "entries": self.entries,
            "iterations": self.iterations,
        }
        by_analysis: dict[str, dict[str, Any]] = {
            "modes": {"eigenvalues": self.stations.tolist()},
            "harmonic": {"frequencies": len(self.stations)},
            "transient": {"times": len(self.stations)},
        }
        return {"unknowns": self.unknowns, **by_analysis.get(self.analysis, {}), "solver": solver}


def solution_stations(analysis: Analysis) -> Array:
    """List the times or frequencies that a solution will have; zeros stand for eigenvalues."""
    if analysis.type == "transient":
        kept = np.r_[0 : analysis.steps : analysis.every, analysis.steps]
        return np.asarray(analysis.end * (kept / analysis.steps))
    return np.array(analysis.hertz) if analysis.hertz else np.zeros(analysis.count)


def select_stations(
    analysis: AnalysisType,
    stations: Array,
    mode: int | None,
    hertz: float | None,
    time: Time,
    every: int,
) -> list[tuple[float | None, int, float]]:
    """List each chosen station, its index, and how far it lies towards the next.

    Raise BadInput for a key of another analysis, or a station that was not computed.
    """
    for (owner, key), given in zip(STATION_KEYS.items(), (mode, hertz, time), strict=True):
        if given is not None and owner != analysis:
            raise BadInput(f'{key} needs analysis.type = "{owner}", and this is "{analysis}".')
    if mode is not None:
        if not 1 <= mode <= len(stations):
            raise BadInput(f"there is no mode {mode}: analysis.count is {len(stations)}.")
        return [(mode, mode - 1, 0.0)]
    if hertz is not None:
        index = int(np.argmin(abs(stations - hertz)))
        if not abs(stations[index] - hertz) <= FREQUENCY_TOLERANCE * stations[index]:
            raise BadInput(
                f"{hertz:.10g} hertz was not computed: the nearest in analysis.hertz is "
                f"{stations[index]:.10g}."
            )
        return [(float(stations[index]), index, 0.0)]
    if analysis == "transient" and time != "all":
        return [_locate_time(stations, float(stations[-1]) if time is None else time, every)]
    numbers = range(1, len(stations) + 1) if analysis == "modes" else stations.tolist()
    return [(station, index, 0.0) for index, station in enumerate(numbers)] or [(None, 0, 0.0)]


def _locate_time(times: Array, time: float, every: int) -> tuple[float, int, float]:
    """Find a time among the kept steps: itself, a step's index and the fraction to the next.

    Between two steps it is interpolated, which is of the second order too.
    """
    end = float(times[-1])
    if not 0 <= time <= end * (1 + 1e-9):
        raise BadInput(f"time {time:g} was not computed: analysis.end is {end:g}, from 0.")
    place = float(np.interp(time, times, np.arange(len(times))))
    if abs(place - round(place)) < 1e-9:
        return float(times[round(place)]), round(place), 0.0
    if every > 1:
        raise BadInput(
            f"time {time:g} was not kept: the nearest that analysis.every leaves is "
            f"{times[round(place)]:.12g}."
        )
    return time, int(place), place % 1
