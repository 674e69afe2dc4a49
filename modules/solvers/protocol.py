"""What a method of solution provides: a module with the four functions of `SolutionMethod`.

`ConstrainedSolver` deals with a system of no equations, applies the constraints, refines a direct
method's answer, checks every answer, and explains a singular model. A method does none of that.

The `renumber` stage also calls three functions of `linalg/ordering/cuthill_mckee.py`:

    cuthill_mckee(pattern) -> the equations (int32) in their new order
    order_blocks_for_front(pattern) -> all the blocks (int32), so as to keep the front narrow
    measure_widths(pattern, order) -> {"bandwidth": ..., "profile": ..., "front": ...}

The first sees no multipliers: the stage puts those in afterwards. The second sees the final
numbers.
"""

from collections.abc import Callable
from typing import Any, Literal, Protocol

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System

EPSILON = 2.0**-52  # the gap between 1 and the next number

# A direct method never stops at a small pivot. Where |pivot| scale² is below NOISE, or below SHIFT
# in a hollow equation, it takes ±SHIFT/scale² (minus if hollow), and refinement undoes the change.
NOISE = 1e-13
SHIFT = 1e-8

SolverKind = Literal["direct", "iterative", "foreign"]
Plugin = Callable[[Any, Any], Any]  # from the CSR matrix and the right-hand sides, the solution


def name_plugin(plugin: str | Plugin) -> str:
    """Return the name of a user's solver, for messages and results."""
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


class Solver(Protocol):
    """A factor that is ready for use."""

    @property
    def nature(self) -> SolverKind:
        """The kind of solver. A "direct" one's answers are refined; others' are only checked."""

    @property
    def iterations(self) -> int:
        """The most steps that a row took in the last call; 0 unless iterative."""

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Return a new array x with K x[c] = rhs[c], or Kᵀ x[c] = rhs[c], for each row c.

        `rhs` is (count, equations), contiguous, unscaled, and must not be changed. It is of the
        system's type, unless the solver is "foreign": that gets complex loads as they are.

        An iterative solver starts from zero. It stops when `Iterate.error` is within the
        tolerance, or returns what it has when it runs out of steps or breaks down.
        """


class SolutionMethod(Protocol):
    """The four steps from a numbering to a solver, which a method's module provides."""

    def prepare(self, numbering: Numbering, storage: Storage) -> Plan:
        """Work out the structure of the storage and its cost, from the pattern alone."""

    def assemble(self, numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
        """Store `system.blocks` in the method's own form, if it has one, for `System.arrays`."""

    def factorise(self, numbering: Numbering, plan: Plan, system: System) -> Factor:
        """Factorise the system, or raise `NoSolution` naming a method that suits it better."""

    def solver(
        self, numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
    ) -> Solver:
        """Make a factor ready to solve with."""
