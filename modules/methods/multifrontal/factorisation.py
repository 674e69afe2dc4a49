"""Sum and eliminate the fronts, children first.

A front is stored by columns, with its size as their length; if symmetric, its lower triangle alone
counts. The columns of a factor run from the diagonal down, with the diagonal's inverse on top.
"""

import numpy as np

from mefisto.interfaces.record import Array
from mefisto.interfaces.system import System
from mefisto.modules.compiling import compiled
from mefisto.modules.methods.blas import at, at_address, one_thread
from mefisto.modules.methods.multifrontal.dense import eliminate_symmetric, eliminate_unsymmetric
from mefisto.modules.methods.multifrontal.schedule import Schedule, reused
from mefisto.modules.methods.multifrontal.tree import (
    BLOCKS,
    BLOCKS_END,
    BOUNDARY,
    FIRST,
    OLDEST,
    PIVOTS,
    ROWS,
    Tree,
)

LONG_RUN = 12  # entries; a shorter stretch gains nothing from vector instructions


def factorisation(tree: Tree, system: System) -> tuple[dict[str, Array], int]:
    """The arrays of K = L S Lᵀ with S = ±1, or of P K = L U; and the count of replaced pivots."""
    number, count, symmetric = system.blocks[0].values.dtype, system.equations, system.symmetric
    lower = np.empty(tree.columns[-1], number)
    upper = np.empty(0 if symmetric else len(lower), number)
    signs = np.ones(count, np.int8)
    swaps = np.empty(0 if symmetric else count, np.int32)
    # Kernels find the groups by address, so that one signature serves any number, with no copy.
    ends = np.cumsum([len(group.equations) for group in system.blocks])
    groups = np.array(
        [
            (end - len(each), end, each.shape[1], each.ctypes.data, group.values.ctypes.data)
            for end, group in zip(ends, system.blocks, strict=True)
            for each in [group.equations]
        ]
    )
    largest = int(tree.sizes.max())
    spare_fronts: list[Array] = []
    spare_places: list[Array] = []
    perturbed = []

    def work(begin: int, end: int, stack: Array, top: int) -> None:
        front = reused(spare_fronts, lambda: np.empty(largest**2, number))
        places = reused(spare_places, lambda: np.empty(count + 2 * largest, np.int32))
        shared = (begin, end, tree.fronts, tree.rows, tree.blocks, groups, tree.columns)
        sizes = (system.scale, system.hollow)
        if symmetric:
            found = _symmetric(
                *shared, *sizes, stack, top, front, places, lower, signs, not system.complex
            )
        else:
            found = _unsymmetric(*shared, *sizes, stack, top, front, places, lower, upper, swaps)
        perturbed.append(found)
        spare_fronts.append(front)
        spare_places.append(places)

    with one_thread():
        Schedule(tree).upwards(tree.updates(symmetric), number, work)
    negative = np.flatnonzero(signs < 0).astype(np.int32)
    return {"lower": lower, "upper": upper, "negative": negative, "swaps": swaps}, sum(perturbed)


@compiled
def locate(index: int, fronts: Array, rows: Array, where: Array) -> None:
    """Note where each equation of a front stands in it."""
    pivots = fronts[index, PIVOTS]
    own, boundary = at(where, fronts[index, FIRST]), at(rows, fronts[index, ROWS])
    for i in range(pivots):
        own[i] = i
    for i in range(fronts[index, BOUNDARY]):
        at(where, boundary[i])[0] = pivots + i


@compiled
def _sum_front(
    index: int,
    fronts: Array,
    rows: Array,
    blocks: Array,
    groups: Array,
    symmetric: bool,
    stack: Array,
    top: int,
    front: Array,
    where: Array,
    count: int,
) -> int:
    """Add up its blocks, and its children's updates from the stack. Returns the new top."""
    size = fronts[index, PIVOTS] + fronts[index, BOUNDARY]
    if size <= 64 or not symmetric:
        whole = at(front, 0)
        for i in range(size * size):
            whole[i] = 0
    else:
        for j in range(size):
            column = at(front, j * size + j - min(j, 32))  # BLAS also works just above the diagonal
            for i in range(size - j + min(j, 32)):
                column[i] = 0
    locate(index, fronts, rows, where)
    places = at(where, count)

    group = 0
    for b in range(fronts[index, BLOCKS], fronts[index, BLOCKS_END]):
        while blocks[b] >= groups[group, 1]:
            group += 1
        block, n = blocks[b] - groups[group, 0], groups[group, 2]
        equations = at(at_address(rows, groups[group, 3]), block * n)
        length = n * (n + 1) // 2 if symmetric else n * n
        values = at(at_address(front, groups[group, 4]), block * length)
        for i in range(n):
            row = where[equations[i]] if equations[i] >= 0 else -1
            for j in range(i + 1 if symmetric else n):
                if row >= 0 and equations[j] >= 0:
                    other = at(where, equations[j])[0]
                    if symmetric:
                        at(front, min(row, other) * size)[max(row, other)] += values[j]
                    else:
                        at(front, other * size)[row] += values[j]
            values = at(values, i + 1 if symmetric else n)

    child = index - 1
    while child >= fronts[index, OLDEST]:
        n = fronts[child, BOUNDARY]
        top -= n * (n + 1) // 2 if symmetric else n * n
        boundary, run_end, runs = at(rows, fronts[child, ROWS]), at(places, n), 0
        for i in range(n - 1, -1, -1):
            places[i] = at(where, boundary[i])[0]
            joined = i + 1 < n and places[i + 1] == places[i] + 1
            run_end[i] = run_end[i + 1] if joined else i + 1
            runs += not joined
        update = at(stack, top)
        for j in range(n):
            i = j if symmetric else 0
            column, update = at(front, places[j] * size), at(update, -i)
            if n < LONG_RUN * runs:
                for k in range(i, n):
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


@compiled
def _pack(front: Array, size: int, begin: int, end: int, packed: Array, start: int) -> int:
    """Copy some columns, each from its diagonal down. Returns where they end."""
    for j in range(begin, end):
        column, target = at(front, j * size + j), at(packed, start)
        for i in range(size - j):
            target[i] = column[i]
        start += size - j
    return start


@compiled
def _symmetric(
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
    signs: Array,
    signed: bool,
) -> int:
    perturbed, count, symmetric = 0, len(scale), end > 0
    for index in range(begin, end):
        first, size = fronts[index, FIRST], fronts[index, PIVOTS] + fronts[index, BOUNDARY]
        pivots = size - fronts[index, BOUNDARY]
        top = _sum_front(
            index, fronts, rows, blocks, groups, symmetric, stack, top, front, where, count
        )
        perturbed += eliminate_symmetric(
            front, size, pivots, at(scale, first), at(hollow, first), at(signs, first), signed
        )
        _pack(front, size, size - size, pivots, lower, columns[index])
        top = _pack(front, size, pivots, size, stack, top)
    return perturbed


@compiled
def _unsymmetric(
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
    perturbed, count, symmetric = 0, len(scale), end < 0
    for index in range(begin, end):
        first, size = fronts[index, FIRST], fronts[index, PIVOTS] + fronts[index, BOUNDARY]
        pivots = size - fronts[index, BOUNDARY]
        top = _sum_front(
            index, fronts, rows, blocks, groups, symmetric, stack, top, front, where, count
        )
        perturbed += eliminate_unsymmetric(
            front, size, pivots, at(scale, first), at(hollow, first), at(swaps, first)
        )
        _pack(front, size, size - size, pivots, lower, columns[index])
        start = columns[index]
        for j in range(pivots):  # the rows of U are kept as the columns of Uᵀ
            row, target = at(front, j * size + j), at(upper, start)
            for i in range(1, size - j):
                target[i] = row[i * size]
            target[0], lower[start] = 1 / row[0], 1
            start += size - j
        for j in range(pivots, size):
            column, target = at(front, j * size + pivots), at(stack, top)
            for i in range(size - pivots):
                target[i] = column[i]
            top += size - pivots
    return perturbed
