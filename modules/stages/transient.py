"""The transient stage: the motion, step by step in time."""

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.points import Points
from mefisto.interfaces.solution import Solution
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.dynamic import solve_transient
from mefisto.modules.solvers.protocol import Plugin


def transient(
    numbering: Numbering,
    plan: Plan,
    matrices: Matrices,
    constraints: Constraints,
    loads: Loads,
    imposed: Imposed,
    analysis: Analysis,
    iteration: Iteration,
    plugin: str | Plugin | None = None,
    points: Points | None = None,
) -> Solution:
    """Integrate M u″ + C u′ + K u = f in time, by TR-BDF2."""
    model = DiscreteModel(numbering, plan, matrices, constraints, iteration, plugin, points)
    return solve_transient(model, loads, imposed, analysis)
