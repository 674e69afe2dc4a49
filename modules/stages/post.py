"""The post stage: the outputs, and their checks."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.results import OutputCheck, Results
from mefisto.interfaces.solution import Solution, SolutionState
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.domains import clip_domain
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lines import Line, points_along
from mefisto.modules.fem.space import Space
from mefisto.modules.outputs.reactions import Reactions
from mefisto.modules.outputs.tables import OutputValue, Tabulator, ValuesByState, nest_table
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
    substructures = as_substructures(parts)
    opening = substructures.open(Space(mesh, points, basis), outputs.outputs)
    space, solution = opening.space, opening.recover_solution(solution)
    outputs = opening.select_terms(outputs)
    substructures.require_modes(solution)
    fields = Fields(space, outputs, solution, solution.states()[0])
    line_at = cache(partial(Line, space))

    @cache
    def reactions() -> Reactions:
        return Reactions(
            space, opening.collect_reaction_constraints(constraints, imposed.overruled), solution
        )

    def measure(output: Output, state: SolutionState) -> OutputValue:
        return _evaluate_output(output, fields.with_state(state), reactions, line_at)

    tabulator = Tabulator(outputs.outputs, solution, measure)
    values: dict[str, ValuesByState] = {}
    places, governing = {}, {}
    for output in outputs.outputs:
        entries = tabulator.tabulate(output)
        values[output.name] = {key: entry.value for key, entry in entries.items()}
        if output.kind in ("max", "min"):
            places[output.name] = nest_table({key: entry.place for key, entry in entries.items()})
        if output.envelope:
            governing[output.name] = nest_table({key: entry.case for key, entry in entries.items()})
    solved = solution.summary()
    return Results(
        outputs={
            output.name: _format_table(output, values[output.name]) for output in outputs.outputs
        },
        places=places,
        governing=governing,
        checks=tuple(
            _check_expected(output, values[output.name])
            for output in outputs.outputs
            if output.expect
        ),
        unknowns=solved["unknowns"],
        mesh=substructures.summarise_mesh(mesh),
        solver=solved["solver"],
        lines={
            output.name: _sample_points(line).tolist()
            for output in outputs.outputs
            if (line := tabulator.find_line_output(output))
        },
    )


def _evaluate_output(
    output: Output,
    fields: Fields,
    reactions: Callable[[], Reactions],
    line_at: Callable[[Place], Line],
) -> OutputValue:
    """Evaluate one output in one state: a reaction, value, integral, maximum or minimum."""
    if output.kind == "reaction":
        return OutputValue(reactions().total(output, fields))
    expression, place = parse(output.expression), output.place
    if output.samples:
        return OutputValue(fields.evaluate_at(expression, _sample_points(output), place))
    if output.kind == "value":
        return OutputValue(fields.evaluate_at(expression, np.array([place.at]), place)[0])
    if output.kind == "integral":
        if place.along:
            return OutputValue(line_at(place).integrate(fields, expression))
        return OutputValue(fields.integrate(expression, clip_domain(fields.space, place)))
    sign, signed = (1, expression) if output.kind == "max" else (-1, -expression)
    if place.along:
        value, where = line_at(place).find_maximum(fields, signed)
    else:
        value, where = fields.find_maximum(signed, clip_domain(fields.space, place))
    return OutputValue(sign * value, list(where))


def _sample_points(output: Output) -> Array:
    """Return the evenly spaced points at which an output samples its line."""
    return points_along(output.place, np.linspace(0, 1, output.samples))


def _to_json(value: Any) -> Any:
    """Convert a number or an array to floats and lists, with a complex number as [real, imag]."""
    if np.ndim(value):
        return [_to_json(item) for item in value]
    return [float(value.real), float(value.imag)] if np.iscomplexobj(value) else float(value) + 0.0


def _format_table(output: Output, table: ValuesByState) -> Any:
    """Nest an output's values as the results hold them; refuse any that is not finite."""
    with about(f"output {excerpt(output.name)}"):
        if not all(np.isfinite(entry).all() for entry in table.values()):
            raise BadInput(
                "the value is not finite. Look for a division by zero, an overflow, or a root or "
                "logarithm of a negative number."
            )
    return nest_table({key: _to_json(value) for key, value in table.items()})


def _check_expected(output: Output, table: ValuesByState) -> OutputCheck:
    """Compare an output's worst entry with its expected value, relatively unless that is zero."""
    expect = parse(output.expect or "").value
    error = max(float(np.max(abs(value - expect))) for value in table.values()) / (abs(expect) or 1)
    return OutputCheck(output.name, _to_json(expect), output.tolerance, min(error, 1e300))
