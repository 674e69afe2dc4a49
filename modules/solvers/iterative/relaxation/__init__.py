"""Successive over-relaxation on Morse storage."""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.linalg.morse import Morse, assemble
from mefisto.modules.linalg.out_of_core import entry_bytes
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.solvers.iterative.relaxation.omega import OmegaSearch
from mefisto.modules.solvers.iterative.stopping import dot, make_stopping_test, require_diagonal
from mefisto.modules.solvers.protocol import SolverKind

__all__ = ["assemble", "factorise", "prepare", "solver"]

DIVERGED = 1e30  # times the first residual


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Lay out the Morse storage, and forecast the cost of a sweep."""
    morse, equations = Morse.from_pattern(numbering.pattern), numbering.equations
    half, size = len(morse.rows), entry_bytes(storage)
    return Plan(
        "relaxation",
        storage.symmetric,
        storage.complex,
        entries=half if storage.symmetric else 2 * half - equations,
        memory=(size + 4) * half + 10 * size * equations,
        operations=(16.0 if storage.complex else 4.0) * half,
        arrays=morse.arrays(),
    )


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Check the diagonal. There is nothing to factorise."""
    morse = Morse.from_plan(plan, system.equations)
    require_diagonal("relaxation", numbering, system, morse.values(system)[0, morse.diagonal])
    return Factor("relaxation", plan.entries)


@dataclass
class Relaxation:
    """The successive over-relaxation (SOR) solver of one system."""

    system: System
    morse: Morse
    iteration: Iteration
    nature: SolverKind = "iterative"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve K x = b, or Kᵀ x = b, for each row b of `rhs` in turn."""
        values = self.morse.values(self.system)
        upper, lower = (values[-1], values[0]) if transpose else (values[0], values[-1])
        with np.errstate(all="ignore"):
            results = [self._relax(upper, lower, load) for load in rhs]
        self.iterations = max(sweeps for _, sweeps in results)
        return np.array([x for x, _ in results])

    def _relax(self, upper: Array, lower: Array, load: Array) -> tuple[Array, int]:
        """Sweep from zero on one load, tuning ω unless it is given; return x and the sweeps."""
        morse, scale, given_omega = self.morse, self.system.scale, self.iteration.omega
        diagonal = upper[morse.diagonal]
        test = make_stopping_test(self.system, diagonal, load, self.iteration.tolerance)
        limit = self.iteration.iterations or 20_000 + 100 * math.isqrt(len(load))
        search = OmegaSearch(definite=self.system.symmetric and not self.system.complex)
        inverse, sign = 1 / diagonal, np.sign(diagonal).conj()
        x, ahead, residual, sweeps = np.zeros_like(load), np.zeros_like(load), load, 0
        while sweeps < limit and not test.is_met(x, residual):
            before, omega = x.copy(), given_omega or search.omega
            count = min(max(sweeps // 20, 5), 50, limit - sweeps)
            for _ in range(count):
                _sweep(morse.diagonal, morse.rows, upper, lower, inverse, load, omega, x, ahead)
            sweeps += count
            residual = load - morse.multiply(upper, lower, x)
            relative_residual = float((np.abs(residual) * scale).max() / test.load.max())
            if not given_omega and search.back_off(relative_residual):
                x, ahead, residual = np.zeros_like(load), np.zeros_like(load), load
                continue
            if not relative_residual < DIVERGED:
                return before, sweeps
            step = x - before
            weight = dot(step, np.abs(diagonal) * step)
            if not weight:
                break
            search.learn(dot(step, sign * morse.multiply(upper, lower, step)) / weight)
            if not given_omega and not self.iteration.iterations and search.is_hopeless(limit):
                break
        return x, sweeps


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> Relaxation:
    """Make the over-relaxation solver of a system."""
    return Relaxation(system, Morse.from_plan(plan, system.equations), iteration)


@compiled
def _sweep(
    diagonal: Array,
    rows: Array,
    upper: Array,
    lower: Array,
    inverse: Array,
    load: Array,
    omega: float,
    x: Array,
    ahead: Array,
) -> None:
    """Make one sweep of over-relaxation on x, in place.

    `ahead` is the upper triangle times x. Each sweep gathers it, by columns, for the next.
    """
    start = 0
    for column in range(len(diagonal)):
        end, rest = diagonal[column], load[column] - ahead[column]
        for entry in range(start, end):
            rest -= lower[entry] * x[np.uint32(rows[entry])]
        x[column] = new = x[column] + omega * (rest * inverse[column] - x[column])
        ahead[column] = 0
        for entry in range(start, end):
            ahead[np.uint32(rows[entry])] += upper[entry] * new
        start = end + 1
