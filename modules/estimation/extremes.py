"""Goals that are extremes, which may move to another cell or lie between the sampled points."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.estimation.goals import (
    ScalarGoal,
    evaluate_with_fallback,
    linearise_expression,
    sample_at_points,
    sample_goal,
)
from mefisto.modules.estimation.hierarchy import (
    MeshLevel,
    Prolongation,
    move_points,
    reduce_by_parent,
    sample_cells_at,
)
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.assembly import Coefficients
from mefisto.modules.fem.cell_integrals import sum_cell_vectors
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import IntegrationDomain, locate_in_place, repeat_cell_values
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lines import INSIDE, Line, points_along

CLIMBED = 32  # of the highest cells in each sample


@dataclass(frozen=True)
class Peak:
    """A point of the first finer level, and the goal there as a linear expression."""

    cell: int
    xy: Array
    slopes: Coefficients

    def assemble_functional(self, level: MeshLevel, cells: Array) -> Array:
        """Assemble the goal's functional (dofs,) on a level, in the best of some cells."""
        xy = np.broadcast_to(self.xy[:, None, None], (2, len(cells), 1))
        best: list[tuple[float, CellValues]] = []
        for sample, _ in sample_cells_at(level.space, cells, xy):
            points = sample.reference[:, 0]
            far = points.sum(axis=1) if sample.batch.shape == "triangle" else points.max(axis=1)
            inside = np.minimum(points.min(axis=1), 1 - far)
            row = inside.argmax(keepdims=True)
            best.append((inside.max(), move_points(sample, row, sample.reference[row])))
        sample = max(best, key=lambda candidate: candidate[0])[1]
        sample.shares = np.ones(1)
        return sum_cell_vectors(level.space, [(sample, self.slopes)])


@dataclass(frozen=True)
class CellMaxima:
    """The maxima of a goal's field on two levels, by cell of the coarser one.

    They are -inf outside the goal's place. The field of a minimum is negated.
    """

    before: Array  # the greatest value of the coarser solution
    after: Array  # that of the finer one, between its points too
    gap: Array  # the greatest difference of the two
    peak: Peak

    def coarsen(self, parents: Array, count: int) -> "CellMaxima":
        """Take the maxima over the children of each of `count` parent cells."""
        parts = (self.before, self.after, self.gap)
        before, after, gap = (reduce_by_parent(parents, part, count, np.maximum) for part in parts)
        return CellMaxima(before, after, gap, self.peak)


def extreme_sign(goal: ScalarGoal) -> int:
    """Return 1 for a maximum, -1 for a minimum, and 0 for any other goal."""
    return {"max": 1, "min": -1}.get(goal.output.kind, 0)


def find_cell_maxima(coarse: MeshLevel, fine: MeshLevel, goal: ScalarGoal) -> CellMaxima:
    """Find the maxima of a goal's field on two levels, cell by cell, and its highest point."""
    if goal.place.along:
        return _find_maxima_along_line(coarse, fine, goal)
    fields, old, sign = goal.fields(fine), goal.fields(coarse).values, extreme_sign(goal)
    tops = np.full((3, len(coarse.parents)), -np.inf)
    highest, peak = -np.inf, None
    for sample, resolved in sample_goal(fields, goal):
        seen = Prolongation(coarse.space, fine.parents, sample).prolong(old)
        before = sign * evaluate_with_fallback(fields, sample, resolved, seen)
        after = sign * fields.evaluate_on(sample, resolved)
        heights = after.max(axis=1)
        rows = np.argsort(-heights, kind="stable")[:CLIMBED]
        signed = resolved if sign > 0 else -resolved
        summits, heights[rows] = fields.climb(signed, repeat_cell_values(sample, rows))
        parts = (before.max(axis=1), heights, abs(after - before).max(axis=1))
        for top, part in zip(tops, parts, strict=True):
            np.maximum.at(top, fine.parents[sample.cells], part)
        if heights.max() > highest:
            highest, row = heights.max(), heights[rows].argmax(keepdims=True)
            there = move_points(summits, row, summits.reference[row])
            xy = there.mapping.xy[:, 0, 0]
            peak = Peak(int(there.cells[0]), xy, linearise_expression(fields, there, resolved))
    assert peak is not None
    return CellMaxima(tops[0], tops[1], tops[2], peak)


def _find_maxima_along_line(coarse: MeshLevel, fine: MeshLevel, goal: ScalarGoal) -> CellMaxima:
    """Find the cells' maxima for an extreme along a line, by a search in each stretch."""
    fields, place, space = goal.fields(fine), goal.place, fine.space
    line, expression = Line(space, place), parse(goal.output.expression)

    def points(fractions: Array) -> Array:
        return points_along(place, (line.starts + line.lengths * fractions).ravel())

    def heights(of: Fields, fractions: Array) -> Array:
        """(points, stretches)"""
        values = of.evaluate_at(expression, points(fractions), line.place)
        return extreme_sign(goal) * values.reshape(len(fractions), -1)

    stretches, spread = np.arange(len(line.starts)), np.linspace(-0.5, 0.5, 9)[:, None]
    middles = np.full((1, len(stretches)), 0.5)
    starts = (
        0.5 + spread[heights(fields, np.clip(middles + spread, INSIDE, 1 - INSIDE)).argmax(0), 0]
    )
    signed = expression if extreme_sign(goal) > 0 else -expression
    summits = line.climb(fields, signed, stretches, starts, 1 / 8)[0][None]
    tried = np.clip(np.vstack([middles + spread, summits]), INSIDE, 1 - INSIDE)
    before = after = heights(fields, tried)
    with suppress(BadInput):  # as in `evaluate_with_fallback`
        before = heights(goal.fields(coarse), tried)
    hits, tops = locate_in_place(space, points(middles), place), []
    for part in before, after, abs(after - before):
        highest, count = part.max(axis=0)[hits.points], len(coarse.parents)
        tops.append(reduce_by_parent(fine.parents[hits.cells], highest, count, np.maximum))
    xy = points(summits)[after[-1].argmax()]
    sites = IntegrationDomain.from_hits(locate_in_place(space, xy[None], place)).select(slice(1))
    there, resolved = next(sample_at_points(fields, expression, sites))
    peak = Peak(int(there.cells[0]), xy, linearise_expression(fields, there, resolved))
    return CellMaxima(tops[0], tops[1], tops[2], peak)
