"""The harmonic stage: the steady response at each frequency."""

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
from mefisto.modules.analysis.dynamic import solve_harmonic
from mefisto.modules.solvers.protocol import Plugin


def harmonic(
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
    """Solve (K + iω C − ω² M) u = f at each frequency of the analysis."""
    model = DiscreteModel(numbering, plan, matrices, constraints, iteration, plugin, points)
    return solve_harmonic(model, loads, imposed, analysis)
