"""Each number among the outputs, and the linear functional that it is to first order."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.solution import State
from mefisto.modules.estimation.hierarchy import Level, with_fields
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, Field, fields_in
from mefisto.modules.fem.assembly import Coefficients, cell_vectors
from mefisto.modules.fem.cell_values import Sample
from mefisto.modules.fem.domains import Sites, chunks, clipped_sites, hits_of
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lines import Line, points_along
from mefisto.modules.fem.space import Space

NUDGE = 1e-6  # of a field's size, for a difference quotient
Path = tuple[str, ...]  # the keys that lead to an entry of an output's table


@dataclass(frozen=True, eq=False)
class Goal:
    number: int
    output: Output
    path: Path
    state: State  # on the first level
    sample: int | None = None  # which entry, if the output is a list

    @property
    def place(self) -> Place:
        """A sample along a line is a value at a point."""
        place, count = self.output.place, self.output.samples
        if self.sample is None or not count:
            return place
        x, y = points_along(place, np.linspace(0, 1, count))[self.sample].tolist()
        return Place(place.cells, at=(x, y))

    @property
    def entry(self) -> str:
        """Its key in the output as that is printed, where samples count from 1; or nothing."""
        return ", ".join([*self.path, *([] if self.sample is None else [str(self.sample + 1)])])

    @property
    def is_derived(self) -> bool:
        """Its error follows from those of other goals, so it has no dual."""
        return self.output.kind == "formula" or bool(self.output.envelope)

    def value(self, outputs: dict[str, Any]) -> Array:
        """One number, or the two parts of a complex one."""
        found = outputs[self.output.name]
        for key in self.path:
            found = found[key]
        return np.array(found if self.sample is None else found[self.sample], float).ravel()

    def fields(self, level: Level) -> Fields:
        return level.fields.of(level.state(self.state))


def goals_of(outputs: Sequence[Output], level: Level) -> list[Goal]:
    goals: list[Goal] = []
    for output in outputs:
        states = level.solution.states(output.case, output.mode, output.hertz)
        by_path = {path: state for state in reversed(states) for path in paths_to(state)}
        samples = range(len(level.lines.get(output.name, ()))) or [None]
        for path, sample in product(_paths(level.outputs[output.name]), samples):
            goals.append(Goal(len(goals), output, path, by_path[path], sample))
    return goals


def paths_to(state: State) -> tuple[Path, ...]:
    """Where a table may hold the entry of this state."""
    return (state.case, state.label), (state.case,), (state.label,), ()


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, dict):
        yield from ((key, *rest) for key, each in value.items() for rest in _paths(each))
    else:
        yield ()


def samples_of(fields: Fields, goal: Goal) -> Iterator[tuple[Sample, Expr]]:
    """The very points at which `post` evaluates a goal, and its expression at them.

    An extreme along a line has no such points here: see `extremes`.
    """
    place, expression = goal.place, parse(goal.output.expression)
    if place.at is not None:
        return sampled(fields, expression, clipped_sites(fields.space, place))
    if place.along:
        points, weights = Line(fields.space, place).rule()
        hits = hits_of(fields.space, points, place)
        sites = Sites(hits.cells, hits.shares * weights[hits.points], reference=hits.reference)
        return sampled(fields, expression, sites)
    visited: list[tuple[Sample, Expr]] = []

    def visit(sample: Sample, resolved: Expr) -> Array:
        visited.append((sample, resolved))
        return np.broadcast_to(0.0, sample.size)

    watching = copy.copy(fields)
    watching.on = visit  # type: ignore[method-assign]
    measure = watching.integral if goal.output.kind == "integral" else watching.greatest
    measure(expression, clipped_sites(fields.space, place))
    return (visited.pop() for _ in range(len(visited)))  # each is let go once it has served


def takes_derivatives(fields: Fields, goal: Goal) -> bool:
    if goal.output.kind == "reaction":
        return False
    return any(which.order for _, each in samples_of(fields, goal) for which in fields_in(each))


def sampled(fields: Fields, expression: Expr, points: Sites) -> Iterator[tuple[Sample, Expr]]:
    for resolved, members in fields.pieces(expression, points):
        for sample, _ in chunks(fields.space, points.only(members)):
            yield sample, resolved


def slopes(fields: Fields, sample: Sample, resolved: Expr) -> Coefficients:
    """The derivative of an expression, or of its real part, by each field in it."""
    known: dict[Field, Array] = {}

    def remembered(which: Field) -> Array:
        known[which] = sample.field(which, fields.values)
        return known[which]

    def quotient(which: Field, step: complex) -> Array:
        nudged = known | {which: known[which] + step}
        change = fields.on(with_fields(sample, nudged.__getitem__), resolved) - value
        return np.asarray(change.real / abs(step))

    value = fields.on(with_fields(sample, remembered), resolved)
    found: Coefficients = {}
    for which, own in known.items():
        typical = _size(fields, which.unknown) / fields.space.mesh.extent**which.order
        step = NUDGE * (max(typical, float(abs(own).max())) or 1.0)
        with suppress(BadInput):  # at the edge of where the expression has a value
            slope = quotient(which, step)
            if np.iscomplexobj(own):
                slope = slope - 1j * quotient(which, 1j * step)
            found[(which,)] = slope
    return found


def _size(fields: Fields, unknown: str) -> float:
    return float(abs(fields.values[family_of(fields.space, unknown)]).max(initial=0))


def family_of(space: Space, unknown: str) -> Array:
    """Flags the dofs that are values of an unknown, or of another component of its vector."""
    names = next((each for each in space.points.vectors.values() if unknown in each), (unknown,))
    return np.asarray(np.any([space.unit(name) for name in names], axis=0))


def functional(space: Space, parts: Iterator[tuple[Sample, Coefficients]]) -> Array:
    """(dofs,) the integral of a linear expression, or its value at a point."""
    total = np.zeros(space.points.dofs)
    for sample, coefficients in parts:
        if coefficients:
            vectors = cell_vectors(sample, coefficients)
            total = total.astype(np.result_type(total, vectors), copy=False)
            np.add.at(total, sample.dofs, vectors)
    return total


def leniently(fields: Fields, other: Sample, own: Sample, resolved: Expr) -> Array:
    """An expression of another level's solution; or of this one's, if it has no value for that."""
    try:
        return fields.on(other, resolved)
    except BadInput:
        return fields.on(own, resolved)
