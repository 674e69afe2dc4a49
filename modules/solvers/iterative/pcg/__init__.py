"""Conjugate gradients on Morse storage, preconditioned by incomplete Cholesky (GCPC)."""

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
from mefisto.modules.linalg.out_of_core import read_checked_array
from mefisto.modules.solvers.iterative.pcg.incomplete_cholesky import (
    incomplete_cholesky,
    precondition,
)
from mefisto.modules.solvers.iterative.stopping import (
    dot,
    make_stopping_test,
    require_diagonal,
    require_real_symmetric,
)
from mefisto.modules.solvers.protocol import SolverKind

__all__ = ["assemble", "factorise", "prepare", "solver"]


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Lay out the Morse storage of a real symmetric system, and forecast the cost of a step."""
    require_real_symmetric("pcg", storage)
    morse = Morse.from_pattern(numbering.pattern)
    entries, equations = len(morse.rows), numbering.equations
    return Plan(
        "pcg",
        storage.symmetric,
        storage.complex,
        entries=entries,
        memory=20 * entries + 96 * equations,
        operations=8.0 * entries + 6.0 * equations,
        arrays=morse.arrays(),
    )


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Check the diagonal, and compute the incomplete Cholesky preconditioner."""
    morse = Morse.from_plan(plan, system.equations)
    matrix = morse.values(system)[0]
    require_diagonal("pcg", numbering, system, matrix[morse.diagonal])
    values, attempts = incomplete_cholesky(morse, matrix)
    return Factor("pcg", plan.entries, sizes={"attempts": attempts}, arrays={"values": values})


@dataclass
class ConjugateGradients:
    """The preconditioned conjugate gradient solver of one system."""

    system: System
    morse: Morse
    preconditioner: Array
    iteration: Iteration
    nature: SolverKind = "iterative"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve for each row of `rhs` in turn. The matrix is its own transpose."""
        with np.errstate(all="ignore"):
            results = [self._descend(load) for load in rhs]
        self.iterations = max(steps for _, steps in results)
        return np.array([x for x, _ in results])

    def _descend(self, load: Array) -> tuple[Array, int]:
        """Iterate from zero on one load, and return the solution and the steps taken."""
        morse, matrix = self.morse, self.morse.values(self.system)[0]
        test = make_stopping_test(
            self.system, matrix[morse.diagonal], load, self.iteration.tolerance
        )
        limit = self.iteration.iterations or 5000 + 50 * math.isqrt(len(load))
        x, direction, residual = np.zeros_like(load), np.zeros_like(load), load.copy()
        work = math.inf
        for step in range(limit):
            if test.is_met(x, residual):
                residual = load - morse.multiply(matrix, matrix, x)  # the recurrence drifts from it
                if test.is_met(x, residual):
                    return x, step
                work = math.inf
            gradient = precondition(morse, self.preconditioner, residual)
            last_work, work = work, dot(residual, gradient)
            direction *= work / last_work
            direction += gradient
            force = morse.multiply(matrix, matrix, direction)
            energy = dot(direction, force)
            if not energy or not work or not math.isfinite(work / energy):
                return x, step
            x += work / energy * direction
            residual -= work / energy * force
        return x, limit


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> ConjugateGradients:
    """Check a stored preconditioner against the plan, and make the solver."""
    morse = Morse.from_plan(plan, system.equations)
    values = read_checked_array(factor.arrays, "values", np.float64, len(morse.rows))
    return ConjugateGradients(system, morse, values, iteration)
