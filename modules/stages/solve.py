"""The solve stage: the static solution of every load case, given only if it is verified."""

from mefisto.interfaces.answer import Answer
from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.points import Points
from mefisto.interfaces.solution import Solution
from mefisto.interfaces.system import System
from mefisto.modules.analysis.static import solve_static
from mefisto.modules.constraints.lifting import build_right_hand_sides
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.protocol import Plugin
from mefisto.modules.solvers.registry import require_unedited


def solve(
    points: Points,
    constraints: Constraints,
    numbering: Numbering,
    plan: Plan,
    system: System,
    factor: Factor,
    loads: Loads,
    imposed: Imposed,
    iteration: Iteration,
    plugin: str | Plugin | None = None,
    answer: Answer | None = None,
    memo: Memo | None = None,
) -> Solution:
    """Solve K u = f for every load case, verify the answer, and compute the reactions.

    `plugin` is a function, or a Python file or an `exec:` program from the command line alone. An
    `answer` that a program in the pipe has found takes the place of any solver.
    """
    require_unedited(plan, factor)
    piped = None
    if answer and not plugin and system.equations:
        from mefisto.modules.solvers.external.piped_answer import wrap_piped_answer

        rhs = build_right_hand_sides(constraints, numbering, system, loads.values, imposed.values)
        piped = wrap_piped_answer(answer, numbering, system, rhs)
    solver = ConstrainedSolver(
        numbering, plan, constraints, iteration, plugin, points, memo or Memo()
    )
    return solve_static(solver.use_system(system, factor, piped), loads, imposed)
