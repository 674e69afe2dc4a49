"""Boxes that are halved until the bounds of some expressions show nothing rough in them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.intervals import Interval

MIN_WIDTH = 2.0**-40
INSET = 1e-9  # of a box's width: a switch that lies on its border is not in it


class Boxes(NamedTuple):
    """Parts of the unit squares or intervals of some owners. A line is a box with no width."""

    owners: Array  # (boxes,)
    low: Array  # (boxes, axes)
    width: Array  # (boxes, axes)
    weight: Array  # (boxes,) the share of its owner that it stands for

    @classmethod
    def cover(cls, count: int, axes: int) -> Self:
        """Make one box for the whole of each owner."""
        return cls(
            np.arange(count), np.zeros((count, axes)), np.ones((count, axes)), np.ones(count)
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put several sets of boxes one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: Array | slice) -> Self:
        """Keep some of the boxes."""
        return type(self)(*(values[chosen] for values in self))

    def halve(self) -> Self:
        """Cut each box in two along every axis on which it has a width."""
        axes = self.low.shape[1]
        count = 2 ** np.count_nonzero(self.width[0])
        steps = np.array(list(np.ndindex((2,) * axes))) if count > 2 else np.arange(2)[:, None]
        low = self.low[:, None] + steps * self.width[:, None] / 2
        return type(self)(
            self.owners.repeat(count),
            low.reshape(-1, axes),
            (self.width / 2).repeat(count, axis=0),
            (self.weight / count).repeat(count),
        )

    def place(self, fractions: Array) -> Array:
        """Give the points (boxes, points, axes) at fractions (points, axes or 1) of each box."""
        return np.asarray(self.low[:, None] + fractions * self.width[:, None])


# For each expression and box (2, expressions, boxes): bounds of its rough part's integral from
# above, and of its absolute value's integral from below.
Assess = Callable[[Boxes], Array]


def enclose(low: Array, high: Array, margin: float = -INSET) -> Interval:
    """Make an interval that is wider at each end by a share of its width."""
    return Interval(low - margin * (high - low), high + margin * (high - low))


def integrate_bounds(bounds: Sequence[Interval], sizes: Array) -> Array:
    """Make what an `Assess` gives, from the expressions' bounds and the boxes' sizes."""
    return np.array([[b.roughness * sizes for b in bounds], [b.least * sizes for b in bounds]])


def refine_boxes(
    boxes: Boxes, assess: Assess, totals: Array, tolerance: float, max_splits: int
) -> tuple[Boxes, Array, Array]:
    """Halve the roughest boxes first, until none could err by more than a share of the total.

    `totals` (expressions,) bound the integrals of the absolute values from below. The results are
    the final boxes, whether each is still rough, and better totals.
    """
    finished, flags, settled = [], [], np.zeros(len(totals))
    errors, amounts = assess(boxes)
    while True:
        totals = np.maximum(totals, settled + amounts.sum(axis=1))
        is_open = (errors > tolerance * totals[:, None]).any(axis=0)
        is_open &= boxes.width.max(axis=1) > MIN_WIDTH
        # Until some box lies within a spike, nothing but its error gives it a scale.
        scales = np.maximum(totals, tolerance * (errors * is_open).max(axis=1)) + 1e-300
        shares = (errors * is_open / scales[:, None]).max(axis=0)
        is_split = is_open & (shares >= shares.max() / 16)
        max_splits -= int(is_split.sum())
        is_last = max_splits < 0 or not is_split.any()
        is_done = ~is_open | is_last
        finished.append(boxes.select(is_done))
        flags.append((errors[:, is_done] > 1e-12 * totals[:, None]).any(axis=0))
        if is_last:
            return Boxes.join(finished), np.concatenate(flags), totals
        settled += amounts[:, is_done].sum(axis=1)
        waits, halves = is_open & ~is_split, boxes.select(is_split).halve()
        boxes = Boxes.join([boxes.select(waits), halves])
        errors, amounts = np.concatenate([[errors[:, waits], amounts[:, waits]], assess(halves)], 2)
