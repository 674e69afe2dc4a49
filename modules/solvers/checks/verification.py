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

from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.numbering import ORDINARY, WIDE_MULTIPLIER, Numbering
from mefisto.interfaces.system import Blocks, System
from mefisto.modules.constraints.constraint_blocks import PENALTY
from mefisto.modules.runtime.memory import machine_memory
from mefisto.modules.solvers.checks.iterative_refinement import Answer, judged, length, refined
from mefisto.modules.solvers.checks.probe import probe_of
from mefisto.modules.solvers.checks.singularity import (
    ACCURACY,
    BALANCED,
    require_more_than_penalties,
    weakness_of,
)
from mefisto.modules.solvers.iterative.stopping import DIRECT
from mefisto.modules.solvers.protocol import Solver

ACCEPTED = {"direct": 1e-11, "foreign": 1e-8}  # backward errors
TIGHT = 1e-11  # the tolerance of an iterative method's own checks

SolverFor = Callable[[Iteration], Solver]
Cleared = tuple[Solver, float]  # what measures errors, and the weakness that it found


@dataclass(frozen=True)
class Outcome:
    x: Array  # (cases, equations)
    residual: float
    iterations: int
    cleared: Cleared | None = None


def trusted(
    numbering: Numbering,
    system: System,
    solver_for: SolverFor,
    iteration: Iteration,
    rhs: Array,
    cleared: Cleared | None = None,
) -> Outcome:
    """Raises `Singular` for a fault of the model, and `NoSolution` for one of the method.

    `cleared`, from an earlier outcome of the same system, saves an iterative solve of the probe.
    """
    solver = solver_for(iteration)
    rows = _rows(system, rhs)
    probe = probe_of(system)
    if solver.nature == "direct":
        enough = np.append(np.zeros(len(rows)), BALANCED)
        *answers, probed = refined(system, solver, np.vstack([rows, probe]), enough)
        iterations, judge = 0, solver
        weakness = weakness_of(system, solver, probed)
        _require_solved(numbering, system, solver, iteration, answers)
    else:
        try:
            answers, iterations = _unrefined(system, solver, rhs), solver.iterations
            _require_solved(numbering, system, solver, iteration, answers)
        except NoSolution:
            _examined(numbering, system, probe)  # a singular model is the likelier cause
            raise
        tight = dataclasses.replace(iteration, tolerance=min(iteration.tolerance, TIGHT))
        judge, weakness = cleared = cleared or _cleared(numbering, system, solver_for(tight), probe)
    penalties = _penalties(numbering, system)
    if penalties and system.hollow[numbering.role == ORDINARY].any():
        require_more_than_penalties(numbering, system, penalties, judge, probe)
    _require_accurate(system, solver, judge, answers, weakness, _units(system, penalties))
    return dataclasses.replace(_outcome(answers, len(rhs), iterations), cleared=cleared)


def again(
    numbering: Numbering, system: System, solver: Solver, iteration: Iteration, rhs: Array
) -> Outcome:
    """Further answers of a system that `trusted` has cleared. Each is checked against it."""
    if solver.nature == "direct":
        answers = refined(system, solver, _rows(system, rhs))
    else:
        answers = _unrefined(system, solver, rhs)
    _require_solved(numbering, system, solver, iteration, answers)
    return _outcome(answers, len(rhs), solver.iterations)


def _rows(system: System, rhs: Array) -> Array:
    """A real system takes the two parts of a complex load one by one."""
    split = rhs.dtype.kind == "c" and not system.complex
    return np.concatenate([rhs.real, rhs.imag]) if split else rhs


def _unrefined(system: System, solver: Solver, rhs: Array) -> list[Answer]:
    rows = _rows(system, rhs)
    x = solver.solve(rhs if solver.nature == "foreign" else rows)
    return judged(system, np.concatenate([x.real, x.imag]) if len(x) < len(rows) else x, rows)


def _outcome(answers: list[Answer], cases: int, iterations: int) -> Outcome:
    x = np.array([answer.x for answer in answers])
    x = x[:cases] + 1j * x[cases:] if len(x) > cases else x
    return Outcome(x, max(answer.error for answer in answers), iterations)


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
    from mefisto.modules.solvers.checks.reference_solver import Reordered

    solver = Reordered.of(numbering, system, machine_memory() / 2)
    if solver is None:
        return None
    (probed,) = refined(system, solver, probe[None], np.array([BALANCED]))
    return solver, weakness_of(system, solver, probed)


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
        has_stalled = solver.iterations < getattr(solver, "limit", 0)
        raise NoSolution(
            f"the method {system.method} did not converge: after {solver.iterations} iterations "
            f"the residual is {worst.error:.1e}, and the tolerance {iteration.tolerance:g}. "
            f"{DIRECT}{'' if has_stalled else ' Or raise solver.iterations.'}"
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


def _penalties(numbering: Numbering, system: System) -> tuple[Blocks, ...]:
    """They come after the cells' blocks, and before those of the wide rows."""
    end = len(system.blocks) - int(numbering.role[-1] == WIDE_MULTIPLIER)
    return system.blocks[len(numbering.rim) : end] if numbering.constraints == "penalty" else ()


def _units(system: System, penalties: tuple[Blocks, ...]) -> Array:
    """The scale without the penalties, which would let the fixed values outweigh all the rest."""
    units = system.scale.copy() if penalties else system.scale
    for group in penalties:
        bound = group.equations[group.equations >= 0]
        units[bound] = system.scale[bound] * PENALTY**0.5
    return units


def _require_accurate(
    system: System,
    solver: Solver,
    judge: Solver,
    answers: list[Answer],
    weakness: float,
    units: Array,
) -> None:
    """Where a bound leaves doubt, the error is measured: it is the answer to the residual."""
    for answer in answers:
        if weakness * answer.missed <= ACCURACY / 10 * length(answer.x / units):
            continue
        if judge.nature == "direct":
            correction = refined(system, judge, answer.residual[None])[0].x
        else:
            correction = judge.solve(answer.residual[None])[0]
        error = length(correction / units) / length((answer.x + correction) / units)
        if error <= ACCURACY / 2:  # the correction has errors of its own
            continue
        if solver.nature == "iterative":
            raise NoSolution(
                f"the method {system.method} met its tolerance, but has not converged: its answer "
                f"is about {error:.1%} off. {DIRECT} Or lower solver.tolerance."
            )
        raise NoSolution(
            f"rounding has changed the answer by about {error:.1%}. Look for a part that is very "
            "slender, barely held, or far stiffer than what holds it."
        )
