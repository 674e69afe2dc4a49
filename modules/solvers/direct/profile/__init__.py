"""The profile method: L D U in skyline storage, block by block, from a matrix in Morse storage."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.container.spill import release_pages
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.linalg.morse import Morse, assemble
from mefisto.modules.linalg.out_of_core import (
    MAX_BLOCK_ENTRIES,
    MISMATCHED_FILES,
    allocate_factor,
    entry_bytes,
    read_checked_array,
    warn_of_excess,
)
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.direct.pivots import Pivots
from mefisto.modules.solvers.direct.profile.columns import (
    SCRATCH,
    WIDTH,
    reduce_block,
    substitute_backward,
    substitute_forward,
)
from mefisto.modules.solvers.direct.profile.skyline import Skyline, find_column_heights
from mefisto.modules.solvers.protocol import SolverKind

__all__ = ["assemble", "factorise", "prepare", "solver"]


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Lay out the Morse and the skyline storage, and forecast the factor's size and cost.

    On disk, a block is reduced by one earlier block at a time: memory holds two, and a panel.
    """
    morse = Morse.from_pattern(numbering.pattern)
    heights, size, sides = find_column_heights(morse), entry_bytes(storage), 2 - storage.symmetric
    entries, tallest = int(heights.sum(dtype=np.int64)), int(heights.max())
    capacity, disk = max(MAX_BLOCK_ENTRIES, tallest), 0
    memory = size * (entries + _panel_length(tallest, capacity) + SCRATCH)
    if storage.memory is not None and memory > storage.memory:
        capacity = max(
            min(MAX_BLOCK_ENTRIES, (storage.memory // size - SCRATCH) // 3), tallest, SCRATCH
        )
        memory = size * (2 * capacity + _panel_length(tallest, capacity) + SCRATCH)
        disk = size * entries
        warn_of_excess("profile", memory, storage)
    skyline = Skyline.from_morse(morse, capacity)
    return Plan(
        "profile",
        storage.symmetric,
        storage.complex,
        entries=sides * entries - (sides - 1) * len(heights),
        memory=memory,
        operations=size / 8 * (2 if storage.complex else 1) * float(np.sum(heights**2.0)),
        disk=disk,
        sizes={"blocks": len(skyline.blocks) - 1, "block_size": capacity, "tallest": tallest},
        arrays=morse.arrays() | skyline.arrays(),
    )


def _panel_length(tallest: int, capacity: int) -> int:
    """Return the entries of a panel: `WIDTH` columns if they fit, and the tallest at least."""
    return max(tallest, min(WIDTH * (tallest + WIDTH), capacity))


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise K = L D U by Crout's method, one block of columns at a time."""
    morse, skyline = (
        Morse.from_plan(plan, system.equations),
        Skyline.from_plan(plan, system.equations),
    )
    require(np.array_equal(find_column_heights(morse), skyline.heights), MISMATCHED_FILES)
    matrix, starts, pivots = morse.values(system), skyline.starts(), Pivots.from_system(system)
    values = allocate_factor(plan, (len(matrix), int(starts[-1])), matrix.dtype)
    length = _panel_length(int(skyline.heights.max()), plan.sizes.get("block_size", 0))
    work = np.empty((len(matrix), length), matrix.dtype), np.empty(SCRATCH, matrix.dtype)
    given = morse.diagonal, morse.rows, matrix, pivots.limits, pivots.inverses
    blocks = list(pairwise(skyline.blocks.tolist()))
    tops = np.minimum.reduceat(
        np.arange(system.equations) + 1 - skyline.heights, skyline.blocks[:-1]
    )
    first_sources = np.searchsorted(skyline.blocks, tops, "right") - 1
    replaced = 0
    with limit_blas_threads():
        for number, (begin, end) in enumerate(blocks):
            for source in blocks[first_sources[number] : number + 1]:
                replaced += reduce_block(values, starts, begin, end, *source, *given, *work)
                release_pages(values)
    return pivots.make_factor(
        plan, system, replaced, {"values": values, "inverses": pivots.inverses}
    )


@dataclass(frozen=True)
class ProfileSolver:
    """A skyline factor that is ready for forward and back substitution."""

    values: Array
    inverses: Array
    starts: Array
    blocks: list[tuple[int, int]]
    nature: SolverKind = "direct"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve K x = b, or Kᵀ x = b, for each row b of `rhs`, reading the factor by blocks."""
        x = np.array(rhs, self.values.dtype, order="C")
        lower, upper = (0, -1) if transpose else (-1, 0)
        for begin, end in self.blocks:
            substitute_forward(self.values[lower], self.starts, begin, end, x)
            release_pages(self.values)
        x *= self.inverses
        for begin, end in reversed(self.blocks):
            substitute_backward(self.values[upper], self.starts, begin, end, x)
            release_pages(self.values)
        return x


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> ProfileSolver:
    """Check a stored factor against the plan, and make its solver."""
    skyline, dtype = Skyline.from_plan(plan, system.equations), system.blocks[0].values.dtype
    starts = skyline.starts()
    values = read_checked_array(
        factor.arrays, "values", dtype, 2 - system.symmetric, int(starts[-1])
    )
    inverses = read_checked_array(factor.arrays, "inverses", dtype, system.equations)
    return ProfileSolver(values, inverses, starts, list(pairwise(skyline.blocks.tolist())))
