"""The kernels of the profile method: Crout's reduction, a panel of columns at a time.

Column j lies in values[side, starts[j]:starts[j + 1]] and ends with its pivot. Side 1 has the rows
of L where side 0 has the columns of U. A panel is a dense copy of neighbouring columns, row by row
from its `top`, which BLAS can work on.
"""

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import PLAIN, RIGHT, TRANSPOSED, UNIT, UPPER, at, gemm, trsm
from mefisto.modules.runtime.jit import compiled_fastmath
from mefisto.modules.solvers.direct.pivots import eliminate_panel

WIDTH = 32  # of a panel, and of the finished columns that reduce it at a time
DEPTH = 256  # the rows of those that are copied at a time
SCRATCH = WIDTH * (DEPTH + WIDTH)
PADDING = 8  # how many times larger than its columns a panel may be


@compiled_fastmath
def reduce_block(
    values: Array,
    starts: Array,
    begin: int,
    end: int,
    source_begin: int,
    source_end: int,
    diagonal: Array,
    rows: Array,
    matrix: Array,
    limits: Array,
    inverses: Array,
    panel: Array,
    scratch: Array,
) -> int:
    """Reduce the columns from `begin` to `end` by a block of earlier ones, and touch no others.

    The sources must come in order, and end with the block itself, which finishes it. A column is
    taken from the Morse `matrix` when it is first needed. Returns the count of replaced pivots.
    """
    sides, replaced, left = len(values), 0, begin
    while left < end:
        right, top = left + 1, left + 1 - (starts[left + 1] - starts[left])
        while right < end and right - left < WIDTH:
            higher = min(top, right + 1 - (starts[right + 1] - starts[right]))
            area = (right + 1 - higher) * (right + 1 - left)
            if (
                area > panel.shape[1]
                or area > PADDING * (starts[right + 1] - starts[left]) + SCRATCH
            ):
                break
            right, top = right + 1, higher
        width = right - left
        if top >= source_end:
            left = right
            continue

        for side in range(sides):
            dense = at(panel, side * panel.shape[1])
            for k in range((right - top) * width):
                dense[k] = 0
            for j in range(left, right):
                if top >= source_begin:
                    for k in range(diagonal[j - 1] + 1 if j else 0, diagonal[j] + 1):
                        dense[(rows[k] - top) * width + j - left] = matrix[side, k]
                else:
                    for k in range(starts[j], starts[j + 1]):
                        row = j + 1 + k - starts[j + 1]
                        dense[(row - top) * width + j - left] = values[side, k]
            for first in range(max(top, source_begin), min(left, source_end), WIDTH):
                count = min(WIDTH, left - first, source_end - first)
                _substitute(
                    values[sides - 1 - side], starts, first, count, panel[side], top, width, scratch
                )

        last = source_begin == begin
        if last:
            _reduce_square(panel, top, left, width, inverses, scratch)
            replaced += eliminate_panel(
                panel, (left - top) * width, width, left, width, limits, inverses
            )
        for side in range(sides):
            for j in range(left, right):
                height = starts[j + 1] - starts[j]
                column = at(values, side * values.shape[1] + starts[j])
                dense = at(panel, side * panel.shape[1] + (j + 1 - height - top) * width + j - left)
                inverse = at(inverses, j + 1 - height)
                for k in range(height - 1):
                    column[k] = dense[k * width] * inverse[k] if last else dense[k * width]
                column[height - 1] = dense[(height - 1) * width]
        left = right
    return replaced


@compiled_fastmath
def _substitute(
    values: Array,
    starts: Array,
    first: int,
    count: int,
    panel: Array,
    top: int,
    width: int,
    scratch: Array,
) -> None:
    """Carry the forward substitution of a panel through `count` finished columns."""
    low = first
    for i in range(first, first + count):
        low = min(low, i + 1 - (starts[i + 1] - starts[i]))
    low = max(low, top)
    target = at(panel, (first - top) * width)
    while True:
        depth = min(DEPTH, first - low)
        square = low + depth == first  # the last piece brings the columns' own triangle along
        stride = depth + count if square else depth
        for c in range(count):
            # Where the column has its row `low`, or would have.
            origin = starts[first + c + 1] - 1 - (first + c) + low
            length = depth + c if square else depth
            blank = min(max(starts[first + c] - origin, 0), length)
            copy = at(scratch, c * stride)
            for k in range(blank):
                copy[k] = 0
            copy, column = at(copy, blank), at(values, origin + blank)
            for k in range(length - blank):
                copy[k] = column[k]
        if depth:
            above = at(panel, (low - top) * width)
            gemm(
                PLAIN,
                PLAIN,
                width,
                count,
                depth,
                -1.0,
                above,
                width,
                at(scratch, 0),
                stride,
                1.0,
                target,
                width,
            )
        if square:
            trsm(
                RIGHT,
                UPPER,
                PLAIN,
                UNIT,
                width,
                count,
                1.0,
                at(scratch, depth),
                stride,
                target,
                width,
            )
            return
        low += depth


@compiled_fastmath
def _reduce_square(
    panel: Array, top: int, left: int, width: int, inverses: Array, scratch: Array
) -> None:
    """Take (L D) D⁻¹ (D U), over the rows above it, from the square at the foot of a panel."""
    sides, length = panel.shape
    for side in range(sides):
        square = at(panel, side * length + (left - top) * width)
        for low in range(top, left, DEPTH):
            depth = min(DEPTH, left - low)
            for k in range(depth):
                row = at(panel, side * length + (low + k - top) * width)
                scaled, inverse = at(scratch, k * width), inverses[low + k]
                for c in range(width):
                    scaled[c] = row[c] * inverse
            other = at(panel, (sides - 1 - side) * length + (low - top) * width)
            gemm(
                PLAIN,
                TRANSPOSED,
                width,
                width,
                depth,
                -1.0,
                at(scratch, 0),
                width,
                other,
                width,
                1.0,
                square,
                width,
            )


@compiled_fastmath
def substitute_forward(values: Array, starts: Array, begin: int, end: int, x: Array) -> None:
    """Solve with these rows of the lower triangle, for each row of x."""
    for j in range(begin, end):
        column, above = at(values, starts[j]), starts[j + 1] - starts[j] - 1
        for case in range(len(x)):
            known = at(x, case * x.shape[1] + j - above)
            total = known[above]
            for k in range(above):
                total -= column[k] * known[k]
            known[above] = total


@compiled_fastmath
def substitute_backward(values: Array, starts: Array, begin: int, end: int, x: Array) -> None:
    """Solve with these columns of the upper triangle, for each row of x."""
    for j in range(end - 1, begin - 1, -1):
        column, above = at(values, starts[j]), starts[j + 1] - starts[j] - 1
        for case in range(len(x)):
            unknown = at(x, case * x.shape[1] + j - above)
            value = unknown[above]
            for k in range(above):
                unknown[k] -= column[k] * value
