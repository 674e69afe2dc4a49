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
from mefisto.modules.solvers.checks.iterative_refinement import (
    Iterate,
    backward_errors,
    norm,
    solve_refined,
)
from mefisto.modules.solvers.checks.singularity import (
    ACCURACY,
    BALANCED,
    estimate_inverse_norm,
    require_more_than_penalties,
)
from mefisto.modules.solvers.iterative.stopping import USE_DIRECT
from mefisto.modules.solvers.protocol import Solver

MAX_BACKWARD_ERROR = {"direct": 1e-11, "foreign": 1e-8}  # backward errors
CHECK_TOLERANCE = 1e-11  # the tolerance of an iterative method's own checks

SolverFor = Callable[[Iteration], Solver]
Clearance = tuple[Solver, float]  # what measures errors, and the norm of the inverse


@dataclass(frozen=True)
class VerifiedSolution:
    """A checked solution, with its worst backward error as `residual`."""

    x: Array  # (cases, equations)
    residual: float
    iterations: int
    cleared: Clearance | None = None


def solve_verified(
    numbering: Numbering,
    system: System,
    solver_for: SolverFor,
    iteration: Iteration,
    rhs: Array,
    probe: Array,
    cleared: Clearance | None = None,
) -> VerifiedSolution:
    """Solve for each row of `rhs`, and check that the system is regular and the answer accurate.

    Raises `Singular` for a fault of the model, and `NoSolution` for one of the method. `cleared`,
    from an earlier solution of the same system, saves the tests of the matrix.
    """
    solver = solver_for(iteration)
    rows = _split_complex_loads(system, rhs)
    is_new = cleared is None
    if solver.nature == "direct":
        if cleared:
            answers = solve_refined(system, solver, rows)
        else:
            enough = np.array([0.0] * len(rows) + [BALANCED])
            *answers, probed = solve_refined(system, solver, np.vstack([rows, probe]), enough)
            cleared = solver, estimate_inverse_norm(system, solver, probed)
        iterations = 0
        _require_solved(numbering, system, solver, iteration, answers)
    else:
        try:
            answers, iterations = _solve_unrefined(system, solver, rhs), solver.iterations
            _require_solved(numbering, system, solver, iteration, answers)
        except NoSolution:
            _examine_by_reference(numbering, system, probe)  # the likelier cause is a singularity
            raise
        tight = dataclasses.replace(iteration, tolerance=min(iteration.tolerance, CHECK_TOLERANCE))
        cleared = cleared or _prove_nonsingular(numbering, system, solver_for(tight), probe)
    judge, inverse_norm = cleared
    penalties = _select_penalty_blocks(numbering, system)
    if is_new and penalties and system.hollow[numbering.role == ORDINARY].any():
        require_more_than_penalties(numbering, system, penalties, judge, probe)
    _require_accurate(
        system, solver, judge, answers, inverse_norm, _scale_without_penalties(system, penalties)
    )
    return _collect_solution(answers, len(rhs), iterations, cleared)


def solve_again(
    numbering: Numbering, system: System, solver: Solver, iteration: Iteration, rhs: Array
) -> VerifiedSolution:
    """Solve a system that `solve_verified` has passed for more loads, checking backward errors."""
    if solver.nature == "direct":
        answers = solve_refined(system, solver, _split_complex_loads(system, rhs))
    else:
        answers = _solve_unrefined(system, solver, rhs)
    _require_solved(numbering, system, solver, iteration, answers)
    return _collect_solution(answers, len(rhs), solver.iterations)


def _split_complex_loads(system: System, rhs: Array) -> Array:
    """Stack the real and then the imaginary parts of complex loads, if the system is real."""
    split = rhs.dtype.kind == "c" and not system.complex
    return np.concatenate([rhs.real, rhs.imag]) if split else rhs


def _solve_unrefined(system: System, solver: Solver, rhs: Array) -> list[Iterate]:
    """Solve with an iterative or external solver, and compute the backward errors."""
    rows = _split_complex_loads(system, rhs)
    x = solver.solve(rhs if solver.nature == "foreign" else rows)
    return backward_errors(
        system, np.concatenate([x.real, x.imag]) if len(x) < len(rows) else x, rows
    )


def _collect_solution(
    answers: list[Iterate], cases: int, iterations: int, cleared: Clearance | None = None
) -> VerifiedSolution:
    """Gather the rows' answers into one solution, and join real and imaginary parts again."""
    x = np.array([answer.x for answer in answers])
    x = x[:cases] + 1j * x[cases:] if len(x) > cases else x
    return VerifiedSolution(x, max(answer.error for answer in answers), iterations, cleared)


def _prove_nonsingular(
    numbering: Numbering, system: System, solver: Solver, probe: Array
) -> Clearance:
    """Show that a system is regular by balancing the probe, or else by the reference solver.

    Returns a solver that can be relied on to measure errors, and the norm of the inverse.
    """
    x, residual, residual_norm = np.zeros_like(probe), probe, np.inf
    for _ in range(4):
        try:
            x = x + solver.solve(residual[None])[0]
        except NoSolution:
            break
        (answer,) = backward_errors(system, x[None], probe[None])
        if answer.residual_norm <= BALANCED:
            return solver, 100 * norm(x / system.scale)
        if not answer.residual_norm < residual_norm / 10:
            break
        residual, residual_norm = answer.residual, answer.residual_norm
    examined = _examine_by_reference(numbering, system, probe)
    if examined is None:
        raise NoSolution(
            f"the method {system.method} could not balance a trial load, so a part may be free to "
            "move. Check the supports, or try the model on a coarser mesh with multifrontal."
        )
    return examined


def _examine_by_reference(numbering: Numbering, system: System, probe: Array) -> Clearance | None:
    """Test for singularity with the default method, which never gives the answer itself.

    Returns that solver and the norm of the inverse, or None if the factor would not fit.
    """
    from mefisto.modules.solvers.checks.reference_solver import ReferenceSolver

    solver = ReferenceSolver.from_system(numbering, system, machine_memory() / 2)
    if solver is None:
        return None
    (probed,) = solve_refined(system, solver, probe[None], np.array([BALANCED]))
    return solver, estimate_inverse_norm(system, solver, probed)


def _require_solved(
    numbering: Numbering,
    system: System,
    solver: Solver,
    iteration: Iteration,
    answers: list[Iterate],
) -> None:
    """Raise `NoSolution` if any backward error is above what this kind of solver may leave."""
    worst = max(answers, key=lambda answer: answer.error)
    if worst.error <= MAX_BACKWARD_ERROR.get(solver.nature, iteration.tolerance):
        return
    if solver.nature == "iterative":
        has_stalled = solver.iterations < getattr(solver, "limit", 0)
        raise NoSolution(
            f"the method {system.method} did not converge: after {solver.iterations} iterations "
            f"the residual is {worst.error:.1e}, and the tolerance {iteration.tolerance:g}. "
            f"{USE_DIRECT}{'' if has_stalled else ' Or raise solver.iterations.'}"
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


def _select_penalty_blocks(numbering: Numbering, system: System) -> tuple[Blocks, ...]:
    """Select the penalties' blocks, which come after the cells' and before the wide rows'."""
    end = len(system.blocks) - int(numbering.role[-1] == WIDE_MULTIPLIER)
    return system.blocks[len(numbering.rim) : end] if numbering.constraints == "penalty" else ()


def _scale_without_penalties(system: System, penalties: tuple[Blocks, ...]) -> Array:
    """Take the penalties out of the scale, or the fixed values would outweigh all the rest."""
    units = system.scale.copy() if penalties else system.scale
    for group in penalties:
        bound = group.equations[group.equations >= 0]
        units[bound] = system.scale[bound] * PENALTY**0.5
    return units


def _require_accurate(
    system: System,
    solver: Solver,
    judge: Solver,
    answers: list[Iterate],
    inverse_norm: float,
    units: Array,
) -> None:
    """Raise `NoSolution` if the forward error of any answer may exceed `ACCURACY`.

    Where the bound ‖K⁻¹‖ ‖r‖ leaves doubt, `judge` measures the error, by solving for r.
    """
    for answer in answers:
        if inverse_norm * answer.residual_norm <= ACCURACY / 10 * norm(answer.x / units):
            continue
        if judge.nature == "direct":
            correction = solve_refined(system, judge, answer.residual[None])[0].x
        else:
            correction = judge.solve(answer.residual[None])[0]
        error = norm(correction / units) / norm((answer.x + correction) / units)
        if error <= ACCURACY / 2:  # the correction has errors of its own
            continue
        if solver.nature == "iterative":
            raise NoSolution(
                f"the method {system.method} met its tolerance, but has not converged: its answer "
                f"is about {error:.1%} off. {USE_DIRECT} Or lower solver.tolerance."
            )
        raise NoSolution(
            f"rounding has changed the answer by about {error:.1%}. Look for a part that is very "
            "slender, barely held, or far stiffer than what holds it."
        )
