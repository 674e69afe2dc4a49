"""The post stage: the outputs, and their checks."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.modules.fem.space import Space
from mefisto.modules.outputs.evaluator import OutputEvaluator
from mefisto.modules.runtime.memo import Memo
from mefisto.modules.substructuring import as_substructures


def post(
    mesh: Mesh,
    points: Points,
    basis: Basis,
    constraints: Constraints,
    imposed: Imposed,
    solution: Solution,
    outputs: Outputs,
    parts: Parts | None = None,
    memo: Memo | None = None,
) -> Results:
    """Evaluate every output on a solution, and check those that have an expected value."""
    if solution.analysis != outputs.analysis:
        raise BadInput(
            f'the solution is of the type "{solution.analysis}", and the case is now '
            f'"{outputs.analysis}". Solve it again; for Make, write the Makefile again.'
        )
    evaluator = (memo or Memo()).call(_build_evaluator, mesh, points, basis, outputs, parts)
    as_substructures(parts).require_modes(solution)
    return evaluator.evaluate(solution, constraints, imposed)


def _build_evaluator(
    mesh: Mesh, points: Points, basis: Basis, outputs: Outputs, parts: Parts | None
) -> OutputEvaluator:
    """Open the parts that the outputs look into, and build the evaluator on that space."""
    substructures = as_substructures(parts)
    recovery = substructures.open(Space(mesh, points, basis), outputs.outputs)
    return OutputEvaluator(recovery, outputs, substructures.summarise_mesh(mesh))
