"""Whether an answer can be trusted, whichever method gave it.

A small backward error does not show that: a floating body gives one too. So a seeded random load,
the probe, is solved as well. A singular matrix cannot balance it, since its part along a free
motion, of about 1, stays in the residual; nor can one that is singular to rounding. A probe that is
balanced clears the model. Otherwise its answer leads to the weakest motion, which decides.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case import Iteration
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.record import Array
from mefisto.interfaces.system import System
from mefisto.modules.methods.blocks import product
from mefisto.modules.methods.memory import machine_memory
from mefisto.modules.methods.protocol import Solver
from mefisto.modules.methods.refinement import Answer, judged, length, refined

SEED = 1975
BALANCED = 1e-6  # the probe's residual; also the chance that a free motion escapes it
FIRM = 1e-14  # below this firmness, rounding of 1e-16 in the matrix may change a motion by 1%
ACCURACY = 0.01
ACCEPTED = {"direct": 1e-11, "foreign": 1e-8}  # backward errors
TIGHT = 1e-11  # the tolerance of an iterative method's own checks
DIRECT = "Use a direct method: multifrontal, profile or frontal."

SolverFor = Callable[[Iteration], Solver]


@dataclass(frozen=True)
class Outcome:
    x: Array  # (cases, equations)
    residual: float
    iterations: int


class Singular(Exception):
    """A `motion`, by equation, whose `firmness` |K v|/(|K| |v|) is that of rounding."""

    def __init__(self, motion: Array, firmness: float) -> None:
        self.motion, self.firmness = motion, firmness


def trusted(
    numbering: Numbering, system: System, solver_for: SolverFor, iteration: Iteration, rhs: Array
) -> Outcome:
    """Raises `Singular` for a fault of the model, and `NoSolution` for one of the method."""
    solver = solver_for(iteration)
    split = rhs.dtype.kind == "c" and not system.complex
    rows = np.concatenate([rhs.real, rhs.imag]) if split else rhs
    probe = _probe(system)
    if solver.nature == "direct":
        enough = np.append(np.zeros(len(rows)), BALANCED)
        *answers, probed = refined(system, solver, np.vstack([rows, probe]), enough)
        iterations, judge = 0, solver
        weakness = _weakness(system, solver, probed)
        _require_solved(numbering, system, solver, iteration, answers)
    else:
        try:
            x = solver.solve(rhs if solver.nature == "foreign" else rows)
            x = np.concatenate([x.real, x.imag]) if len(x) < len(rows) else x
            answers, iterations = judged(system, x, rows), solver.iterations
            _require_solved(numbering, system, solver, iteration, answers)
        except NoSolution:
            _examined(numbering, system, probe)  # a singular model is the likelier cause
            raise
        tight = dataclasses.replace(iteration, tolerance=min(iteration.tolerance, TIGHT))
        judge, weakness = _cleared(numbering, system, solver_for(tight), probe)
    _require_accurate(system, solver, judge, answers, weakness)
    x = np.array([answer.x for answer in answers])
    x = x[: len(rhs)] + 1j * x[len(rhs) :] if split else x
    return Outcome(x, max(answer.error for answer in answers), iterations)


def _probe(system: System) -> Array:
    """Of unit variance, once scaled."""
    probe = np.random.default_rng(SEED).uniform(-(3**0.5), 3**0.5, system.equations)
    probe /= system.scale
    return probe.astype(system.blocks[0].values.dtype, copy=False)


def _weakness(system: System, solver: Solver, probed: Answer) -> float:
    """How much the scaled inverse may magnify, from a direct solver's answer to the probe."""
    growth = length(probed.x / system.scale)
    if probed.missed <= BALANCED:
        return 100 * growth  # the probe's part along the weakest motion is seldom under 1/100
    motion, firmness, magnified = _weakest_motion(system, solver, probed.x)
    if firmness < FIRM:
        raise Singular(motion, firmness)
    if not probed.missed < 0.1 or probed.error > ACCEPTED["direct"]:
        raise NoSolution(
            "the model is singular or nearly so: a trial load could not be balanced. Check its "
            "supports, and its materials for values that differ by many orders of magnitude."
        )
    return 10 * max(magnified, growth)


def _weakest_motion(system: System, solver: Solver, start: Array) -> tuple[Array, float, float]:
    """By inverse iteration: that motion, its firmness, and the inverse's magnification of it."""
    scale = system.scale
    motion = start / length(start / scale)
    for transpose in (False,) if system.symmetric else (True, False):
        (motion,) = solver.solve((motion.conj() / scale**2)[None], transpose)
        magnified = length(motion / scale)
        motion /= magnified
    best, least = motion, np.inf
    for _ in range(8):
        sums, sizes = product(system.blocks, system.symmetric, motion[None])
        whole = max(length(sizes[0] * scale), length(motion / scale))
        firmness = length(sums[0] * scale) / whole
        gaining = firmness < least / 2
        if firmness < least:
            best, least = motion, firmness
        if not gaining or firmness < FIRM / 20:
            break
        # A replaced pivot holds a free motion a little. Take off all that the factor accounts for.
        motion = motion - solver.solve(sums)[0]
        motion /= length(motion / scale)
    return best, float(least), magnified


def _cleared(
    numbering: Numbering, system: System, solver: Solver, probe: Array
) -> tuple[Solver, float]:
    """A solver that can be relied on to measure errors, and the weakness that it found."""
    x, residual, missed = np.zeros_like(probe), probe, np.inf
    for _ in range(4):
        try:
            x = x + solver.solve(residual[None])[0]
        except NoSolution:
            break
        (answer,) = judged(system, x[None], probe[None])
        if answer.missed <= BALANCED:
            return solver, 100 * length(x / system.scale)
        if not answer.missed < missed / 10:
            break
        residual, missed = answer.residual, answer.missed
    examined = _examined(numbering, system, probe)
    if examined is None:
        raise NoSolution(
            f"the method {system.method} could not balance a trial load, so a part may be free to "
            "move. Check the supports, or try the model on a coarser mesh with multifrontal."
        )
    return examined


def _examined(numbering: Numbering, system: System, probe: Array) -> tuple[Solver, float] | None:
    """Judge the model with the default method, if that fits. It never gives the answer."""
    from mefisto.modules.stages.solve.reordering import Reordered

    solver = Reordered.of(numbering, system, machine_memory() / 2)
    if solver is None:
        return None
    (probed,) = refined(system, solver, probe[None], np.array([BALANCED]))
    return solver, _weakness(system, solver, probed)


def _require_solved(
    numbering: Numbering,
    system: System,
    solver: Solver,
    iteration: Iteration,
    answers: list[Answer],
) -> None:
    worst = max(answers, key=lambda answer: answer.error)
    if worst.error <= ACCEPTED.get(solver.nature, iteration.tolerance):
        return
    if solver.nature == "iterative":
        raise NoSolution(
            f"the method {system.method} did not converge: after {solver.iterations} iterations "
            f"the residual is {worst.error:.1e}, and the tolerance {iteration.tolerance:g}. "
            f"{DIRECT} Or raise solver.iterations."
        )
    if not np.isfinite(worst.x).all():
        raise NoSolution(
            "the solution is not finite. If the loads or the materials are of extreme size, "
            "use other units."
        )
    place = numbering.describe(int(np.argmax(np.abs(worst.residual) * system.scale)))
    other = "profile" if system.method == "multifrontal" else "multifrontal"
    raise NoSolution(
        f"the solver's answer does not satisfy the equations: its backward error is "
        f"{worst.error:.1e}, and is greatest for {place}. Try the method {other}."
    )


def _require_accurate(
    system: System, solver: Solver, judge: Solver, answers: list[Answer], weakness: float
) -> None:
    """Where a bound leaves doubt, the error is measured: it is the answer to the residual."""
    for answer in answers:
        if weakness * answer.missed <= ACCURACY / 10 * length(answer.x / system.scale):
            continue
        if judge.nature == "direct":
            correction = refined(system, judge, answer.residual[None])[0].x
        else:
            correction = judge.solve(answer.residual[None])[0]
        error = length(correction / system.scale) / length((answer.x + correction) / system.scale)
        if error <= ACCURACY:
            continue
        if solver.nature == "iterative":
            raise NoSolution(
                f"the method {system.method} met its tolerance, but has not converged: its answer "
                f"is about {error:.0%} off. {DIRECT} Or lower solver.tolerance."
            )
        raise NoSolution(
            f"rounding has changed the answer by about {error:.0%}. Look for a part that is very "
            "slender, barely held, or far stiffer than what holds it."
        )
