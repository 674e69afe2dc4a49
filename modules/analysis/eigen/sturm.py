"""Sturm counts from the factors of K − σ M, and the choice of the shift σ.

By Sylvester's law of inertia, K − σ M has a negative pivot for each eigenvalue below σ, beyond
those that its multipliers and pressures always give it. So a second factorisation tells whether any
was missed.
"""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.matrices import Role
from mefisto.interfaces.numbering import ORDINARY
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.eigen.eigenpairs import Eigenpairs, signed_root
from mefisto.modules.solvers.checks.singularity import Undetermined
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver

BELOW_ZERO = 1e-12  # of the typical eigenvalue: the least shift that holds a free body
INFINITE = 1e8  # of the highest: what lies above is a constraint, and no mode
APART = 1e-6  # eigenvalues that are nearer than this stand for one another
MASSLESS = (
    "a part of the model can move with neither stiffness nor mass, so it has no frequency. "
    "Fix that part, or give it a mass."
)


@dataclass(frozen=True)
class ShiftedPencil:
    """The pencil K − σ M, which chooses shifts and counts eigenvalues by its pivots."""

    dynamics: DiscreteModel
    role: Role  # of the matrix that stands for M
    typical: float  # of the eigenvalues that the unknowns have, each with all the others held
    highest: float  # of those

    def factorise_at(self, shift: float) -> ConstrainedSolver:
        """Factorise K − σ M for this shift."""
        return self.dynamics.build_solver({"stiffness": 1, self.role: -shift})

    def sturm_count(self, shift: float) -> int:
        """Count the negative pivots of K − σ M for this shift (the Sturm count)."""
        return self.factorise_at(shift).factor.negative or 0

    def shift_below_all(self) -> tuple[float, ConstrainedSolver, int]:
        """Find a shift under every eigenvalue; return it, its solver and its negative pivots."""
        shift, floor = -BELOW_ZERO * self.typical, None
        while -shift < INFINITE * self.highest:
            shifted = self.factorise_at(shift)
            negative, zero_diagonal = shifted.factor.negative or 0, shifted.system.hollow
            if floor is None:
                floor = int(
                    np.count_nonzero(zero_diagonal | (self.dynamics.numbering.role != ORDINARY))
                )
                if negative != floor:
                    floor = min(negative, self.sturm_count(-1e4 * self.highest))
            if negative <= floor and (zero_diagonal.any() or not shifted.factor.perturbed):
                self._require_determined(shifted)
                return shift, shifted, negative
            shift *= 30
        self._require_stiffness_or_mass()
        raise NoSolution(MASSLESS)

    def _require_determined(self, shifted: ConstrainedSolver) -> None:
        """Refuse an unstable pair, and a massless free motion, which a perturbed pivot may hide."""
        if shifted.factor.perturbed:
            self._require_stiffness_or_mass()
        shifted.require_stable_pair()

    def _require_stiffness_or_mass(self) -> None:
        """Refuse a motion with neither stiffness nor mass, and describe it."""
        try:
            self.factorise_at(-self.typical).require_regular()
        except Undetermined as error:
            raise error.reword(MASSLESS) from None

    def shift_near(self, omega: float) -> tuple[float, ConstrainedSolver, int]:
        """Choose a shift beside ω²; return it, its solver and 0, in the form of `shift_below_all`.

        It is a little off, since the frequency asked for is often one of the model's own.
        """
        shift = omega**2 * (1 - 1e-3 / np.pi) - BELOW_ZERO * self.typical
        shifted = self.factorise_at(shift)
        self._require_determined(shifted)
        return shift, shifted, 0

    def count_missed(
        self,
        pairs: Eigenpairs,
        chosen: Array,
        near: float | None,
        shift: float,
        floor: int,
        in_vain: bool,
    ) -> int:
        """Count the eigenvalues not found that are clearly nearer than the farthest chosen.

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
            top, bottom = (
                _lower_past_gaps(high, values, gaps),
                -_lower_past_gaps(-low, -values, gaps),
            )
            if top <= (bottom if near else shift):
                return 0
            inside = self.sturm_count(top) - (self.sturm_count(bottom) if near else floor)
            missed = inside - np.count_nonzero((bottom < values) & (values < top))
            if missed == 0 or (missed > 0 and not in_vain):
                break
        return int(missed)


def _lower_past_gaps(bound: float, values: Array, gaps: Array) -> float:
    """Return the highest number, from `bound` down, that is within no value's gap."""
    for index in np.argsort(gaps - values):
        if values[index] - gaps[index] < bound <= values[index] + gaps[index]:
            bound = float(values[index] - gaps[index])
    return bound
