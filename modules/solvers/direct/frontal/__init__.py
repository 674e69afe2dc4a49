"""The frontal method (Irons, 1970): assemble cell by cell, and eliminate what is complete.

The whole matrix never exists: only the front does, and the rows of the factor that have left it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.container.spill import release_pages
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.linalg.ordering.cuthill_mckee import order_blocks_for_front
from mefisto.modules.linalg.out_of_core import (
    MAX_BLOCK_ENTRIES,
    MISMATCHED_FILES,
    allocate_factor,
    entry_bytes,
    read_checked_array,
    read_checked_bounds,
    split_by_capacity,
    warn_of_excess,
)
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.direct.frontal.front import advance_front, substitute
from mefisto.modules.solvers.direct.frontal.schedule import (
    BATCH,
    FrontalSchedule,
    count_batch_pivots,
)
from mefisto.modules.solvers.direct.pivots import Pivots
from mefisto.modules.solvers.protocol import SolverKind


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Schedule the front, and forecast the factor's size and cost.

    With the factor on disk, memory holds the front, a panel of pivots and one block of the factor.
    """
    pattern, size, sides = numbering.pattern, entry_bytes(storage), 2 - storage.symmetric
    order = numbering.cell_order if len(numbering.cell_order) else order_blocks_for_front(pattern)
    schedule = FrontalSchedule.from_pattern(pattern, order)
    starts, widest = schedule.starts(pattern.equations), int(schedule.fronts.max())
    ends = size * starts[0, 1:] + 4 * starts[1, 1:]
    work = size * widest * (_choose_stride(widest) + 2 * BATCH)
    capacity, memory, disk = size * MAX_BLOCK_ENTRIES, work + int(ends[-1]), 0
    if storage.memory is not None and memory > storage.memory:
        capacity = max(min(capacity, (storage.memory - work) // 2), (size * BATCH + 4) * widest)
        memory, disk = work + capacity, int(ends[-1])
        warn_of_excess("frontal", memory, storage)
    blocks = split_by_capacity(ends, capacity)
    pivots = count_batch_pivots(pattern.equations)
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
    blocks, pivots = _flatten_blocks(system), Pivots.from_system(system)
    schedule = FrontalSchedule.from_plan(plan, system.equations, len(blocks[0]) - 1)
    starts, widest = schedule.starts(system.equations), int(schedule.fronts.max())
    sides, dtype = 2 - system.symmetric, pivots.inverses.dtype
    values = allocate_factor(plan, (sides, int(starts[0, -1])), dtype)
    rows = allocate_factor(plan, (int(starts[1, -1]),), np.int32)
    front = np.zeros((sides, widest, _choose_stride(widest)), dtype)
    panel, scratch = np.empty((sides, BATCH * widest), dtype), np.empty(BATCH * widest, dtype)
    members, former = np.empty((2, widest), np.int32)
    state = front, members, np.full(system.equations, -1, np.int32), former
    given = schedule.order, schedule.due, schedule.fronts, starts, *blocks
    work = pivots.limits, pivots.inverses, panel, scratch
    replaced = 0
    with limit_blas_threads():
        for begin, end in _read_batch_ranges(plan, schedule):
            count = advance_front(begin, end, *given, *state, *work, values, rows)
            require(count >= 0, MISMATCHED_FILES)
            replaced += count
            release_pages(values)
            release_pages(rows)
    return pivots.make_factor(plan, system, replaced, {"values": values, "rows": rows})


def _flatten_blocks(system: System) -> tuple[Array, Array, Array, Array]:
    """Return where each block's equations begin, those equations, and likewise for its values."""
    pattern = BlockPattern(system.equations, tuple(group.equations for group in system.blocks))
    groups = [group.values for group in system.blocks]
    lengths = np.repeat([array.shape[1] for array in groups], [len(array) for array in groups])
    values = np.concatenate(groups, axis=None) if len(groups) > 1 else groups[0].reshape(-1)
    return *pattern.flat(), lengths.cumsum() - lengths, values


def _read_batch_ranges(plan: Plan, schedule: FrontalSchedule) -> list[tuple[int, int]]:
    """Read the range of batches in each block of the factor from a plan."""
    return list(pairwise(read_checked_bounds(plan.arrays, "blocks", len(schedule.fronts)).tolist()))


@dataclass(frozen=True)
class FrontalSolver:
    """A frontal factor that is ready for forward and back substitution."""

    values: Array
    rows: Array
    starts: Array
    blocks: list[tuple[int, int]]
    nature: SolverKind = "direct"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve K x = b, or Kᵀ x = b, for each row b of `rhs`, reading the factor by blocks."""
        x = np.array(rhs, self.values.dtype, order="C")
        local = np.empty(np.diff(self.starts[1]).max(), x.dtype)
        for down, blocks in (True, self.blocks), (False, self.blocks[::-1]):
            triangle = self.values[0 if down == transpose else -1]
            for begin, end in blocks:
                substitute(triangle, self.rows, self.starts, begin, end, down, x, local)
                release_pages(self.values)
                release_pages(self.rows)
        return x


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> FrontalSolver:
    """Check a stored factor against the plan, and make its solver."""
    schedule = FrontalSchedule.from_plan(plan, system.equations, numbering.pattern.blocks)
    starts, dtype = schedule.starts(system.equations), system.blocks[0].values.dtype
    values = read_checked_array(
        factor.arrays, "values", dtype, 2 - system.symmetric, int(starts[0, -1])
    )
    rows = read_checked_array(factor.arrays, "rows", np.int32, int(starts[1, -1]))
    blocks = _read_batch_ranges(plan, schedule)
    for begin, end in blocks:
        block_rows = rows[starts[1, begin] : starts[1, end]]
        require(block_rows.min() >= 0 and block_rows.max() < system.equations, MISMATCHED_FILES)
        release_pages(rows)
    return FrontalSolver(values, rows, starts, blocks)
