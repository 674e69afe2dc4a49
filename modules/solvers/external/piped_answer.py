"""An answer that came through the pipe, as a solver, so that it is judged like any other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mefisto.interfaces.answer import Answer
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.system import System
from mefisto.modules.runtime.memory import machine_memory
from mefisto.modules.solvers.checks.probe import make_probe
from mefisto.modules.solvers.external import validate_answer
from mefisto.modules.solvers.protocol import Solver, SolverKind
from mefisto.modules.solvers.registry import EXTERNAL


@dataclass
class PipedSolver:
    """A solver that replays a piped answer, for the loads and for the probe."""

    numbering: Numbering
    system: System
    rhs: Array
    x: Array  # a row for each one of `rhs`, then the probe's
    nature: SolverKind = "foreign"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Return the piped answer to the loads or the probe, and solve anything else ourselves."""
        if np.array_equal(rhs, self.rhs):
            return self.x[:-1]
        if np.array_equal(rhs, make_probe(self.numbering, self.system)[None]):
            return self.x[-1:] if self.system.complex else self.x[-1:].real
        return self._judge.solve(rhs, transpose)

    @cached_property
    def _judge(self) -> Solver:
        """Our own factor, which does any further solve, since the program has ended.

        That measures an answer that leaves doubt, and restores the digits that a high level took.
        """
        from mefisto.modules.solvers.checks.reference_solver import ReferenceSolver

        solver = ReferenceSolver.from_system(self.numbering, self.system, machine_memory() / 2)
        if solver is None:
            raise NoSolution("the answer is too coarse to be confirmed: solve more accurately.")
        return solver


def wrap_piped_answer(
    answer: Answer, numbering: Numbering, system: System, rhs: Array
) -> PipedSolver:
    """Check the form of an answer from the pipe, and wrap it as a solver."""
    if system.method != EXTERNAL:
        raise BadInput(
            f"an answer belongs to a system assembled with --method external, not {system.method}: "
            "give that system too."
        )
    shape = (system.equations, len(rhs) + 1)
    x = validate_answer("in the pipe", answer.x, shape, rhs.dtype)
    return PipedSolver(numbering, system, rhs, np.ascontiguousarray(x.T))
