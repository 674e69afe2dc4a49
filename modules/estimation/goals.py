"""Goals (quantities of interest): each number among the outputs, and its linearised functional."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.solution import SolutionState
from mefisto.modules.estimation.hierarchy import MeshLevel
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import differentiate_by
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative, fields_in
from mefisto.modules.fem.assembly import Coefficients
from mefisto.modules.fem.cell_integrals import sum_cell_vectors
from mefisto.modules.fem.cell_values import CellValues, FieldValues
from mefisto.modules.fem.domains import (
    IntegrationDomain,
    clip_domain,
    iterate_chunks,
    locate_in_place,
)
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lines import Line, points_along
from mefisto.modules.fem.space import Space

EntryPath = tuple[str, ...]  # the keys that lead to an entry of an output's table


@dataclass(frozen=True, eq=False)
class ScalarGoal:
    """One number among the outputs, whose error is to be estimated."""

    number: int
    output: Output
    path: EntryPath
    state: SolutionState  # on the first level
    sample: int | None = None  # which entry, if the output is a list

    @property
    def place(self) -> Place:
        """The place of the goal: for one sample along a line, that point."""
        place, count = self.output.place, self.output.samples
        if self.sample is None or not count:
            return place
        x, y = points_along(place, np.linspace(0, 1, count))[self.sample].tolist()
        return Place(place.cells, at=(x, y))

    @property
    def entry(self) -> str:
        """The goal's key in the printed output, where samples count from 1; or nothing."""
        return ", ".join([*self.path, *([] if self.sample is None else [str(self.sample + 1)])])

    @property
    def is_derived(self) -> bool:
        """Whether the error follows from those of other goals, so that it needs no dual."""
        return self.output.kind == "formula" or bool(self.output.envelope)

    def value(self, outputs: dict[str, Any]) -> Array:
        """Pick the goal's value from all outputs: one number, or the two parts of a complex one."""
        entry = outputs[self.output.name]
        for key in self.path:
            entry = entry[key]
        return np.array(entry if self.sample is None else entry[self.sample], float).ravel()

    def fields(self, level: MeshLevel) -> Fields:
        """Return a level's evaluator for the goal's load case and station."""
        return level.fields.with_state(level.state(self.state))


def list_goals(outputs: Sequence[Output], level: MeshLevel) -> list[ScalarGoal]:
    """List a goal for every number in some outputs: by load case, station and sample."""
    goals: list[ScalarGoal] = []
    for output in outputs:
        states = level.solution.states(output.case, output.mode, output.hertz)
        by_path = {path: state for state in reversed(states) for path in list_entry_paths(state)}
        samples = range(len(level.lines.get(output.name, ()))) or [None]
        for path, sample in product(_walk_paths(level.outputs[output.name]), samples):
            goals.append(ScalarGoal(len(goals), output, path, by_path[path], sample))
    return goals


def list_entry_paths(state: SolutionState) -> tuple[EntryPath, ...]:
    """List the paths at which an output's table may hold a state's entry, the longest first."""
    return (state.case, state.label), (state.case,), (state.label,), ()


def _walk_paths(value: Any) -> Iterator[EntryPath]:
    """Yield the keys that lead to each leaf of nested tables."""
    if isinstance(value, dict):
        yield from ((key, *rest) for key, entry in value.items() for rest in _walk_paths(entry))
    else:
        yield ()


def sample_goal(fields: Fields, goal: ScalarGoal) -> Iterator[tuple[CellValues, Expr]]:
    """Yield the very points at which `post` evaluates a goal, with its expression there.

    An extreme along a line has no such points here: see `extremes`.
    """
    place, expression = goal.place, parse(goal.output.expression)
    if place.at is not None:
        return sample_at_points(fields, expression, clip_domain(fields.space, place))
    if place.along:
        points, weights = Line(fields.space, place).rule()
        hits = locate_in_place(fields.space, points, place)
        sites = IntegrationDomain(
            hits.cells, hits.shares * weights[hits.points], reference=hits.reference
        )
        return sample_at_points(fields, expression, sites)
    visited: list[tuple[CellValues, Expr]] = []

    def visit(sample: CellValues, resolved: Expr, field: FieldValues | None = None) -> Array:
        visited.append((sample, resolved))
        return np.broadcast_to(0.0, sample.size)

    watching = copy.copy(fields)
    watching.evaluate_on = visit  # type: ignore[method-assign]
    measure = watching.integrate if goal.output.kind == "integral" else watching.find_maximum
    measure(expression, clip_domain(fields.space, place))
    return (visited.pop() for _ in range(len(visited)))  # each is let go once it has served


def has_derivatives(fields: Fields, goal: ScalarGoal) -> bool:
    """Tell whether a goal's expression takes a derivative of the solution."""
    if goal.output.kind == "reaction":
        return False
    return any(
        which.order for _, resolved in sample_goal(fields, goal) for which in fields_in(resolved)
    )


def sample_at_points(
    fields: Fields, expression: Expr, points: IntegrationDomain
) -> Iterator[tuple[CellValues, Expr]]:
    """Yield the cell values at a domain of points, each with the expression resolved there."""
    for resolved, members in fields.resolve_by_region(expression, points):
        for sample, _ in iterate_chunks(fields.space, points.select(members)):
            yield sample, resolved


def linearise_expression(fields: Fields, sample: CellValues, resolved: Expr) -> Coefficients:
    """Differentiate the real part of an expression f symbolically, by each field u in it.

    For a complex u the slope is ∂f/∂(Re u) − i ∂f/∂(Im u), so that Re(slope δu) is the change.
    It is 0 where f has no derivative, as a norm has none at zero.
    """
    expression = fields.take_axis_limits(resolved)
    lookup = sample.bind_fields(partial(sample.field, solution=fields.values))
    shared: dict[Expr, Any] = {}

    def evaluate_slope(which: FieldDerivative, direction: complex) -> Array:
        slope = differentiate_by(expression, tree.field(which), tree.number(direction))
        values = np.broadcast_to(np.real(evaluate(slope, lookup, known=shared)), sample.size)
        return np.where(np.isfinite(values), values, 0.0)

    derivatives: Coefficients = {}
    for which in fields_in(expression):
        with suppress(BadInput):  # a table ends here, or an extreme over a cycle may have a kink
            slope = evaluate_slope(which, 1)
            if np.iscomplexobj(fields.values):
                slope = slope - 1j * evaluate_slope(which, 1j)
            derivatives[(which,)] = slope
    return derivatives


def flag_vector_dofs(space: Space, unknown: str) -> Array:
    """Flag the dofs that are values of an unknown, or of another component of its vector."""
    names = next(
        (vector for vector in space.points.vectors.values() if unknown in vector), (unknown,)
    )
    return np.asarray(np.any([space.unit(name) for name in names], axis=0))


def evaluate_with_fallback(
    fields: Fields, sample: CellValues, resolved: Expr, other: FieldValues
) -> Array:
    """Evaluate an expression for `other` fields, or for the solution if it has no value there."""
    try:
        return fields.evaluate_on(sample, resolved, other)
    except BadInput:
        return fields.evaluate_on(sample, resolved)


def assemble_goal(fields: Fields, goal: ScalarGoal) -> Array:
    """Assemble the vector (dofs,) of a value or an integral, linearised about the solution."""
    samples = sample_goal(fields, goal)
    slopes = ((sample, linearise_expression(fields, sample, f)) for sample, f in samples)
    return sum_cell_vectors(fields.space, slopes)
