"""What the iterative methods share: the systems that suit them, and when they may stop."""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.system import System
from mefisto.modules.constraints.constraint_blocks import PENALTY

USE_DIRECT = "Use a direct method: multifrontal, profile or frontal."
BALANCE = 1e-4  # the part of the load that may be left unbalanced, whatever the tolerance
ROUNDING = 4e-15  # a backward error that further steps cannot be expected to lower


def require_real_symmetric(method: str, storage: Storage) -> None:
    """Raise `NoSolution` for a complex or unsymmetric system."""
    if storage.complex or not storage.symmetric:
        raise NoSolution(
            f"the method {method} needs a real symmetric system, and this one is "
            f"{'complex' if storage.complex else 'unsymmetric'}. {USE_DIRECT}"
        )


def require_diagonal(method: str, numbering: Numbering, system: System, diagonal: Array) -> None:
    """Raise `NoSolution` for multipliers, or a diagonal that has a zero or both signs.

    Both pcg and relaxation divide by the diagonal, and neither converges on a saddle point.
    """
    unsuited = f"the method {method} does not suit this system"
    if numbering.constraints == "lagrange" and numbering.role.any():
        raise NoSolution(
            f"{unsuited}, which Lagrange multipliers make indefinite. {USE_DIRECT} "
            'Or set solver.constraints = "eliminate".'
        )
    empty = system.hollow | (np.abs(diagonal) * system.scale**2 < ROUNDING)
    if empty.any():
        place = numbering.describe(int(empty.argmax()))
        raise NoSolution(f"{unsuited}: there is a zero on its diagonal, for {place}. {USE_DIRECT}")
    if system.symmetric and not system.complex and diagonal.min() < 0 < diagonal.max():
        place = numbering.describe(int(diagonal.argmin()))
        raise NoSolution(f"{unsuited}: it is indefinite, and negative for {place}. {USE_DIRECT}")


def dot(left: Array, right: Array) -> float:
    """Compute the real part of leftᴴ right; not by BLAS, whose sum depends on its threads."""
    return float(np.einsum("i,i", left.view(float), right.view(float)))


@dataclass(frozen=True)
class StoppingTest:
    """The test that stops an iteration: a small backward error, and a balanced load.

    A backward error within the tolerance is not enough where stiffnesses differ widely: the
    forces inside a stiff part dwarf a load that is still far from balanced.
    """

    scale: Array
    stiffness: Array  # the size of the diagonal, times the scale
    load: Array  # the size of the right-hand side, times the scale
    tolerance: float
    balance: float

    def is_met(self, x: Array, residual: Array) -> bool:
        """Tell whether an iterate with this residual is good enough."""
        scaled = np.abs(residual) * self.scale
        worst, largest_term = scaled.max(), (self.stiffness * np.abs(x) + self.load).max()
        if worst > self.tolerance * largest_term:
            return False
        unbalanced = math.sqrt(dot(scaled, scaled))
        balanced = unbalanced <= self.balance * math.sqrt(dot(self.load, self.load))
        return bool(balanced or worst <= ROUNDING * largest_term)


def make_stopping_test(
    system: System, diagonal: Array, rhs: Array, tolerance: float
) -> StoppingTest:
    """Make the stopping test for one right-hand side of a system."""
    scale = system.scale
    return StoppingTest(
        scale,
        np.abs(diagonal) * scale,
        np.abs(rhs) * scale,
        *stopping_tolerances(system, tolerance),
    )


def stopping_tolerances(system: System, tolerance: float) -> tuple[float, float]:
    """Return the tolerance and the balance of a stopping test.

    Once scaled, a penalty's forces are √PENALTY times the model's: they allow for that.
    """
    stricter = PENALTY**-0.5 if system.springs.size else 1.0
    return max(stricter * tolerance, min(tolerance, ROUNDING)), stricter * BALANCE
