"""Steps in time by TR-BDF2 (Bank and others, 1985; for structures, Bathe, 2007).

A trapezoidal stage is followed by one of backward differences. The method is of the second order,
and L-stable: it ends what the step cannot resolve, and damps a resolved mode by only 0.004 (ω h)⁴
of its amplitude a step. Every stage solves

    u = ũ + τ v,   v = ṽ + τ a,   M a + C v + K u = f

for the same τ, so one factorisation of K + C/τ + M/τ² serves them all. The unknown is
u − (ũ + τ ṽ), or u − ũ with no mass. An error in that is a share of the forces that act; an error
in u itself would be a share of M u/τ², and so an iterative method's would grow as the steps shrink.

The first step needs no rate at time 0, which sudden fixes and unknowns with no mass do not have.
With a mass it is Alexander's (1977), which damps as the others do. With none it is made of implicit
Euler stages, which cannot overshoot after a shock; once is not enough to lower the order.

A step in which a load or a fix jumps or peaks starts afresh in the same way. Its data hold their
true total (see `fem/quadrature/in_time.py`), and a mass is also moved by what their timing misses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.case.analysis import TRBDF2_STAGE, Analysis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.modules.analysis.loaded_model import LoadedModel

BACKWARD = (1 + 2**0.5) / 2  # how far BDF2 extrapolates from a step's start through its stage

StageData = tuple[Array, Array]  # the loads and the fixes


class Motion(NamedTuple):
    """The displacement, velocity, acceleration and reactions at one time."""

    u: Array
    v: Array
    a: Array
    forces: Array


class TimeStepper:
    """The TR-BDF2 time integrator of a loaded model, with one factorisation for all steps."""

    def __init__(
        self,
        structure: LoadedModel,
        analysis: Analysis,
        has_mass: bool,
        loads: Loads,
        imposed: Imposed,
    ) -> None:
        self.abrupt = {*loads.abrupt.tolist(), *imposed.abrupt.tolist()}
        self.structure, self.steps, self.has_mass = structure, analysis.steps, has_mass
        self.tau = tau = TRBDF2_STAGE * analysis.end / analysis.steps
        self.solve = structure.solver({"stiffness": 1, "damping": 1 / tau, "mass": 1 / tau / tau})
        self.elastic = structure.force({"stiffness": 1})
        self.friction = structure.force({"damping": float(has_mass)})

    def motions(self) -> Iterator[Motion]:
        """Step through time, and yield the state at the end of each step."""
        start = self.structure.initial()
        yield (now := self._restart(0, start, 0 * start))
        for step in range(1, self.steps):
            if step in self.abrupt:
                yield (now := self._restart(step, now.u, now.v))
                continue
            tau = self.tau
            inner = self._solve_stage(
                now.u + tau * now.v, now.v + tau * now.a, *self._data_at(2 * step + 1)
            )
            u, v = _extrapolate(now.u, inner.u, BACKWARD), _extrapolate(now.v, inner.v, BACKWARD)
            yield (now := self._solve_stage(u, v, *self._data_at(2 * step + 2)))

    def _data_at(self, station: int) -> StageData:
        """Return the loads and the imposed values at a station."""
        return self.structure.loads(station), self.structure.fixes(station)

    def _solve_stage(self, u: Array, v: Array, loads: Array, fixes: Array) -> Motion:
        """Solve one implicit stage from ũ and ṽ, for the correction to the predictor ũ + τ ṽ."""
        tau, v = self.tau, v * self.has_mass
        predictor = u + tau * v
        change, forces = self.solve(
            loads - self.elastic(predictor) - self.friction(v),
            fixes - self.structure.evaluate_constraints(predictor),
        )
        return Motion(predictor + change, v + change / tau, change / tau / tau, forces)

    def _restart(self, step: int, u: Array, v: Array) -> Motion:
        """Take a step that needs no acceleration at its start, or with no mass no rate."""
        early, end = self._data_at(2 * step + 1), self._data_at(2 * step + 2)
        if step:
            early = _blend(self._data_at(2 * step), early, 1 / 2)
        if self.has_mass:
            return self._restart_with_mass(step, u, v, early, end)
        if step in self.abrupt:  # two stages bring what the last two leave of the total
            opening = _blend(end, early, (1 - TRBDF2_STAGE) / (2 * TRBDF2_STAGE))
            return self._restart_without_mass(u, [opening, opening, end, end])
        return self._restart_without_mass(
            u, [_blend(early, end, k * TRBDF2_STAGE / (1 - TRBDF2_STAGE)) for k in range(4)]
        )

    def _restart_with_mass(
        self, step: int, u: Array, v: Array, early: StageData, end: StageData
    ) -> Motion:
        """Take Alexander's step. A missed moment m moves the mass by M⁻¹ m, with no impulse."""
        (loads, fixes), reach = early, 1 / TRBDF2_STAGE - 1
        if step in self.abrupt and (moment := self.structure.moments(step)).any():
            shift = self.solve(moment / self.tau**2, 0 * fixes)[0]
            u, loads = u + shift, loads - self.friction(shift) / (reach * self.tau)
        inner = self._solve_stage(u, v, loads, fixes)
        return self._solve_stage(
            _extrapolate(u, inner.u, reach), _extrapolate(v, inner.v, reach), *end
        )

    def _restart_without_mass(self, u: Array, data: list[StageData]) -> Motion:
        """Take four implicit Euler stages. The step ends between the third and the fourth."""
        stages = []
        for loads, fixes in data:
            stages.append(self._solve_stage(u, 0 * u, loads, fixes))
            u = stages[-1].u
        pairs = zip(stages[2], stages[3], strict=True)
        return Motion(
            *(_extrapolate(third, fourth, 1 / TRBDF2_STAGE - 3) for third, fourth in pairs)
        )


def _extrapolate(start: Array, through: Array, fraction: float) -> Array:
    """Extrapolate linearly: `start` at a fraction of 0, and `through` at 1."""
    return np.asarray(start + fraction * (through - start))


def _blend(start: StageData, through: StageData, fraction: float) -> StageData:
    """Interpolate or extrapolate the loads and the fixes alike."""
    return _extrapolate(start[0], through[0], fraction), _extrapolate(
        start[1], through[1], fraction
    )
