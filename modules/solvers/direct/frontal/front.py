"""The kernels of the frontal method.

The front is a dense matrix whose `members` are equations, each in its slot. Only a triangle is
used: front[0, a, b ≥ a] is the entry (a, b), and front[-1, a, b] the entry (b, a). Each batch
leaves in the factor the equations of its front, pivots first, and for each pivot its row of U (on
side 1, its column of L) from the diagonal on, where the pivot's inverse stands.
"""

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, at, gemm, trsm
from mefisto.modules.runtime.jit import compiled_fastmath
from mefisto.modules.solvers.direct.frontal.schedule import BATCH
from mefisto.modules.solvers.direct.pivots import eliminate_panel

STRIP = 32  # the rows of the front's triangle that one product updates


@compiled_fastmath
def advance_front(
    begin: int,
    end: int,
    order: Array,
    due: Array,
    fronts: Array,
    starts: Array,
    block_starts: Array,
    equations: Array,
    value_starts: Array,
    values: Array,
    front: Array,
    members: Array,
    slots: Array,
    former: Array,
    limits: Array,
    inverses: Array,
    panel: Array,
    scratch: Array,
    factor: Array,
    rows: Array,
) -> int:
    """Take the front through these batches of a schedule.

    Returns the count of replaced pivots, or -1 if the schedule is not that of the blocks.
    """
    replaced = 0
    for batch in range(begin, end):
        first, size, left = batch * BATCH, fronts[batch], fronts[batch - 1] - BATCH if batch else 0
        count, coming = min(BATCH, len(slots) - first), order[due[batch] : due[batch + 1]]
        if not _assemble_into_front(
            coming, block_starts, equations, value_starts, values, front, members, slots, left, size
        ):
            return -1
        batch_rows = rows[starts[1, batch] :]
        if not _extract_pivot_rows(
            front, members, slots, size, first, count, panel, batch_rows, former
        ):
            return -1
        replaced += _condense(
            front, size, first, count, limits, inverses, panel, scratch, factor, starts[0, batch]
        )
    return replaced


@compiled_fastmath
def _assemble_into_front(
    blocks: Array,
    starts: Array,
    equations: Array,
    value_starts: Array,
    values: Array,
    front: Array,
    members: Array,
    slots: Array,
    size: int,
    wanted: int,
) -> bool:
    """Add blocks to a front of `size` equations. Tells whether it then has `wanted`."""
    sides = len(front)
    for side in range(sides):
        for a in range(wanted):
            fresh = at(front[side, a], max(a, size))
            for b in range(wanted - max(a, size)):
                fresh[b] = 0
    for block in blocks:
        count, block_equations = starts[block + 1] - starts[block], at(equations, starts[block])
        entries = at(values, value_starts[block])
        for i in range(count):
            if block_equations[i] < 0:
                continue
            if slots[block_equations[i]] < 0:
                if size >= wanted:
                    return False
                slots[block_equations[i]], members[size] = size, block_equations[i]
                size += 1
            a = slots[block_equations[i]]
            for j in range(i + 1):
                if block_equations[j] < 0:
                    continue
                b = slots[block_equations[j]]
                if sides == 1:
                    front[0, min(a, b), max(a, b)] += entries[i * (i + 1) // 2 + j]
                else:
                    front[1 if b < a else 0, min(a, b), max(a, b)] += entries[i * count + j]
                    front[0 if b < a else 1, min(a, b), max(a, b)] += entries[j * count + i]
    return size == wanted


@compiled_fastmath
def _extract_pivot_rows(
    front: Array,
    members: Array,
    slots: Array,
    size: int,
    first: int,
    count: int,
    panel: Array,
    rows: Array,
    former: Array,
) -> bool:
    """Move the rows of `count` pivots to the panel, and close the gaps with the last equations.

    `rows` receives the panel's equations. Tells whether all the pivots were in the front.
    """
    sides, rest, last = len(front), size - count, size
    for p in range(count):
        rows[p], former[p] = first + p, slots[first + p]
        if former[p] < 0:
            return False
    for a in range(rest):
        old = a
        while members[old] < first + count:
            last -= 1
            if last < rest:
                return False
            old = last
        rows[count + a], former[count + a] = members[old], old
    for side in range(sides):
        for p in range(count):
            _gather(front, side, former[p], former[:size], at(panel[side], p * size))
    for a in range(rest):
        old = former[count + a]
        if old != a:
            members[a], slots[members[old]] = members[old], a
            for side in range(sides):
                for b in range(a):
                    was = former[count + b]
                    same = front[side, was, old] if was < old else front[sides - 1 - side, old, was]
                    front[side, b, a] = same
                _gather(front, side, old, former[count + a : size], at(front[side, a], a))
    return True


@compiled_fastmath
def _gather(front: Array, side: int, a: int, others: Array, row: Array) -> None:
    """Copy into `row` the entries of the front between slot a and the slots `others`."""
    sides, _, stride = front.shape
    along, down = at(front[side, a], 0), at(front[sides - 1 - side], a)
    for k in range(len(others)):
        b = others[k]
        row[k] = along[b] if a <= b else down[b * stride]


@compiled_fastmath
def _condense(
    front: Array,
    size: int,
    first: int,
    count: int,
    limits: Array,
    inverses: Array,
    panel: Array,
    scratch: Array,
    factor: Array,
    start: int,
) -> int:
    """Eliminate the panel's pivots from the front, and put their rows in the factor at `start`.

    Returns the count of replaced pivots.
    """
    sides, rest, stride = len(front), size - count, front.shape[2]
    replaced = eliminate_panel(panel, 0, size, first, count, limits, inverses)
    for side in range(sides):
        square, beyond = at(panel[sides - 1 - side], 0), at(panel[side], count)
        trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, rest, count, 1.0, square, size, beyond, size)
    for side in range(sides):
        kept = at(factor[side], start)
        for p in range(count):
            row = at(panel[side], p * size + p)
            other = at(panel[sides - 1 - side], p * size + count)
            kept[0] = inverse = inverses[first + p]
            for q in range(1, count - p):
                kept[q] = row[q] * inverse
            pivot, scaled = row[0], at(scratch, p * size)
            kept, row = at(kept, count - p), at(row, count - p)
            for q in range(rest):
                kept[q], scaled[q] = row[q], other[q] * pivot
            kept = at(kept, rest)
        for a in range(0, rest, STRIP):
            left, right = at(panel[side], count + a), at(scratch, a)
            strip, target = min(STRIP, rest - a), at(front[side, a], a)
            gemm(
                PLAIN,
                TRANSPOSED,
                rest - a,
                strip,
                count,
                -1.0,
                left,
                size,
                right,
                size,
                1.0,
                target,
                stride,
            )
    return replaced


@compiled_fastmath
def substitute(
    factor: Array,
    rows: Array,
    starts: Array,
    begin: int,
    end: int,
    down: bool,
    x: Array,
    local: Array,
) -> None:
    """Solve with L D through these batches, if `down`, or back through them with U."""
    for step in range(end - begin):
        number = begin + step if down else end - 1 - step
        batch_rows, size = at(rows, starts[1, number]), starts[1, number + 1] - starts[1, number]
        count = min(BATCH, x.shape[1] - number * BATCH)
        for case in range(len(x)):
            solution = at(x[case], 0)
            for k in range(size):
                local[k] = solution[batch_rows[k]]
            for turn in range(count):
                p = turn if down else count - 1 - turn
                row = at(factor, starts[0, number] + p * size - p * (p - 1) // 2)
                later, value = at(local, p), local[p]
                if down:
                    for k in range(1, size - p):
                        later[k] -= row[k] * value
                    later[0] = value * row[0]
                else:
                    for k in range(1, size - p):
                        value -= row[k] * later[k]
                    later[0] = value
            for k in range(size if down else count):
                solution[batch_rows[k]] = local[k]
