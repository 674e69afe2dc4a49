"""Detect a singular matrix: find its weakest motion, and whether rounding leaves it stiffness.

The firmness of a motion v is |K v|/(|K| |v|), scaled. It is at most 1, and is about 1e-16 if v is
free. Rounding in the matrix changes a motion of firmness f by 1e-16/f at worst.
"""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.checks.iterative_refinement import Iterate, norm
from mefisto.modules.solvers.protocol import Solver

BALANCED = 1e-6  # the probe's residual; also the chance that a free motion escapes it
ACCURACY = 0.01
ROUNDOFF = 1e-16  # about the most that one operation errs by
FIRM = ROUNDOFF / ACCURACY
FREE = 1e-15  # free motions have been seen up to half of this
MAX_POLISHES = 6


class Singular(Exception):
    """The matrix is singular: it has a `motion`, by equation, whose `firmness` is only rounding."""

    def __init__(self, motion: Array, firmness: float) -> None:
        self.motion, self.firmness = motion, firmness


class Undetermined(NoSolution):
    """A singular model, in the user's terms.

    `place` names the unknown that moves most. `diagnosis` says what is free and how to hold it, or
    is empty if the motion is of no simple kind.
    """

    def __init__(self, message: str, place: str = "", diagnosis: str = "") -> None:
        super().__init__(message)
        self.place, self.diagnosis = place, diagnosis

    def reword(self, message: str) -> NoSolution:
        """Make the error that gives an analysis's own message, and then the diagnosis."""
        return NoSolution(f"{message} Here, {self.diagnosis}" if self.diagnosis else message)


def estimate_inverse_norm(system: System, solver: Solver, probed: Iterate) -> float:
    """Estimate the norm of the scaled inverse, from a direct solver's answer to the probe.

    Raises `Singular` if a motion is free, and `NoSolution` if the probe stays unbalanced.
    """
    growth = norm(probed.x / system.scale)
    if probed.residual_norm <= BALANCED:
        return 100 * growth  # the probe's part along the weakest motion is seldom under 1/100
    motion, magnified = _iterate_inverse(system, solver, probed.x)
    motion, firmness = _polish_motion(
        system, solver, motion, MAX_POLISHES if probed.residual_norm > 1e-3 else 0
    )
    if firmness < FREE or (
        firmness < FIRM and not _measure_spurious_energy(system, motion) < ACCURACY
    ):
        raise _purify_motion(system, solver, motion, firmness)
    if not probed.residual_norm < 0.1:
        if firmness < 1e-10:
            raise Singular(motion, firmness)
        raise NoSolution(
            "the model is singular or nearly so: a trial load could not be balanced. Check that "
            "its terms and its conditions determine every unknown."
        )
    return 10 * max(magnified, growth)


def require_more_than_penalties(
    numbering: Numbering, system: System, penalties: Sequence[Blocks], solver: Solver, probe: Array
) -> None:
    """Refuse a pressure that only the penalties determine.

    A wall that yields a little gives an undetermined pressure a value, and a wrong one.
    """
    motion = probe * system.scale**2
    for _ in range(3):
        motion = _iterate_inverse(system, solver, motion)[0]
    penalty_energy, total_energy = (
        abs(np.sum(motion * multiply_with_magnitudes(blocks, system.symmetric, motion[None])[0]))
        for blocks in (penalties, system.blocks)
    )
    peak = int(np.argmax(np.abs(motion / system.scale)))
    if system.hollow[peak] and penalty_energy > ACCURACY * total_energy:
        raise NoSolution(
            f"{numbering.describe(peak)} is undetermined but for what the penalties let through. "
            'Set solver.constraints = "eliminate", which also tells an unstable pair of elements.'
        )


def _purify_motion(system: System, solver: Solver, motion: Array, firmness: float) -> Singular:
    """Rid a motion of others that are nearly as weak, so that its kind can be told."""
    for _ in range(3):
        purer = _polish_motion(
            system, solver, _iterate_inverse(system, solver, motion)[0], MAX_POLISHES
        )
        if not purer[1] <= max(firmness, FREE):
            break
        motion, firmness = purer
    return Singular(motion, firmness)


def _iterate_inverse(system: System, solver: Solver, start: Array) -> tuple[Array, float]:
    """Take a step of inverse iteration; return the motion, and how much it was magnified."""
    scale = system.scale
    motion = start / norm(start / scale)
    for transpose in (False,) if system.symmetric else (True, False):
        (motion,) = solver.solve((motion.conj() / scale**2)[None], transpose)
        magnified = norm(motion / scale)
        motion /= magnified
    return motion, magnified


def _polish_motion(
    system: System, solver: Solver, motion: Array, steps: int
) -> tuple[Array, float]:
    """Bring a motion nearer to a null vector, and return it with its firmness.

    A replaced pivot holds a free motion a little: take off all that the factor accounts for.
    """
    best, least = motion, np.inf
    for step in range(steps + 1):
        sums, sizes = multiply_with_magnitudes(system.blocks, system.symmetric, motion[None])
        firmness = norm(sums[0] * system.scale) / max(norm(sizes[0] * system.scale), 1)
        if firmness < 0.8 * least:
            best, least = motion, firmness
        if least < FREE / 2 or step == steps:
            break
        motion = motion - solver.solve(sums)[0]
        motion /= norm(motion / system.scale)
    return best, float(least)


def _measure_spurious_energy(system: System, motion: Array) -> float:
    """Measure the share of a motion's energy that may be rounding, block by block.

    Steel that rides on a gel has no energy but rounding, which mostly cancels between its cells,
    while the gel's energy is sure. In a slender strip no cell's is.
    """
    if not system.symmetric or system.complex:
        return np.inf
    padded = np.append(motion, 0).astype(np.longdouble)
    sure = doubt = rounding = 0.0
    for group in system.blocks:
        block_motion = padded[group.equations.T]
        energy, size = np.zeros((2, len(group.equations)), np.longdouble)
        for entry, (i, j) in enumerate(zip(*np.tril_indices(len(block_motion)), strict=True)):
            term = (1 if i == j else 2) * group.values[:, entry] * block_motion[i] * block_motion[j]
            energy += term
            size += np.abs(term)
        firm = np.abs(energy) > FIRM * size
        sure += float(energy[firm].sum())
        doubt += float(energy[~firm].sum())
        rounding += ROUNDOFF * float(size[firm].sum())
    return (abs(doubt) + rounding) / abs(sure) if sure else np.inf
