"""Sum and eliminate a range of unsymmetric fronts. They and their updates are stored by columns."""

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import LEFT, LOWER, PLAIN, UNIT, at, at_address, gemm, trsm
from mefisto.modules.runtime.jit import compiled, compiled_fastmath
from mefisto.modules.solvers.direct.multifrontal.tree import (
    BLOCKS,
    BLOCKS_END,
    BOUNDARY,
    FIRST,
    OLDEST,
    PIVOTS,
    ROWS,
    locate_in_front,
)
from mefisto.modules.solvers.protocol import NOISE, SHIFT

PANEL = 32
LONG_RUN = 12  # entries; a shorter stretch gains nothing from vector instructions


@compiled
def factorise_unsymmetric_fronts(
    begin: int,
    end: int,
    fronts: Array,
    rows: Array,
    blocks: Array,
    groups: Array,
    columns: Array,
    scale: Array,
    hollow: Array,
    stack: Array,
    top: int,
    front: Array,
    where: Array,
    lower: Array,
    upper: Array,
    swaps: Array,
) -> int:
    """Assemble and factorise a range of unsymmetric fronts, and count the replaced pivots."""
    perturbed, count = 0, len(scale)
    for index in range(begin, end):
        first, size = fronts[index, FIRST], fronts[index, PIVOTS] + fronts[index, BOUNDARY]
        pivots = size - fronts[index, BOUNDARY]
        top = _sum_front(index, fronts, rows, blocks, groups, stack, top, front, where, count)
        perturbed += _eliminate(
            front, size, pivots, at(scale, first), at(hollow, first), at(swaps, first)
        )
        start = columns[index]
        for j in range(pivots):  # the rows of U are kept as the columns of Uᵀ
            row, target = at(front, j * size + j), at(upper, start)
            for i in range(1, size - j):
                target[i], at(lower, start)[i] = row[i * size], row[i]
            target[0], lower[start] = 1 / row[0], 1
            start += size - j
        for j in range(pivots, size):
            column, target = at(front, j * size + pivots), at(stack, top)
            for i in range(size - pivots):
                target[i] = column[i]
            top += size - pivots
    return perturbed


@compiled
def _sum_front(
    index: int,
    fronts: Array,
    rows: Array,
    blocks: Array,
    groups: Array,
    stack: Array,
    top: int,
    front: Array,
    where: Array,
    count: int,
) -> int:
    """Add up a front's blocks, and its children's updates from the stack. Returns the new top."""
    size = fronts[index, PIVOTS] + fronts[index, BOUNDARY]
    entries = at(front, 0)
    for i in range(size * size):
        entries[i] = 0
    locate_in_front(at(fronts, 8 * index), at(rows, 0), fronts[index, PIVOTS] + 0, at(where, 0))
    places = at(where, count)

    group = 0
    for b in range(fronts[index, BLOCKS], fronts[index, BLOCKS_END]):
        while blocks[b] >= groups[group, 1]:
            group += 1
        block, n = blocks[b] - groups[group, 0], groups[group, 2]
        equations = at(at_address(rows, groups[group, 3]), block * n)
        values = at(at_address(front, groups[group, 4]), block * n * n)
        for i in range(n):
            row = where[equations[i]] if equations[i] >= 0 else -1
            for j in range(n):
                if row >= 0 and equations[j] >= 0:
                    at(front, at(where, equations[j])[0] * size)[row] += values[j]
            values = at(values, n)

    child = index - 1
    while child >= fronts[index, OLDEST]:
        n = fronts[child, BOUNDARY]
        top -= n * n
        boundary, run_end, runs = at(rows, fronts[child, ROWS]), at(places, n), 0
        for i in range(n - 1, -1, -1):
            places[i] = at(where, boundary[i])[0]
            joined = i + 1 < n and places[i + 1] == places[i] + 1
            run_end[i] = run_end[i + 1] if joined else i + 1
            runs += not joined
        update = at(stack, top)
        for j in range(n):
            i, column = 0, at(front, places[j] * size)
            if n < LONG_RUN * runs:
                for k in range(n):
                    column[places[k]] += update[k]
            else:
                while i < n:
                    target, source = at(column, places[i]), at(update, i)
                    for k in range(run_end[i] - i):
                        target[k] += source[k]
                    i = run_end[i]
            update = at(update, n)
        child = fronts[child, OLDEST] - 1
    return top


@compiled_fastmath
def _eliminate(
    front: Array, size: int, pivots: int, scale: Array, hollow: Array, swaps: Array
) -> int:
    """Factorise a front's pivots as P F = L U, and count those that were replaced.

    The pivots' rows are exchanged only among themselves: row j was row `swaps[j]`.
    """
    perturbed = 0
    for j in range(pivots):
        swaps[j] = j
    for begin in range(0, pivots, PANEL):
        end = min(begin + PANEL, pivots)
        for j in range(begin, end):
            column = at(front, j * size)
            best, largest = j, 4 * abs(column[j]) * scale[swaps[j]]  # the diagonal is preferred
            for i in range(j + 1, pivots):
                if abs(column[i]) * scale[swaps[i]] > largest:
                    best, largest = i, abs(column[i]) * scale[swaps[i]]
            if best != j:
                swaps[j], swaps[best] = swaps[best], swaps[j]
                for k in range(size):
                    other = at(front, k * size)
                    other[j], other[best] = other[best], other[j]
            unit = scale[j] * scale[swaps[j]]
            if not abs(column[j]) * unit >= (SHIFT if hollow[j] else NOISE):
                column[j] = (-SHIFT if hollow[j] else SHIFT) / unit
                perturbed += 1
            inverse, below = 1 / column[j], at(column, j + 1)
            for i in range(size - j - 1):
                below[i] *= inverse
            for k in range(j + 1, end):
                later, times = at(front, k * size + j + 1), at(front, k * size)[j]
                for i in range(size - j - 1):
                    later[i] -= times * below[i]
        if end < size:
            width, rest = end - begin, size - end
            corner, right = at(front, begin * size + begin), at(front, end * size + begin)
            trsm(LEFT, LOWER, PLAIN, UNIT, width, rest, 1.0, corner, size, right, size)
            gemm(
                PLAIN, PLAIN, rest, rest, width, -1.0, at(corner, width), size, right, size, 1.0,
                at(right, width), size,
            )  # fmt: skip
    return perturbed
