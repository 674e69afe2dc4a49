"""The modes stage: the natural modes, with no damping, and with every fixed value at zero."""

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.points import Points
from mefisto.interfaces.solution import Solution
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.dynamic import solve_modes
from mefisto.modules.solvers.protocol import Plugin


def modes(
    numbering: Numbering,
    plan: Plan,
    matrices: Matrices,
    constraints: Constraints,
    analysis: Analysis,
    plugin: str | Plugin | None = None,
    points: Points | None = None,
) -> Solution:
    """Solve the eigenproblem K x = ω² M x for the modes that the analysis asks for."""
    return solve_modes(
        DiscreteModel(numbering, plan, matrices, constraints, plugin=plugin, points=points),
        analysis,
    )
