"""The outputs of a case, evaluated on any number of solutions in one space."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.results import OutputCheck, Results
from mefisto.interfaces.solution import Solution, SolutionState
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import clip_domain
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lines import Line, points_along
from mefisto.modules.fem.postprocessing.switches import name_smooth_parts
from mefisto.modules.fem.quadrature.adaptive import NAMES
from mefisto.modules.outputs.tables import OutputValue, Tabulator, ValuesByState, nest_table
from mefisto.modules.substructuring.substructures import Recovery

MAX_KEPT_CELLS = 100_000  # over all the integrals whose quadrature is kept

Quadrature = Iterable[tuple[Expr, CellValues]]  # each resolved integrand, with a sample for it


class OutputEvaluator:
    """The evaluator of a case's outputs, which keeps what one solution shares with the next.

    That is the material regions, the located points and lines, and the integrals' quadrature.
    Nothing is kept that depends on a datum, since data may change between solutions.
    """

    def __init__(self, recovery: Recovery, outputs: Outputs, mesh_summary: dict[str, Any]) -> None:
        self.recovery, self.space = recovery, recovery.space
        self.outputs, self.mesh_summary = recovery.select_terms(outputs), mesh_summary
        places = [output.place for output in outputs.outputs]
        places += [entry.place for entry in outputs.materials.entries]
        places += [spread.place for spread in outputs.spreads]
        borders = [parse(place.where) for place in places if place.where]
        self._has_moving_places = _calls_data(borders)
        self._forget()

    def _forget(self) -> None:
        """Drop all that was kept."""
        self._fields: dict[bool, Fields] = {}  # for a real solution, and for a complex one
        self._lines: dict[Place, Line] = {}
        self._quadratures: dict[tuple[str, str, bool], Quadrature] = {}
        self._kept_cells = 0

    def evaluate(self, solution: Solution, constraints: Constraints, imposed: Imposed) -> Results:
        """Evaluate every output on a solution, and check those that have an expected value."""
        if self._has_moving_places:
            self._forget()
        solution, outputs = self.recovery.recover_solution(solution), self.outputs.outputs
        is_complex = np.iscomplexobj(solution.values)
        if is_complex not in self._fields:
            state = solution.states()[0]
            self._fields[is_complex] = Fields(self.space, self.outputs, solution, state)
        reactions = None
        singular = constraints.rows.frame[np.r_[imposed.overruled, imposed.rough], :2]

        def measure(output: Output, state: SolutionState) -> OutputValue:
            nonlocal reactions
            fields = self._fields[is_complex].with_state(state)
            if output.kind != "reaction":
                return self._measure(output, fields, singular)
            if reactions is None:
                from mefisto.modules.outputs.reactions import Reactions

                holds = self.recovery.collect_reaction_constraints(constraints, imposed.overruled)
                reactions = Reactions(self.space, holds, solution)
            return OutputValue(reactions.total(output, fields))

        return _collect_results(Tabulator(outputs, solution, measure), self.mesh_summary)

    def _measure(self, output: Output, fields: Fields, singular: Array) -> OutputValue:
        """Evaluate a value, an integral, a maximum or a minimum in one state.

        The fixed values are not smooth at the points `singular` (count, 2).
        """
        expression, place = parse(output.expression), output.place
        if output.samples:
            return OutputValue(fields.evaluate_at(expression, _sample_points(output), place))
        if output.kind == "value":
            return OutputValue(fields.evaluate_at(expression, np.array([place.at]), place)[0])
        if output.kind == "integral":
            if place.along:
                return OutputValue(self._trace_line(place).integrate(fields, expression))
            return OutputValue(fields.sum_samples(self._sample_integrand(output, fields)))
        sign, signed = (1, expression) if output.kind == "max" else (-1, -expression)
        if place.along:
            value, where = self._trace_line(place).find_maximum(fields, signed, singular)
        else:
            value, where = fields.find_maximum(signed, clip_domain(fields.space, place), singular)
        return OutputValue(sign * value, list(where))

    def _trace_line(self, place: Place) -> Line:
        """Return a place's line, cut at the cells that it crosses."""
        if place not in self._lines:
            self._lines[place] = Line(self.space, place)
        return self._lines[place]

    def _sample_integrand(self, output: Output, fields: Fields) -> Quadrature:
        """Return the quadrature of an integral, and keep it if the next solution can use it."""
        key = (output.name, fields.case, fields.oscillates)
        if key in self._quadratures:
            return self._quadratures[key]
        sites = clip_domain(self.space, output.place)
        quadrature = fields.sample_integrand(parse(output.expression), sites)
        if fields.state.variables or self._kept_cells + len(sites.cells) > MAX_KEPT_CELLS:
            return quadrature
        regions = fields.resolve_by_region(parse(output.expression), sites)
        integrands = [integrand for integrand, _ in regions]
        if list_features(integrands, NAMES) or name_smooth_parts(integrands)[0]:
            return quadrature  # its samples may be many, and may follow a datum or the solution
        self._kept_cells += len(sites.cells)
        return self._quadratures.setdefault(key, list(quadrature))


def _calls_data(expressions: Iterable[Expr]) -> bool:
    """Tell whether any of these expressions depends on a datum."""
    return any(is_data_call(node.op) for root in expressions for node in tree.nodes(root))


def _collect_results(tabulator: Tabulator, mesh_summary: dict[str, Any]) -> Results:
    """Tabulate every output, with the places of extremes and the checks of expected values."""
    outputs = tabulator.outputs.values()
    values: dict[str, ValuesByState] = {}
    places, governing = {}, {}
    for output in outputs:
        entries = tabulator.tabulate(output)
        values[output.name] = {key: entry.value for key, entry in entries.items()}
        if output.kind in ("max", "min"):
            places[output.name] = nest_table({key: entry.place for key, entry in entries.items()})
        if output.envelope:
            governing[output.name] = nest_table({key: entry.case for key, entry in entries.items()})
    solved = tabulator.solution.summary()
    return Results(
        outputs={output.name: _format_table(output, values[output.name]) for output in outputs},
        places=places,
        governing=governing,
        checks=tuple(
            _check_expected(output, values[output.name]) for output in outputs if output.expect
        ),
        unknowns=solved["unknowns"],
        mesh=dict(mesh_summary),
        solver=solved["solver"],
        lines={
            output.name: _sample_points(line).tolist()
            for output in outputs
            if (line := tabulator.find_line_output(output))
        },
    )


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
