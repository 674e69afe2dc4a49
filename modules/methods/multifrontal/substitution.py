"""Solve with the factor: up the tree with L, and down with Lᵀ or U.

The time goes in reading the factor, so each column serves all the right-hand sides at once.
"""

import numpy as np

from mefisto.interfaces.record import Array
from mefisto.modules.compiling import compiled_loosely
from mefisto.modules.methods.blas import at
from mefisto.modules.methods.multifrontal.factorisation import locate
from mefisto.modules.methods.multifrontal.schedule import Schedule, reused
from mefisto.modules.methods.multifrontal.tree import BOUNDARY, FIRST, OLDEST, PIVOTS, ROWS, Tree
from mefisto.modules.methods.protocol import Nature


class Substitution:
    nature: Nature = "direct"
    iterations = 0

    def __init__(self, tree: Tree, factor: dict[str, Array]) -> None:
        self.tree, self.factor, self.schedule = tree, factor, Schedule(tree)
        self.places: list[Array] = []

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        tree, lower, upper = self.tree, self.factor["lower"], self.factor["upper"]
        swaps, none = self.factor["swaps"], np.empty(0, np.int32)
        up, down = (lower, swaps), (upper if upper.size else lower, none)
        if transpose:
            up, down = down, up
        x = np.array(rhs, lower.dtype, order="C")
        shared = (tree.fronts, tree.rows, tree.columns, x)
        room = (len(x) + 1) * int(tree.sizes.max())

        def forward(begin: int, end: int, stack: Array, top: int) -> None:
            where = reused(self.places, lambda: np.empty(x.shape[1], np.int32))
            _forward(begin, end, *shared, *up, np.empty(room, x.dtype), where, stack, top)
            self.places.append(where)

        def backward(begin: int, end: int) -> None:
            _backward(begin, end, *shared, *down, np.empty(room, x.dtype))

        self.schedule.upwards(tree.boundary * len(x), x.dtype, forward)
        x[:, self.factor["negative"]] *= -1
        self.schedule.downwards(backward)
        return x


@compiled_loosely
def _forward(
    begin: int,
    end: int,
    fronts: Array,
    rows: Array,
    columns: Array,
    x: Array,
    factor: Array,
    swaps: Array,
    work: Array,
    where: Array,
    stack: Array,
    top: int,
) -> None:
    """What a front passes on goes by the stack, so no two threads write to the same equation."""
    cases, count = x.shape
    for index in range(begin, end):
        first, pivots = fronts[index, FIRST], fronts[index, PIVOTS]
        size = pivots + fronts[index, BOUNDARY]
        for case in range(cases):
            own, local = at(x, case * count + first), at(work, case * size)
            for i in range(size):
                local[i] = own[i] if i < pivots else 0
        child = index - 1
        if child >= fronts[index, OLDEST]:
            locate(index, fronts, rows, where)
        while child >= fronts[index, OLDEST]:
            n, boundary = fronts[child, BOUNDARY], at(rows, fronts[child, ROWS])
            top -= cases * n
            for case in range(cases):
                local, update = at(work, case * size), at(stack, top + case * n)
                for i in range(n):
                    local[at(where, boundary[i])[0]] += update[i]
            child = fronts[child, OLDEST] - 1
        for case in range(cases if len(swaps) else 0):
            own, local = at(x, case * count + first), at(work, case * size)
            for i in range(pivots):
                own[i] = local[swaps[first + i]]
            for i in range(pivots):
                local[i] = own[i]
        column = at(factor, columns[index])
        for j in range(pivots):
            for case in range(cases):
                local = at(work, case * size + j)
                value = local[0] * column[0]
                at(x, case * count + first)[j] = value
                for i in range(1, size - j):
                    local[i] -= value * column[i]
            column = at(column, size - j)
        for case in range(cases):
            local, update = at(work, case * size + pivots), at(stack, top)
            for i in range(size - pivots):
                update[i] = local[i]
            top += size - pivots


@compiled_loosely
def _backward(
    begin: int,
    end: int,
    fronts: Array,
    rows: Array,
    columns: Array,
    x: Array,
    factor: Array,
    swaps: Array,
    work: Array,
) -> None:
    cases, count = x.shape
    for index in range(end - 1, begin - 1, -1):
        first, pivots = fronts[index, FIRST], fronts[index, PIVOTS]
        size, boundary = pivots + fronts[index, BOUNDARY], at(rows, fronts[index, ROWS])
        for case in range(cases):
            known, local = at(x, case * count), at(work, case * size + pivots)
            for i in range(size - pivots):
                local[i] = known[boundary[i]]
        column = at(factor, columns[index + 1])
        for j in range(pivots - 1, -1, -1):
            column = at(column, j - size)
            for case in range(cases):
                local, value = at(work, case * size + j), at(x, case * count + first)[j]
                for i in range(1, size - j):
                    value -= column[i] * local[i]
                local[0] = value * column[0]
        for case in range(cases):
            own, local = at(x, case * count + first), at(work, case * size)
            for i in range(pivots):
                own[swaps[first + i] if len(swaps) else i] = local[i]
