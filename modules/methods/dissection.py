"""Nested dissection (George, 1973) of the blocks, by straight cuts through their centres.

An equation belongs to the smallest part that holds all its blocks, so the order is valid whatever
the cuts, and ties between distant cells need no care. Cuts are judged on the hubs alone: one
equation at each point where three blocks or more meet.
"""

import numpy as np

from mefisto.interfaces.numbering import Pattern
from mefisto.interfaces.record import Array
from mefisto.modules.compiling import compiled
from mefisto.modules.methods.blas import at
from mefisto.modules.methods.threads import side_by_side

DIRECTIONS = 8
COSINES = np.cos(np.pi * np.arange(DIRECTIONS) / DIRECTIONS).astype(np.float32)
SINES = np.sin(np.pi * np.arange(DIRECTIONS) / DIRECTIONS).astype(np.float32)
BINS = 2048  # the most places at which a cut is tried, in each direction
LEAF = 24  # a part with about this many equations is not cut
SHARED_FROM = 20_000  # blocks; a smaller part is left to one thread


def dissection(pattern: Pattern, centres: Array, point: Array, late: Array) -> tuple[Array, Array]:
    """The new number of each equation, and where each separator and each leaf begins.

    `centres` (blocks, 2) places the blocks. Equations at the same `point` follow one another.
    Those marked `late` come last in their part, where their pivots have filled in.
    """
    starts, members = pattern.flat()
    centres = centres - centres[0]
    xy = (centres / (max(centres.max(), -centres.min()) or 1)).astype(np.float32)
    spans = _spans_of_hubs(pattern, starts, members, xy, point)
    order = np.arange(pattern.blocks, dtype=np.int32)
    leaf = max(2, round(LEAF * pattern.blocks / pattern.equations))
    parts = _parts(xy, order, spans, leaf)

    home, met = np.full((pattern.equations, 2), -1, np.int32), np.empty(pattern.equations, np.int32)
    parent, begins = np.empty(len(parts), np.int32), np.zeros(2 * len(parts) + 2, np.int32)
    _find_blocks(parts, order, starts, members, home, met, parent)
    numbers = np.empty(pattern.equations, np.int32)
    _number(parts, parent, home, met, late, begins, numbers)
    return numbers, begins[::2][np.diff(begins[::2], prepend=-1) > 0]


def centres_of(dofs: Array, dof_point: Array, xy: Array) -> Array:
    """The mean position of each row of `dofs`."""
    centres = np.empty((len(dofs), 2))
    _average(dofs, dof_point, xy, centres)
    return centres


def _spans_of_hubs(
    pattern: Pattern, starts: Array, members: Array, xy: Array, point: Array
) -> Array:
    """For each hub, the least and then the greatest reach of its blocks in each direction."""
    degree = np.zeros(pattern.equations + 1, np.int32)
    np.add.at(degree, members, np.int32(1))
    first = np.r_[True, point[1:] != point[:-1]]
    hubs = np.flatnonzero(first & (degree[:-1] >= 3))
    if 8 * len(hubs) < pattern.blocks:  # the unknowns are on the sides
        hubs = np.flatnonzero(first & (degree[:-1] >= 2))
    hub_of = degree
    hub_of[:] = -1
    hub_of[hubs] = np.arange(len(hubs), dtype=np.int32)
    spans = np.empty((len(hubs), 2 * DIRECTIONS), np.float32)
    spans[:] = np.repeat(np.array([np.inf, -np.inf], np.float32), DIRECTIONS)
    _reach(starts, members, hub_of, xy, spans)
    return spans


def _parts(xy: Array, order: Array, spans: Array, leaf: int) -> Array:
    """Sort the blocks. Each part is a range of them; the parts come each after its own two."""
    found: list[Array] = []
    pending = [np.array([0, len(order), 0, len(spans)], np.int32)]

    def cut(task: int) -> None:
        part = round_[task]
        size = int(part[1] - part[0])
        once = size > max(SHARED_FROM, len(order) // 6, leaf)
        parts = np.empty((2 * size + 1, 4), np.int32)
        stack = np.empty_like(parts)
        stack[0] = part
        tally = np.empty((2 * DIRECTIONS, BINS + 1), np.int32)
        frame = np.empty(2 * DIRECTIONS, np.float32)
        count = _cut_all(xy, order, spans, size - 1 if once else leaf, stack, parts, tally, frame)
        found.append(parts[: 1 if once else count, :2][::-1])
        pending.extend(parts[1:count] if once else ())

    while pending:
        round_ = sorted(pending, key=lambda part: part[0] - part[1])
        pending.clear()
        side_by_side(cut, len(round_))
    found.sort(key=lambda parts: (parts[-1, 1], -parts[-1, 0]))
    return np.concatenate(found)


@compiled
def _average(dofs: Array, dof_point: Array, xy: Array, centres: Array) -> None:
    for block in range(len(dofs)):
        x = y = 0.0
        for i in range(dofs.shape[1]):
            point = dof_point[dofs[block, i]]
            x += xy[point, 0]
            y += xy[point, 1]
        centres[block, 0] = x / dofs.shape[1]
        centres[block, 1] = y / dofs.shape[1]


@compiled
def _reach(starts: Array, members: Array, hub_of: Array, xy: Array, spans: Array) -> None:
    for block in range(len(xy)):
        x, y = xy[block, 0], xy[block, 1]
        for k in range(starts[block], starts[block + 1]):
            hub = hub_of[members[k]]
            if hub >= 0:
                span = at(spans, 2 * DIRECTIONS * hub)
                for d in range(DIRECTIONS):
                    reach = COSINES[d] * x + SINES[d] * y
                    span[d] = reach if reach < span[d] else span[d]
                    high = span[DIRECTIONS + d]
                    span[DIRECTIONS + d] = reach if reach > high else high


@compiled
def _best_cut(spans: Array, begin: int, end: int, tally: Array, frame: Array) -> tuple[int, float]:
    """The direction and place with the least separator/(left × right); -1 if nothing parts."""
    hubs = end - begin
    bins = min(BINS, int(4 * np.sqrt(hubs)) + 3)
    step = 1 if hubs > 64 else 2  # a small part has few distinct cuts
    for d in range(2 * DIRECTIONS):
        frame[d] = spans[begin, d]
    for hub in range(begin, end):
        span = at(spans, 2 * DIRECTIONS * hub)
        for d in range(DIRECTIONS):
            frame[d] = span[d] if span[d] < frame[d] else frame[d]
            e = DIRECTIONS + d
            frame[e] = span[e] if span[e] > frame[e] else frame[e]
    for d in range(0, DIRECTIONS, step):
        width = frame[DIRECTIONS + d] - frame[d]
        frame[DIRECTIONS + d] = (bins - 0.137) / width if width > 1e-30 else 0.0
        for k in range(bins):
            tally[d, k] = tally[DIRECTIONS + d, k] = 0
    for hub in range(begin, end):
        span = at(spans, 2 * DIRECTIONS * hub)
        for d in range(0, DIRECTIONS, step):
            e = DIRECTIONS + d
            at(tally, d * (BINS + 1))[np.int32((span[d] - frame[d]) * frame[e])] += 1
            at(tally, e * (BINS + 1))[np.int32((span[e] - frame[d]) * frame[e])] += 1
    least, direction, place = np.inf, -1, 0.0
    for d in range(0, DIRECTIONS, step):
        begun = left = 0
        for k in range(bins - 1):
            begun += tally[d, k]
            left += tally[DIRECTIONS + d, k]
            right = hubs - begun
            if (left > 0 and right > 0) or (hubs < 8 and begun > 0):
                cost = (begun - left + 0.01) / ((left + 0.5) * (right + 0.5))
                if 7 * min(left, right) < 3 * max(left, right):
                    cost *= 4  # beyond 30% to 70%, only for a real neck
                if cost < least and left < hubs:
                    least, direction = cost, d
                    place = frame[d] + (k + 1) / frame[DIRECTIONS + d]
    return direction, place


@compiled
def _cut_all(
    xy: Array,
    order: Array,
    spans: Array,
    leaf: int,
    stack: Array,
    parts: Array,
    tally: Array,
    frame: Array,
) -> int:
    """Cut `stack[0]` down to leaves. A part is a range of blocks and a range of hubs."""
    height, count = 1, 0
    while height:
        height -= 1
        for k in range(4):
            parts[count, k] = stack[height, k]
        begin, end, first, last = parts[count, 0], parts[count, 1], parts[count, 2], parts[count, 3]
        count += 1
        if end - begin <= leaf:
            continue
        d, place = _best_cut(spans, first, last, tally, frame) if last > first else (-1, 0.0)
        middle, left, right = begin + 0, first + 0, last + 0
        if d >= 0:
            for k in range(begin, end):
                x, y, block = xy[k, 0], xy[k, 1], order[k]
                xy[k, 0], xy[k, 1], order[k] = xy[middle, 0], xy[middle, 1], order[middle]
                xy[middle, 0], xy[middle, 1], order[middle] = x, y, block
                middle += COSINES[d] * x + SINES[d] * y < place
            hub = left
            while hub < right:  # those of the separator are left in between
                to = hub
                if spans[hub, DIRECTIONS + d] < place:
                    to = left
                    left += 1
                elif spans[hub, d] >= place:
                    right -= 1
                    to = right
                one, other = at(spans, 2 * DIRECTIONS * hub), at(spans, 2 * DIRECTIONS * to)
                if to != hub:
                    for k in range(2 * DIRECTIONS):
                        one[k], other[k] = other[k], one[k]
                hub += hub < right and to <= hub
        if middle in (begin, end):  # no cut can be seen: halve the blocks as they lie
            middle, left, right = (begin + end) // 2, first + 0, last + 0
        stack[height, 0], stack[height, 1] = begin, middle
        stack[height, 2], stack[height, 3] = first, left
        stack[height + 1, 0], stack[height + 1, 1] = middle, end
        stack[height + 1, 2], stack[height + 1, 3] = right, last
        height += 2
    return count


@compiled
def _find_blocks(
    parts: Array,
    order: Array,
    starts: Array,
    members: Array,
    home: Array,
    met: Array,
    parent: Array,
) -> None:
    """Note each equation's first leaf and last block, and the order in which they are `met`."""
    count = 0
    for part in range(len(parts)):
        begin, end = parts[part, 0], parts[part, 1]
        if part and parts[part - 1, 1] == end:
            # Until it has a parent, a part points to the one before all that it holds.
            left = parent[part - 1]
            parent[part] = parent[left]
            parent[left] = parent[part - 1] = part
            continue
        parent[part] = part - 1
        for place in range(begin, end):
            block = order[place]
            for k in range(starts[block], starts[block + 1]):
                equation = members[k]
                if equation >= 0:
                    if home[equation, 0] < 0:
                        home[equation, 0], met[count] = part, equation
                        count += 1
                    home[equation, 1] = place


@compiled
def _number(
    parts: Array, parent: Array, home: Array, met: Array, late: Array, begins: Array, numbers: Array
) -> None:
    """Part by part, and within it as met: so a smaller part meets a separator in one stretch."""
    for equation in range(len(home)):
        part = home[equation, 0]
        while parts[part, 1] <= home[equation, 1]:
            part = parent[part]
        numbers[equation] = 2 * part + late[equation] + 1
        begins[numbers[equation] + 1] += 1
    for k in range(1, len(begins)):
        begins[k] += begins[k - 1]
    for k in range(len(met)):
        group = numbers[met[k]]
        numbers[met[k]] = begins[group]
        begins[group] += 1
