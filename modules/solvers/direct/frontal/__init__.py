"""The frontal method (Irons, 1970): assemble cell by cell, and eliminate what is complete.

The whole matrix never exists: only the front does, and the rows of the factor that have left it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.container.spill import release
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering, Pattern
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.linalg.ordering.cuthill_mckee import cell_order
from mefisto.modules.linalg.out_of_core import (
    BLOCK,
    UNSOUND,
    blocks_of,
    entry_bytes,
    room,
    stored,
    stored_bounds,
    warn_of_excess,
)
from mefisto.modules.runtime.blas import one_thread
from mefisto.modules.solvers.direct.frontal.front import advance, substitute
from mefisto.modules.solvers.direct.frontal.schedule import BATCH, Schedule, pivot_counts
from mefisto.modules.solvers.direct.pivots import Pivots
from mefisto.modules.solvers.protocol import Nature


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Schedule the front, and forecast the factor's size and cost.

    With the factor on disk, memory holds the front, a panel of pivots and one block of the factor.
    """
    pattern, size, sides = numbering.pattern, entry_bytes(storage), 2 - storage.symmetric
    order = numbering.cell_order if len(numbering.cell_order) else cell_order(pattern)
    schedule = Schedule.of(pattern, order)
    starts, widest = schedule.starts(pattern.equations), int(schedule.fronts.max())
    ends = size * starts[0, 1:] + 4 * starts[1, 1:]
    work = size * widest * (_choose_stride(widest) + 2 * BATCH)
    capacity, memory, disk = size * BLOCK, work + int(ends[-1]), 0
    if storage.memory is not None and memory > storage.memory:
        capacity = max(min(capacity, (storage.memory - work) // 2), (size * BATCH + 4) * widest)
        memory, disk = work + capacity, int(ends[-1])
        warn_of_excess("frontal", memory, storage)
    blocks = blocks_of(ends, capacity)
    pivots = pivot_counts(pattern.equations)
    operations = float(np.sum(pivots * (schedule.fronts - pivots / 2) ** 2))
    return Plan(
        "frontal",
        storage.symmetric,
        storage.complex,
        entries=sides * int(starts[0, -1]) - (sides - 1) * pattern.equations,
        memory=memory,
        operations=sides * (4 if storage.complex else 1) * operations,
        disk=disk,
        sizes={"front": widest, "blocks": len(blocks) - 1},
        arrays=schedule.arrays() | {"blocks": blocks},
    )


def _choose_stride(widest: int) -> int:
    """Pad a row of the front to an odd number of cache lines, or a column would use few sets."""
    return 8 * (-(-widest // 8) | 1)


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Store nothing: the blocks are assembled in the front."""
    return {}


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise K = L D U by taking the front through all the batches."""
    blocks, pivots = _flatten_blocks(system), Pivots.of(system)
    schedule = Schedule.in_plan(plan, system.equations, len(blocks[0]) - 1)
    starts, widest = schedule.starts(system.equations), int(schedule.fronts.max())
    sides, dtype = 2 - system.symmetric, pivots.inverses.dtype
    values = room(plan, (sides, int(starts[0, -1])), dtype)
    rows = room(plan, (int(starts[1, -1]),), np.int32)
    front = np.zeros((sides, widest, _choose_stride(widest)), dtype)
    panel, scratch = np.empty((sides, BATCH * widest), dtype), np.empty(BATCH * widest, dtype)
    members, former = np.empty((2, widest), np.int32)
    state = front, members, np.full(system.equations, -1, np.int32), former
    given = schedule.order, schedule.due, schedule.fronts, starts, *blocks
    work = pivots.limits, pivots.inverses, panel, scratch
    replaced = 0
    with one_thread():
        for begin, end in _read_batch_ranges(plan, schedule):
            count = advance(begin, end, *given, *state, *work, values, rows)
            require(count >= 0, UNSOUND)
            replaced += count
            release(values)
            release(rows)
    return pivots.factor(plan, system, replaced, {"values": values, "rows": rows})


def _flatten_blocks(system: System) -> tuple[Array, Array, Array, Array]:
    """Return where each block's equations begin, those equations, and likewise for its values."""
    pattern = Pattern(system.equations, tuple(group.equations for group in system.blocks))
    groups = [group.values for group in system.blocks]
    lengths = np.repeat([array.shape[1] for array in groups], [len(array) for array in groups])
    values = np.concatenate(groups, axis=None) if len(groups) > 1 else groups[0].reshape(-1)
    return *pattern.flat(), lengths.cumsum() - lengths, values


def _read_batch_ranges(plan: Plan, schedule: Schedule) -> list[tuple[int, int]]:
    """Read the range of batches in each block of the factor from a plan."""
    return list(pairwise(stored_bounds(plan.arrays, "blocks", len(schedule.fronts)).tolist()))


@dataclass(frozen=True)
class Substitution:
    """A frontal factor that is ready for forward and back substitution."""

    values: Array
    rows: Array
    starts: Array
    blocks: list[tuple[int, int]]
    nature: Nature = "direct"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve K x = b, or Kᵀ x = b, for each row b of `rhs`, reading the factor by blocks."""
        x = np.array(rhs, self.values.dtype, order="C")
        local = np.empty(np.diff(self.starts[1]).max(), x.dtype)
        for down, blocks in (True, self.blocks), (False, self.blocks[::-1]):
            triangle = self.values[0 if down == transpose else -1]
            for begin, end in blocks:
                substitute(triangle, self.rows, self.starts, begin, end, down, x, local)
                release(self.values)
                release(self.rows)
        return x


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> Substitution:
    """Check a stored factor against the plan, and make its solver."""
    schedule = Schedule.in_plan(plan, system.equations, numbering.pattern.blocks)
    starts, dtype = schedule.starts(system.equations), system.blocks[0].values.dtype
    values = stored(factor.arrays, "values", dtype, 2 - system.symmetric, int(starts[0, -1]))
    rows = stored(factor.arrays, "rows", np.int32, int(starts[1, -1]))
    blocks = _read_batch_ranges(plan, schedule)
    for begin, end in blocks:
        block_rows = rows[starts[1, begin] : starts[1, end]]
        require(block_rows.min() >= 0 and block_rows.max() < system.equations, UNSOUND)
        release(rows)
    return Substitution(values, rows, starts, blocks)
