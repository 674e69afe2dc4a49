"""When each block enters the front, and how large the front is at each batch of pivots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mefisto.interfaces.container.record import Array, Indices, Offsets, Record, require
from mefisto.interfaces.numbering import BlockPattern
from mefisto.interfaces.plan import Plan
from mefisto.modules.linalg.ordering.cuthill_mckee import find_lowest_equations, min_over_blocks
from mefisto.modules.linalg.out_of_core import MISMATCHED_FILES, read_checked_array

BATCH = 32  # the equations that are eliminated together


@dataclass(frozen=True)
class FrontalSchedule(Record):
    """The order of assembly and the sizes of the front, by batch of pivots.

    Batch b eliminates the equations from b × BATCH on, once all their blocks are in.
    """

    order: Indices  # (blocks,) as they are assembled
    due: Offsets  # (batches + 1,) batch b begins by assembling order[due[b]:due[b + 1]]
    fronts: Offsets  # (batches,) the equations in the front then, its pivots included

    @classmethod
    def from_pattern(cls, pattern: BlockPattern, order: Array) -> Self:
        """Schedule a pattern's blocks, which are to be assembled in this order."""
        batches = -(-pattern.equations // BATCH)
        lowest = find_lowest_equations(pattern)[order]
        needed = np.where(lowest < pattern.equations, lowest // BATCH, batches)
        needed = np.minimum.accumulate(needed[::-1])[::-1]  # no block may overtake another
        turns = np.full(pattern.blocks, batches, np.int32)
        turns[order] = needed
        entered = np.bincount(min_over_blocks(pattern, turns).clip(max=batches), minlength=batches)
        fronts = entered[:batches].cumsum() - BATCH * np.arange(batches)
        return cls(order, np.searchsorted(needed, np.arange(batches + 1)), fronts)

    @classmethod
    def from_plan(cls, plan: Plan, equations: int, blocks: int) -> Self:
        """Read the schedule from a plan, and check it, since kernels trust it."""
        batches = -(-equations // BATCH)
        order = read_checked_array(plan.arrays, "order", np.int32, blocks)
        due = read_checked_array(plan.arrays, "due", np.int64, batches + 1)
        fronts = read_checked_array(plan.arrays, "fronts", np.int64, batches)
        require(np.array_equal(np.sort(order), np.arange(blocks)), MISMATCHED_FILES)
        require(due.min() >= 0 and due.max() <= blocks, MISMATCHED_FILES)
        require(
            ((count_batch_pivots(equations) <= fronts) & (fronts <= equations)).all(),
            MISMATCHED_FILES,
        )
        return cls(order, due, fronts)

    def arrays(self) -> dict[str, Array]:
        """Name the schedule's arrays as a plan stores them."""
        return {"order": self.order, "due": self.due, "fronts": self.fronts}

    def starts(self, equations: int) -> Array:
        """Find where each batch begins in the factor's values and its rows: (2, batches + 1)."""
        pivots = count_batch_pivots(equations)
        entries = pivots * self.fronts - pivots * (pivots - 1) // 2
        return np.pad(np.cumsum([entries, self.fronts], axis=1), [(0, 0), (1, 0)])


def count_batch_pivots(equations: int) -> Array:
    """Count the pivots of each batch, which are `BATCH` in all but the last."""
    return np.asarray(np.minimum(equations - np.arange(0, equations, BATCH), BATCH))
