"""The size of a goal's field, against which a value that may be zero is judged."""

from contextlib import suppress

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.errors import BadInput
from mefisto.modules.estimation.duals import OF_MODES
from mefisto.modules.estimation.goals import Goal, family_of
from mefisto.modules.estimation.hierarchy import Level, Problem
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.domains import clipped_sites
from mefisto.modules.fem.postprocessing.lines import Line


def field_size(problem: Problem, level: Level, goal: Goal) -> float:
    """Measure the scale of a goal: its field's peak, times the place's size for an integral.

    That of a reaction is the sum of the nodal forces' sizes, and that of an eigenvalue is 0.
    """
    output, fields, space = goal.output, goal.fields(level), level.space
    if output.kind in OF_MODES:
        return 0.0
    if output.kind == "reaction":
        is_component = family_of(space, output.expression)[problem.product("constraints").slaves]
        return float(abs(fields.state.forces[is_component]).sum())
    size = tree.apply("abs", parse(output.expression))
    extent = 1.0
    if output.kind == "integral" and output.place.along:
        extent = Line(space, output.place).integral(fields, tree.ONE)
    elif output.kind == "integral":
        extent = fields.integral(tree.ONE, clipped_sites(space, output.place))
    for place in Place(output.place.cells), goal.place:  # it may have no value elsewhere
        with suppress(BadInput):
            return fields.greatest(size, clipped_sites(space, place))[0] * extent
    return 0.0
