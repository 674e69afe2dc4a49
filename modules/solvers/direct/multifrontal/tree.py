"""Symbolic factorisation: the fronts and their assembly tree, found from the pattern alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import Numbering
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import prefetch
from mefisto.modules.runtime.memory import machine_memory
from mefisto.modules.solvers.plan import too_large_error

WIDTH = 32  # the pivots of each front, when the ordering has no separators
MAX_ROWS = 2**31 - 1
PREFETCH_DISTANCE = 8  # blocks: they lie anywhere in memory, so each is asked for before its turn

# The columns of the table of fronts:
FIRST = 0  # its first pivot
PIVOTS = 1
BOUNDARY = 2  # the size of its boundary
ROWS = 3  # where that begins in `rows`
PARENT = 4  # -1 for a root
OLDEST = 5  # the first front of its subtree
BLOCKS, BLOCKS_END = 6, 7  # its range in `blocks`


@dataclass(frozen=True)
class AssemblyTree:
    """The assembly tree, in postorder: a front comes straight after its children's subtrees."""

    fronts: Array  # (fronts, 8) int32
    rows: Array  # int32: the equations of each boundary, rising
    blocks: Array  # int32: each is summed in the front of its first equation

    @cached_property
    def schedules(self) -> dict[bool, Any]:
        """The divisions into tasks that `schedule_tree` has made of this tree."""
        return {}

    @cached_property
    def _updates(self) -> dict[bool, tuple[Array, int]]:
        """The results of `measure_updates`, by symmetry."""
        return {}

    @cached_property
    def parent(self) -> Array:
        """Each front's parent, or -1 for a root."""
        return self.fronts[:, PARENT].astype(np.int64)

    @cached_property
    def boundary(self) -> Array:
        """The number of equations on each front's boundary."""
        return self.fronts[:, BOUNDARY].astype(np.int64)

    @cached_property
    def sizes(self) -> Array:
        """The order of each front: its pivots and its boundary."""
        return np.asarray(self.boundary + self.fronts[:, PIVOTS])

    @cached_property
    def largest(self) -> int:
        """The order of the largest front."""
        return int(self.sizes.max())

    @cached_property
    def substitution_height(self) -> int:
        """The most entries that the stack holds during a forward substitution."""
        return self.stack_height(self.boundary)

    @cached_property
    def columns(self) -> Array:
        """Where each front's columns, from the diagonal down, begin in a factor (fronts + 1,)."""
        entries = self.fronts[:, PIVOTS] * (self.sizes + self.boundary + 1) >> 1
        return np.concatenate([[0], np.cumsum(entries)])

    @cached_property
    def operations(self) -> Array:
        """The floating-point operations that eliminate each front, if real and symmetric."""
        size, boundary = self.sizes, self.boundary
        return np.asarray(self.fronts[:, PIVOTS] / 3 * (size * (size + boundary) + boundary**2))

    def measure_updates(self, symmetric: bool) -> tuple[Array, int]:
        """Return the length of the update matrix that each front leaves, and the stack's height."""
        if symmetric not in self._updates:
            bands = self.boundary + 3 >> 2
            lengths = 8 * bands * (bands + 1) if symmetric else self.boundary**2
            self._updates[symmetric] = lengths, self.stack_height(lengths)
        return self._updates[symmetric]

    def workspace_length(self, symmetric: bool) -> int:
        """Return the entries needed to work on the largest front: in tiles, with a spare band."""
        bands = self.largest // 4 + 3
        return 8 * bands * (bands + 1) if symmetric else self.largest**2

    def stack_height(self, lengths: Array) -> int:
        """Return the most that a stack holds, if each front leaves so many entries there."""
        taken = np.bincount(self.parent + 1, lengths, len(lengths) + 1)[1:]
        return int(np.cumsum(lengths - taken).max())


def build_assembly_tree(numbering: Numbering) -> AssemblyTree:
    """Build the assembly tree of a numbering, or raise `NoSolution` if the factor cannot fit.

    Any division of the equations into ranges gives a tree; a dissection's gives a good one.
    """
    count = numbering.equations
    bounds = numbering.separators if numbering.separators.size else np.arange(0, count, WIDTH)
    marked = np.zeros(count + 1, bool)
    marked[bounds] = marked[[0, count]] = True
    bounds = np.flatnonzero(marked).astype(np.int32)
    fronts = len(bounds) - 1
    front_of = np.repeat(np.arange(fronts, dtype=np.int32), np.diff(bounds))
    starts, members = numbering.pattern.flat()
    block_start, blocks = np.zeros(fronts + 2, np.int32), np.empty(len(starts) - 1, np.int32)
    _sort_blocks(starts, members, front_of, np.empty_like(blocks), block_start, blocks)

    row_start = np.zeros(fronts + 1, np.int64)
    family = np.full((3, fronts), -1, np.int32)
    scratch = np.full((3, count), -1, np.int32)
    rows, done = np.empty(8 * count, np.int32), 0
    while True:
        done = _find_boundaries(
            done, bounds, front_of, starts, members, block_start, blocks, family, scratch,
            row_start, rows,
        )  # fmt: skip
        if done == fronts:
            break
        least = 8.0 * float(np.sum(np.diff(bounds[: done + 1]) * np.diff(row_start[: done + 1])))
        if len(rows) >= MAX_ROWS or least > machine_memory():  # no need to count the rest
            raise too_large_error("multifrontal", f"over {least / 1e9:.3g}")
        rows = np.concatenate([rows, np.empty_like(rows[: MAX_ROWS - len(rows)])])
    parent = family[0]
    place, subtree_sizes = np.empty(fronts, np.int32), np.ones(fronts, np.int32)
    _postorder(parent, subtree_sizes, np.empty_like(place), place)
    table = np.empty((fronts, 8), np.int32)
    table[place] = np.stack(
        [
            bounds[:-1],
            np.diff(bounds),
            np.diff(row_start),
            row_start[:-1],
            np.append(place, -1)[parent],
            place - subtree_sizes + 1,
            block_start[:fronts],
            block_start[1:-1],
        ],
        axis=1,
        dtype=np.int32,
    )
    return AssemblyTree(table, rows[: row_start[-1]], blocks[: block_start[fronts]])


@compiled
def locate_in_front(front: Array, rows: Array, start: int, where: Array) -> None:
    """Note where each equation stands in a front, whose boundary begins at `start`."""
    pivot_places, boundary = at(where, front[FIRST]), at(rows, front[ROWS])
    for i in range(front[PIVOTS]):
        pivot_places[i] = i
    for i in range(front[BOUNDARY]):
        where[boundary[i]] = start + i


@compiled
def _sort_blocks(
    starts: Array, members: Array, front_of: Array, home: Array, block_start: Array, blocks: Array
) -> None:
    """Sort the blocks by the front of their first equation, with a counting sort."""
    for block in range(len(home)):
        least = len(front_of)
        for k in range(starts[block], starts[block + 1]):
            if 0 <= members[k] < least:
                least = members[k]
        home[block] = front_of[least] if least < len(front_of) else -1
        if home[block] >= 0:
            block_start[home[block] + 2] += 1
    for front in range(2, len(block_start)):
        block_start[front] += block_start[front - 1]
    for block in range(len(home)):
        if home[block] >= 0:
            blocks[block_start[home[block] + 1]] = block
            block_start[home[block] + 1] += 1


@compiled
def _find_boundaries(
    done: int,
    bounds: Array,
    front_of: Array,
    starts: Array,
    members: Array,
    block_start: Array,
    blocks: Array,
    family: Array,
    scratch: Array,
    row_start: Array,
    rows: Array,
) -> int:
    """Merge the later equations of each front's blocks and children, until `rows` is full.

    `family` holds each front's parent, its last child, and its elder sibling.
    """
    count, last = len(front_of), block_start[len(bounds) - 1] - 1
    seen = at(scratch, 0)
    for front in range(done, len(bounds) - 1):
        if row_start[front] + count > len(rows):
            return front
        end, size = bounds[front + 1], 0
        boundary, merged = at(scratch, count), at(scratch, 2 * count)
        for b in range(block_start[front], block_start[front + 1]):
            prefetch(starts, blocks[min(b + 2 * PREFETCH_DISTANCE, last)])
            prefetch(members, starts[blocks[min(b + PREFETCH_DISTANCE, last)]])
            for k in range(starts[blocks[b]], starts[blocks[b] + 1]):
                equation = members[k]
                if equation >= end and seen[equation] != front:
                    seen[equation] = front
                    i = size
                    while i and boundary[i - 1] > equation:
                        boundary[i] = boundary[i - 1]
                        i -= 1
                    boundary[i] = equation
                    size += 1
        child = family[1, front]
        while child >= 0:
            i = total = 0
            for k in range(row_start[child], row_start[child + 1]):
                equation = rows[k]
                if equation >= end:
                    while i < size and boundary[i] <= equation:
                        merged[total] = boundary[i]
                        total += boundary[i] < equation
                        i += 1
                    merged[total] = equation
                    total += 1
            for k in range(i, size):
                merged[total + k - i] = boundary[k]
            boundary, merged, size = merged, boundary, total + size - i
            child = family[2, child]
        for k in range(size):
            rows[row_start[front] + k] = boundary[k]
        row_start[front + 1] = row_start[front] + size
        if size:
            parent = front_of[boundary[0]]
            family[0, front], family[2, front] = parent, family[1, parent]
            family[1, parent] = front
    return len(bounds) - 1


@compiled
def _postorder(parent: Array, subtree_sizes: Array, free: Array, place: Array) -> None:
    """Count the fronts in each subtree, and give each front its `place` in postorder."""
    for front in range(len(parent)):
        if parent[front] >= 0:
            subtree_sizes[parent[front]] += subtree_sizes[front]
    top = len(parent) - 1
    for front in range(len(parent) - 1, -1, -1):
        if parent[front] < 0:
            place[front] = top
            top -= subtree_sizes[front]
        else:
            place[front] = free[parent[front]]
            free[parent[front]] -= subtree_sizes[front]
        free[front] = place[front] - 1
