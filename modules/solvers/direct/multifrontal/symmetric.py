"""Sum and eliminate a range of symmetric fronts. They and their updates are stored in `tiles`."""

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import at, at_address
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import prefetch, quads
from mefisto.modules.solvers.direct.multifrontal.tiles import eliminate_tiled, row_start
from mefisto.modules.solvers.direct.multifrontal.tree import (
    BLOCKS,
    BLOCKS_END,
    BOUNDARY,
    FIRST,
    OLDEST,
    PIVOTS,
    PREFETCH_DISTANCE,
    ROWS,
    locate_in_front,
)


@compiled
def factorise_symmetric_fronts(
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
    work: Array,
    where: Array,
    lower: Array,
    signs: Array,
    signed: bool,
    strip: Array,
) -> int:
    """Assemble and factorise a range of symmetric fronts, and count the replaced pivots."""
    perturbed, front, places = 0, at(work, 0), at(where, len(scale))
    for index in range(begin, end):
        first, pivots = fronts[index, FIRST], fronts[index, PIVOTS] + 0
        boundary, padded = fronts[index, BOUNDARY] + 0, (pivots + 3) & -4
        length = row_start(padded + ((boundary + 3) & -4))
        for i in range(length):
            front[i] = 0
        locate_in_front(at(fronts, 8 * index), at(rows, 0), padded, at(where, 0))
        _add_blocks(
            fronts[index, BLOCKS], fronts[index, BLOCKS_END], blocks, groups, at(where, 0), places,
            front,
        )  # fmt: skip
        child = index - 1
        while child >= fronts[index, OLDEST]:
            n, met = fronts[child, BOUNDARY], at(rows, fronts[child, ROWS])
            top -= row_start((n + 3) & -4)
            for i in range((n + 3) & -4):
                places[i] = at(where, met[min(i, n - 1)])[0]
            _add_update(at(stack, top), n, places, front)
            child = fronts[child, OLDEST] - 1
        perturbed += eliminate_tiled(
            front, pivots, boundary, at(scale, first), at(hollow, first), at(signs, first), signed,
            at(front, length), at(stack, top), strip,
        )  # fmt: skip
        top += row_start((boundary + 3) & -4)
        _pack(front, pivots, boundary, at(lower, columns[index]))
    return perturbed


@compiled
def _add_blocks(
    begin: int, end: int, blocks: Array, groups: Array, where: Array, places: Array, front: Array
) -> None:
    """Add the elemental blocks `blocks[begin:end]` into a tiled front."""
    group = 0
    for b in range(begin, end):
        while blocks[b] >= groups[group, 1]:
            group += 1
        n, block = groups[group, 2], blocks[b] - groups[group, 0]
        length = n * (n + 1) >> 1
        equations = at(at_address(where, groups[group, 3]), block * n)
        values = at(at_address(front, groups[group, 4]), block * length)
        later = blocks[min(b + PREFETCH_DISTANCE, len(blocks) - 1)] - blocks[b]
        prefetch(equations, later * n)
        for k in range(0, length + 7, 8):
            prefetch(values, later * length + k)
        for i in range(n):
            row = places[i] = where[equations[i]] if equations[i] >= 0 else -1
            for j in range(i + 1):
                column = min(row, places[j])
                if column >= 0:
                    front[row_start(max(row, places[j]) + 0) + 4 * column] += values[j]
            values = at(values, i + 1)


@compiled
def _add_update(update: Array, size: int, places: Array, front: Array) -> None:
    """Extend-add a child's update, a band at a time. Its rows of zeros may go to any place."""
    for i in range(0, size, 4):
        a, b = at(front, row_start(places[i] + 0)), at(front, row_start(places[i + 1] + 0))
        c, d = at(front, row_start(places[i + 2] + 0)), at(front, row_start(places[i + 3] + 0))
        tile = at(update, 4 * i)
        tile[4] = tile[8] = tile[9] = tile[12] = tile[13] = tile[14] = 0  # above the diagonal
        for j in range(min(i + 4, size)):
            column, quad = 4 * places[j], at(update, 4 * j)
            a[column] += quad[0]
            b[column] += quad[1]
            c[column] += quad[2]
            d[column] += quad[3]
        update = at(tile, 16)


@compiled
def _pack(front: Array, pivots: int, boundary: int, packed: Array) -> None:
    """Copy the columns of L, each from its diagonal down."""
    pivot_bands, full_bands = (pivots + 3) >> 2, boundary >> 2
    for j in range(pivots):
        column = at(front, 4 * j)
        for i in range(j, pivots):
            packed[i - j] = column[row_start(i)]
        packed, column = at(packed, pivots - j), at(column, 8 * pivot_bands * (pivot_bands + 1))
        for band in range(pivot_bands, pivot_bands + full_bands):
            quads(packed, 0)[0] = quads(column, 0)[0]
            packed, column = at(packed, 4), at(column, 16 * band + 16)
        for i in range(3):
            if i < boundary & 3:
                packed[i] = column[i]
        packed = at(packed, boundary & 3)
