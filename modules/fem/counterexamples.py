"""The search for a point at which a condition on x and y fails, by branch and bound.

A condition such as `E > 0` may fail in a band that lies between all the integration points. So
each cell or side is halved again and again, and a patch is dropped once interval arithmetic shows
that the condition holds on it.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.elements.reference import points_on_side
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.intervals import HUGE, Interval, bound
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.cell_values import CellValues

MAX_LEVELS = 24  # of halving
MAX_PATCHES = 128  # that are halved at each level: those where the condition is most in doubt
ROUNDING = 1e-9  # of the margin's size
EQUALITY = 1e-6  # of the margin's size: what is left of a zero at the last level
RIM = {False: 1e-4, True: 0.02}  # of a straight and of a curved cell: what counts as its boundary

_GRID = np.array([(u, v) for u in (0.5, 0, 1) for v in (0.5, 0, 1)])  # the centre comes first
_QUARTERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


@dataclass(frozen=True)
class Outline:
    """Which sides and vertices of some cells lie on the outline of their material."""

    sides: Array  # (cells, 4) flags
    vertices: Array  # (cells, 4) flags


@dataclass(frozen=True)
class _Patches:
    """Squares of one width in the unit square, which is mapped onto a cell or along a side."""

    sites: Array  # (patches,) rows of the sample
    origins: Array  # (patches, 2)
    width: float

    def only(self, chosen: Array) -> Self:
        """Select some of the patches."""
        return replace(self, sites=self.sites[chosen], origins=self.origins[chosen])

    def halved(self, offsets: Array) -> Self:
        """Bisect each patch, and keep its children at `offsets` (count, 2)."""
        origins = self.origins[:, None] + offsets * self.width / 2
        sites = np.repeat(self.sites, len(offsets))
        return type(self)(sites, origins.reshape(-1, 2), self.width / 2)


def holds_within(condition: Expr, xy: Array) -> bool:
    """Tell whether a condition surely holds in the box around some points (count, 2)."""
    box = {name: Interval(xy[:, k].min(), xy[:, k].max()) for k, name in enumerate("xy")}
    return bool(bound(condition, box).low == 1)


def find_counterexample(
    condition: Expr, sample: CellValues, outline: Outline | None = None
) -> CellValues | None:
    """Find a point of the sample's cells or sides where a condition fails, as a sample of it.

    A strict inequality may become an equality on the `outline`, or anywhere if none is given.
    """
    margin, count = _build_margin(condition), len(sample.rows)
    patches = _Patches(np.arange(count), np.zeros((count, 2)), 1.0)
    rim = RIM[sample.space.cells.is_curved(sample.batch, sample.rows[0])]
    scale = 0.0
    for level in range(MAX_LEVELS + 1):
        x, y = np.broadcast_arrays(*_sample_at(sample, patches, _GRID).mapping.xy)
        box = {"x": Interval(x.min(1), x.max(1)), "y": Interval(y.min(1), y.max(1))}
        lowest = np.broadcast_to(bound(margin, box).low, len(x))
        in_doubt = np.broadcast_to(bound(condition, box).low < 1, len(x)).copy()
        if not in_doubt.any():
            return None
        centres = {"x": x[:, 0], "y": y[:, 0]}
        try:
            values = np.broadcast_to(np.real(evaluate(margin, centres)), len(x))
        except BadInput:  # a table ends short of the boundary, which no integration point minds
            return None
        scale = max(scale, float(np.abs(values[np.isfinite(values)]).max(initial=0)))
        failing = values < -ROUNDING * scale
        distances = _measure_distance(outline, sample, patches) if outline else np.ones(len(x))
        if outline:
            failing &= distances > rim
            # Close to the outline, only a value beyond the bound is of interest.
            in_doubt &= (distances > 2 * patches.width) | (lowest < 0) | (level < 6)
            in_doubt &= distances + patches.width > rim
            if level == MAX_LEVELS:
                is_equal = evaluate(condition, centres, EQUALITY * scale) != 1
                failing |= in_doubt & is_equal & (lowest >= -EQUALITY * scale)
        if failing.any():
            worst = np.argmin(np.where(failing, values, np.inf), keepdims=True)
            return _sample_at(sample, patches.only(worst), _GRID[:1])
        in_doubt &= (lowest > -HUGE / 2) | (level < 3)  # with no bound, halving tells nothing
        chosen = np.flatnonzero(in_doubt)
        urgency = np.lexsort((values[chosen], distances[chosen] < 0.1, lowest[chosen]))
        chosen = chosen[urgency[:MAX_PATCHES]]
        if not len(chosen):
            return None
        patches = patches.only(chosen).halved(_QUARTERS if sample.sides is None else _QUARTERS[:2])
    return None


def _build_margin(condition: Expr) -> Expr:
    """Give a function that is positive where a condition holds, and negative where it fails."""
    op, args = condition.op, condition.args
    if op in ("and", "or"):
        return tree.apply("min" if op == "and" else "max", *map(_build_margin, args))
    if op == "not":
        return -_build_margin(args[0])
    if op in (">", ">=", "<", "<="):
        return args[0] - args[1] if ">" in op else args[1] - args[0]
    return tree.apply("where", condition, tree.ONE, tree.MINUS_ONE)


def _map_to_reference(sample: CellValues, patches: _Patches, points: Array) -> Array:
    """Map points (count, 2) of the unit square into each patch: (patches, count, 2)."""
    square = patches.origins[:, None] + patches.width * points
    u, v = square[..., 0], square[..., 1]
    if sample.sides is not None:
        return points_on_side(sample.batch.shape, sample.sides[patches.sites, None], u)
    return square if sample.batch.shape == "quad" else np.stack([u * (1 - v), v], axis=-1)


def _sample_at(sample: CellValues, patches: _Patches, points: Array) -> CellValues:
    """Make the sample at some points (count, 2) of the unit square, in each patch."""
    reference = _map_to_reference(sample, patches, points)
    sides = None if sample.sides is None else sample.sides[patches.sites]
    return CellValues(
        sample.space, sample.batch, sample.rows[patches.sites], reference, sides=sides
    )


def _measure_distance(outline: Outline, sample: CellValues, patches: _Patches) -> Array:
    """Measure from each patch's centre to the outline, in the reference cell; 2 if it is far."""
    s, t = _map_to_reference(sample, patches, _GRID[:1])[:, 0].T
    is_quad = sample.batch.shape == "quad"
    to_sides = np.stack([t, 1 - s, 1 - t, s] if is_quad else [t, 1 - s - t, s], axis=1)
    to_vertices = np.maximum(to_sides, np.roll(to_sides, 1, axis=1))
    corners = to_sides.shape[1]
    return np.asarray(
        np.minimum(
            np.where(outline.sides[patches.sites, :corners], to_sides, 2).min(axis=1),
            np.where(outline.vertices[patches.sites, :corners], to_vertices, 2).min(axis=1),
        )
    )
