"""Solve with the factor: up the tree with L, and down with Lᵀ or U.

The time goes in reading the factor, so each entry serves several right-hand sides, in `lanes`.
Four columns are taken together. With eight lanes that is a matrix product in registers.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import (
    choose_lanes_dtype,
    deinterleave,
    empty_aligned,
    interleave,
    prefetch,
    split_into_lane_batches,
    zero_like,
)
from mefisto.modules.runtime.threads import cores, parallel_for
from mefisto.modules.solvers.direct.multifrontal.schedule import reuse_or_allocate, schedule_tree
from mefisto.modules.solvers.direct.multifrontal.tree import (
    BOUNDARY,
    FIRST,
    OLDEST,
    PIVOTS,
    ROWS,
    AssemblyTree,
    locate_in_front,
)
from mefisto.modules.solvers.protocol import SolverKind

PREFETCH_DISTANCE = (
    512  # entries; the processor cannot foresee four short columns, least of all backwards
)


class MultifrontalSolver:
    """A multifrontal factor that is ready for forward and back substitution."""

    nature: SolverKind = "direct"
    iterations = 0

    def __init__(self, tree: AssemblyTree, factor: dict[str, Array]) -> None:
        self.tree, self.factor, self.schedule = tree, factor, schedule_tree(tree, is_solving=True)
        self.height, self.largest = tree.substitution_height, tree.largest
        self.places: list[Array] = []

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve K x = b, or Kᵀ x = b, for each row b of `rhs`, several at a time in lanes."""
        rhs = np.ascontiguousarray(rhs, self.factor["lower"].dtype)
        x, parts = np.empty_like(rhs), split_into_lane_batches(len(rhs))
        # Threads take whole batches if there are enough of those, and else share each one's tree.
        is_shared = len(parts) == 1 or len(parts) < 2 * cores()

        def solve(part: int) -> None:
            lanes = empty_aligned(rhs.shape[1], choose_lanes_dtype(rhs))
            interleave(rhs[parts[part]], lanes)
            self._sweep(lanes, transpose, is_shared)
            deinterleave(lanes, x[parts[part]])

        if is_shared:
            for part in range(len(parts)):
                solve(part)
        else:
            parallel_for(solve, len(parts))
        return x

    def _sweep(self, x: Array, transpose: bool, is_shared: bool) -> None:
        """Solve for one array of lanes in place, sharing the tree among threads if `is_shared`."""
        tree, lower, upper = self.tree, self.factor["lower"], self.factor["upper"]
        swaps, none = self.factor["swaps"], np.empty(0, np.int32)
        up, down = (lower, swaps), (upper if upper.size else lower, none)
        if transpose:
            up, down = down, up
        shared = (tree.fronts, tree.rows, tree.columns, x)

        def forward(begin: int, end: int, stack: Array, top: int) -> None:
            where = reuse_or_allocate(self.places, lambda: np.empty(len(x), np.int32))
            _substitute_forward(
                begin, end, *shared, *up, empty_aligned(self.largest, x.dtype), where, stack, top
            )
            self.places.append(where)

        def backward(begin: int, end: int) -> None:
            _substitute_backward(begin, end, *shared, *down, empty_aligned(self.largest, x.dtype))

        is_shared = is_shared and self.schedule.count > 1
        if is_shared:
            self.schedule.run_upwards(tree.boundary, self.height, x.dtype, forward)
        else:
            forward(0, len(tree.fronts), empty_aligned(self.height, x.dtype), 0)
        if self.factor["negative"].size:
            x["lanes"][self.factor["negative"]] *= -1
        if is_shared:
            self.schedule.run_downwards(backward)
        else:
            backward(0, len(tree.fronts))


@compiled
def _substitute_forward(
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
    """Substitute forward through a range of fronts, children first.

    What a front passes on goes by the stack, so no two threads write to the same equation.
    """
    local, places = at(work, 0), at(where, 0)
    for index in range(begin, end):
        front = at(fronts, 8 * index)
        pivots, size, x_pivots = (
            front[PIVOTS] + 0,
            front[PIVOTS] + front[BOUNDARY],
            at(x, front[FIRST]),
        )
        for i in range(pivots):
            local[i] = x_pivots[i]
        for i in range(pivots, size):
            local[i] = 0
        child = index - 1
        if child >= front[OLDEST]:
            locate_in_front(front, at(rows, 0), pivots, places)
        while child >= front[OLDEST]:
            other = at(fronts, 8 * child)
            top -= other[BOUNDARY]
            boundary, update = at(rows, other[ROWS]), at(stack, top)
            for i in range(other[BOUNDARY]):
                local[places[boundary[i]]] += update[i]
            child = other[OLDEST] - 1
        if len(swaps):
            for i in range(pivots):
                x_pivots[i] = local[at(swaps, front[FIRST])[i]]
            for i in range(pivots):
                local[i] = x_pivots[i]
        a = at(factor, columns[index])  # a column is indexed by the rows of the front
        for j in range(0, pivots - 3, 4):
            b, c, d = at(a, size - j - 1), at(a, 2 * (size - j) - 3), at(a, 3 * (size - j) - 6)
            p = local[j] * a[j]
            q = (local[j + 1] - p * a[j + 1]) * b[j + 1]
            r = (local[j + 2] - p * a[j + 2] - q * b[j + 2]) * c[j + 2]
            s = (local[j + 3] - p * a[j + 3] - q * b[j + 3] - r * c[j + 3]) * d[j + 3]
            x_pivots[j], x_pivots[j + 1], x_pivots[j + 2], x_pivots[j + 3] = p, q, r, s
            ahead = at(a, j + max(PREFETCH_DISTANCE, 4 * size) - 4 * j)
            for i in range(j + 4, size):
                prefetch(ahead, 4 * i)
                local[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]
            a = at(d, size - j - 4)
        for j in range(pivots & -4, pivots):
            p = x_pivots[j] = local[j] * a[j]
            for i in range(j + 1, size):
                prefetch(a, i + PREFETCH_DISTANCE)
                local[i] -= p * a[i]
            a = at(a, size - j - 1)
        update = at(stack, top - pivots)
        for i in range(pivots, size):
            update[i] = local[i]
        top += size - pivots


@compiled
def _substitute_backward(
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
    """Substitute back through a range of fronts, parents first.

    Each sum ends at the diagonal, so its small terms come first and are not rounded away.
    """
    local, known = at(work, 0), at(x, 0)
    for index in range(end - 1, begin - 1, -1):
        front = at(fronts, 8 * index)
        pivots, size, x_pivots = (
            front[PIVOTS] + 0,
            front[PIVOTS] + front[BOUNDARY],
            at(x, front[FIRST]),
        )
        boundary = at(rows, front[ROWS] - pivots)
        for i in range(pivots, size):
            local[i] = known[boundary[i]]
        a = at(factor, columns[index + 1] - pivots)  # as if it were the column after the last
        for j in range(pivots - 1, (pivots & -4) - 1, -1):
            a, p = at(a, j + 1 - size), zero_like(local)
            for i in range(size - 1, j, -1):
                prefetch(a, i - PREFETCH_DISTANCE)
                p -= local[i] * a[i]
            local[j] = (x_pivots[j] + p) * a[j]
        for j in range((pivots & -4) - 4, -1, -4):
            d = at(a, j + 4 - size)
            c, b, a = at(d, j + 3 - size), at(d, 2 * (j - size) + 5), at(d, 3 * (j - size) + 6)
            p = q = r = s = zero_like(local)
            ahead = at(d, -3 * size - max(PREFETCH_DISTANCE, 4 * size))
            for i in range(size - 1, j + 3, -1):
                prefetch(ahead, 4 * i)
                t = local[i]
                p, q, r, s = p - t * a[i], q - t * b[i], r - t * c[i], s - t * d[i]
            s = (x_pivots[j + 3] + s) * d[j + 3]
            r = (x_pivots[j + 2] + r - s * c[j + 3]) * c[j + 2]
            q = (x_pivots[j + 1] + q - s * b[j + 3] - r * b[j + 2]) * b[j + 1]
            p = (x_pivots[j] + p - s * a[j + 3] - r * a[j + 2] - q * a[j + 1]) * a[j]
            local[j], local[j + 1], local[j + 2], local[j + 3] = p, q, r, s
        for i in range(pivots):
            x_pivots[at(swaps, front[FIRST])[i] if len(swaps) else i] = local[i]
