"""Skyline storage (STOC_LCIEL): each column from its first entry down to the diagonal."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mefisto.interfaces.container.record import Array, Indices, Offsets, Record, require
from mefisto.interfaces.plan import Plan
from mefisto.modules.linalg.morse import Morse
from mefisto.modules.linalg.out_of_core import (
    MISMATCHED_FILES,
    read_checked_array,
    read_checked_bounds,
    split_by_capacity,
)


@dataclass(frozen=True)
class Skyline(Record):
    """The heights of a factor's columns, and the consecutive blocks that they are stored in."""

    heights: Indices  # (equations,) SCHC: the diagonal included
    blocks: Offsets  # (blocks + 1,) SCBL: the first column of each

    @classmethod
    def from_morse(cls, morse: Morse, capacity: int) -> Self:
        """Find the skyline of a Morse structure, in blocks of up to `capacity` entries."""
        heights = find_column_heights(morse)
        return cls(heights, split_by_capacity(heights.cumsum(dtype=np.int64), capacity))

    @classmethod
    def from_plan(cls, plan: Plan, equations: int) -> Self:
        """Read the skyline from a plan, and check it, since kernels trust it."""
        heights = read_checked_array(plan.arrays, "skyline_heights", np.int32, equations)
        require(((heights > 0) & (heights <= np.arange(equations) + 1)).all(), MISMATCHED_FILES)
        return cls(heights, read_checked_bounds(plan.arrays, "skyline_blocks", equations))

    def starts(self) -> Array:
        """Return where each column begins in the whole factor, and where the last one ends."""
        return np.concatenate([[0], self.heights.cumsum(dtype=np.int64)])

    def arrays(self) -> dict[str, Array]:
        """Name the arrays for a plan, with each column's block (SCIB) and diagonal in it (SCDI)."""
        block_of = np.repeat(np.arange(len(self.blocks) - 1, dtype=np.int32), np.diff(self.blocks))
        starts = self.starts()
        return {
            "skyline_heights": self.heights,
            "skyline_blocks": self.blocks,
            "skyline_block_of": block_of,
            "skyline_diagonal": starts[1:] - 1 - starts[self.blocks[block_of]],
        }


def find_column_heights(morse: Morse) -> Array:
    """Find each column's height, from its first entry down to the diagonal inclusive."""
    tops = morse.rows[np.concatenate([[0], morse.diagonal[:-1] + 1])]
    return np.asarray(np.arange(1, len(tops) + 1) - tops, np.int32)
