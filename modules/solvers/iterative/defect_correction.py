"""Defect correction: repeat an inner iteration until the whole system's test is met."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.system import System
from mefisto.modules.solvers.checks.iterative_refinement import backward_errors
from mefisto.modules.solvers.iterative.stopping import stopping_tolerances
from mefisto.modules.solvers.protocol import SolverKind

MIN_TOLERANCE = 1e-13  # the tolerance of one pass; rounding may keep it from doing better

# From loads, a tolerance and the most steps, to the answers and the steps that they took.
InnerSolve = Callable[[Array, float, int], tuple[Array, int]]


@dataclass
class DefectCorrection:
    """A solver that repeats `once`, which has a stopping test of its own, on the residual."""

    system: System
    once: InnerSolve
    tolerance: float
    limit: int  # of the steps of all passes
    nature: SolverKind = "iterative"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve for each row of `rhs`, then for its residual for as long as that gains enough."""
        assert self.system.symmetric or not transpose
        tolerance = stopping_tolerances(self.system, self.tolerance)[0]
        x, self.iterations = self.once(rhs, max(tolerance, MIN_TOLERANCE), self.limit)
        answers = backward_errors(self.system, x, rhs)
        rows = [row for row, answer in enumerate(answers) if answer.error > tolerance]
        while rows and self.iterations < self.limit:
            residuals = np.array([answers[row].residual for row in rows])
            needed = max(0.01 * tolerance / max(answers[row].error for row in rows), MIN_TOLERANCE)
            change, steps = self.once(residuals, needed, self.limit - self.iterations)
            self.iterations += steps
            better, gaining = backward_errors(self.system, x[rows] + change, rhs[rows]), []
            for row, new in zip(rows, better, strict=True):
                if tolerance < new.error < answers[row].error / 4:
                    gaining.append(row)
                if new.error < answers[row].error:
                    answers[row], x[row] = new, new.x
            rows = gaining
        return x
