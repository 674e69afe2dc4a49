"""The factors of K − σ M: which σ to search about, and how many eigenvalues lie below one.

By Sylvester's law, K − σ M has a negative pivot for each eigenvalue below σ, beyond those that its
multipliers and pressures always give it. So a second factorisation tells whether any was missed.
"""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.matrices import Role
from mefisto.interfaces.numbering import ORDINARY
from mefisto.modules.analysis.discrete_model import Dynamics, Factorised
from mefisto.modules.analysis.eigen.eigenpairs import Pairs, signed_root
from mefisto.modules.solvers.checks.singularity import Singular
from mefisto.modules.solvers.checks.verification import trusted

BELOW_ZERO = 1e-12  # of the typical eigenvalue: the least shift that holds a free body
INFINITE = 1e8  # of the highest: what lies above is a constraint, and no mode
APART = 1e-6  # eigenvalues that are nearer than this stand for one another


@dataclass(frozen=True)
class Shifts:
    dynamics: Dynamics
    role: Role  # of the matrix that stands for M
    typical: float  # of the eigenvalues that the unknowns have, each with all the others held
    highest: float  # of those

    def at(self, shift: float) -> Factorised:
        return self.dynamics.factorised({"stiffness": 1, self.role: -shift})

    def below(self, shift: float) -> int:
        return self.at(shift).factor.negative or 0

    def below_all(self) -> tuple[float, Factorised, int]:
        """A shift under every eigenvalue, its factor, and the negative pivots that remain there."""
        shift, floor = -BELOW_ZERO * self.typical, None
        while -shift < INFINITE * self.highest:
            shifted = self.at(shift)
            negative, hollow = shifted.factor.negative or 0, shifted.system.hollow
            if floor is None:
                floor = int(np.count_nonzero(hollow | (self.dynamics.numbering.role != ORDINARY)))
                if negative != floor:
                    floor = min(negative, self.below(-1e4 * self.highest))
            if negative <= floor and (hollow.any() or not shifted.factor.perturbed):
                self._require_determined(shifted)
                return shift, shifted, negative
            shift *= 30
        raise _massless()

    def _require_determined(self, shifted: Factorised) -> None:
        """A replaced pivot may hide a motion that has neither stiffness nor mass."""
        if shifted.factor.perturbed:
            stiffened = self.at(-self.typical)
            nothing = np.zeros((1, stiffened.system.equations))
            numbering, iteration = self.dynamics.numbering, self.dynamics.iteration
            try:
                with np.errstate(all="ignore"):
                    trusted(numbering, stiffened.system, stiffened.solver, iteration, nothing)
            except Singular:
                raise _massless() from None

    def near(self, omega: float) -> tuple[float, Factorised, int]:
        """A little off, since the frequency asked for is often one of the model's own."""
        shift = omega**2 * (1 - 1e-3 / np.pi) - BELOW_ZERO * self.typical
        shifted = self.at(shift)
        self._require_determined(shifted)
        return shift, shifted, 0

    def missed(
        self,
        pairs: Pairs,
        chosen: Array,
        near: float | None,
        shift: float,
        floor: int,
        in_vain: bool,
    ) -> int:
        """How many eigenvalues were not found, and are clearly nearer than the farthest chosen.

        `in_vain`: a search for those of the last count found none, which puts that count in doubt.
        """
        values = pairs.eigenvalues
        low, high = -np.inf, float(values[chosen].max())
        if near:
            reach = abs(signed_root(values[chosen]) - near).max()
            low, high = (near - reach) * abs(near - reach), (near + reach) ** 2
        margins = APART * abs(values) + 20 * pairs.rounding
        for widening in (1, 30, 1000):  # pivots may mislead beside an eigenvalue
            gaps = widening * margins
            top, bottom = _clear_of(high, values, gaps), -_clear_of(-low, -values, gaps)
            if top <= (bottom if near else shift):
                return 0
            inside = self.below(top) - (self.below(bottom) if near else floor)
            missed = inside - np.count_nonzero((bottom < values) & (values < top))
            if missed == 0 or (missed > 0 and not in_vain):
                break
        return int(missed)


def _clear_of(bound: float, values: Array, gaps: Array) -> float:
    """The highest number that is within no value's gap, from `bound` down."""
    for index in np.argsort(gaps - values):
        if values[index] - gaps[index] < bound <= values[index] + gaps[index]:
            bound = float(values[index] - gaps[index])
    return bound


def _massless() -> NoSolution:
    return NoSolution(
        "a part of the model can move with neither stiffness nor mass, so it has no frequency. "
        "Fix that part, or give it a mass."
    )
