"""The size of a goal's field, against which a value that may be zero is judged."""

from contextlib import suppress

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import BadInput
from mefisto.modules.estimation.duals import MODAL_KINDS
from mefisto.modules.estimation.goals import ScalarGoal, flag_vector_dofs
from mefisto.modules.estimation.hierarchy import MeshLevel, Problem
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.domains import clip_domain
from mefisto.modules.fem.postprocessing.lines import Line


def measure_field_size(problem: Problem, level: MeshLevel, goal: ScalarGoal) -> float:
    """Measure the scale of a goal: its field's peak, times the place's size for an integral.

    That of a reaction is the sum of the nodal forces' sizes, and that of an eigenvalue is 0.
    """
    output, fields, space = goal.output, goal.fields(level), level.space
    if output.kind in MODAL_KINDS:
        return 0.0
    if output.kind == "reaction":
        is_component = flag_vector_dofs(space, output.expression)[
            problem.product(Constraints).slaves
        ]
        return float(abs(fields.state.forces[is_component]).sum())
    size = tree.apply("abs", parse(output.expression))
    extent = 1.0
    if output.kind == "integral" and output.place.along:
        extent = Line(space, output.place).integrate(fields, tree.ONE)
    elif output.kind == "integral":
        extent = fields.integrate(tree.ONE, clip_domain(space, output.place))
    for place in Place(output.place.cells), goal.place:  # it may have no value elsewhere
        with suppress(BadInput):
            return fields.find_maximum(size, clip_domain(space, place))[0] * extent
    return 0.0
