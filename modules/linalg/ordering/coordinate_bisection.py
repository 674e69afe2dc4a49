"""Recursive coordinate bisection: cut blocks in two by a straight line, again and again.

A block lies beyond a line if any of its points does. The separator then follows the line as closely
as a path along the sides can: judged by their centres, triangles would leave it a saw's teeth.
Cuts are judged on the hubs alone: one equation at each point where three blocks or more meet.

Every place is known by its projections on eight directions, which are one item of `octets`.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import octets
from mefisto.modules.runtime.threads import parallel_for

DIRECTIONS = 8
ANGLES = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
AXES = np.array([np.cos(ANGLES), np.sin(ANGLES)], np.float32)
BINS = 2048  # the most places at which a cut is tried, in each direction
PARALLEL_FROM = 20_000  # blocks; a smaller part is left to one thread


def bisect_blocks(projections: Array, order: Array, spans: Array, leaf: int) -> Array:
    """Sort the blocks by recursive bisection, in place, and return the parts' ranges (parts, 2).

    The parts are in postorder: each comes after its two halves. `spans` (hubs, 2, directions) has
    the least and the greatest projection of each hub's blocks.
    """
    finished: list[Array] = []
    pending = [np.array([0, len(order), 0, len(spans)], np.int32)]

    def cut(task: int) -> None:
        part = round_[task]
        size = int(part[1] - part[0])
        once = size > max(PARALLEL_FROM, len(order) // 6, leaf)
        parts = np.empty((3 if once else 2 * size + 1, 4), np.int32)
        stack = np.empty_like(parts)
        stack[0] = part
        tally = np.empty((BINS, 2 * DIRECTIONS), np.int32)
        frame = np.empty(4 * DIRECTIONS, np.float32)
        least = size - 1 if once else leaf
        count = _cut_all(projections, order, spans, least, stack, parts, tally, frame)
        finished.append(parts[: 1 if once else count, :2][::-1])
        pending.extend(parts[1:count] if once else ())

    while pending:
        round_ = sorted(pending, key=lambda part: part[0] - part[1])
        pending.clear()
        parallel_for(cut, len(round_))
    finished.sort(key=lambda parts: (parts[-1, 1], -parts[-1, 0]))
    return np.concatenate(finished)


@compiled
def _find_best_cut(spans: Array, hubs: int, tally: Array, frame: Array) -> tuple[int, float]:
    """Find the cut with the least separator/(left × right), as a direction and a place.

    The direction is -1 if no cut separates anything.
    """
    bins = min(BINS, int(4 * np.sqrt(hubs)) + 3)
    step = 1 if hubs > 64 else 2  # a small part has few distinct cuts
    ends, notes, density = octets(spans, 0), octets(frame, 0), at(frame, 3 * DIRECTIONS)
    low, high = ends[0], ends[1]
    for hub in range(hubs):
        low, high = min(low, ends[2 * hub]), max(high, ends[2 * hub + 1])
    notes[2], notes[3] = low, high - low
    for d in range(DIRECTIONS):
        density[d] = (bins - 0.137) / density[d] if density[d] > 1e-30 else 0.0
    for k in range(2 * DIRECTIONS * bins):
        tally[k] = 0
    for hub in range(hubs):
        notes[0], notes[1] = (ends[2 * hub] - low) * notes[3], (ends[2 * hub + 1] - low) * notes[3]
        for d in range(0, 2 * DIRECTIONS, step):
            tally[2 * DIRECTIONS * np.int32(frame[d]) + d] += 1
    least, direction, best = np.inf, -1, 0
    for d in range(0, DIRECTIONS, step):
        begun = left = 0
        for k in range(bins - 1):
            begun += tally[2 * DIRECTIONS * k + d]
            left += tally[2 * DIRECTIONS * k + DIRECTIONS + d]
            right = hubs - begun
            is_even = 7 * min(left, right) >= 3 * max(left, right)  # 30% to 70%, or a real neck
            cost, gain = (begun - left + 0.01) * (1 if is_even else 4), (left + 0.5) * (right + 0.5)
            separates = (left > 0) & (right > 0) | (hubs < 8) & (begun > 0) & (left < hubs)
            if separates & (cost < least * gain):
                least, direction, best = cost / gain, d, k + 1
    d = max(direction, 0)
    return direction, frame[2 * DIRECTIONS + d] + best / density[d]


@compiled
def _cut_all(
    projections: Array,
    order: Array,
    spans: Array,
    leaf: int,
    stack: Array,
    parts: Array,
    tally: Array,
    frame: Array,
) -> int:
    """Bisect `stack[0]` down to leaves, and return how many `parts` were written.

    A part is a range of blocks and a range of hubs.
    """
    height, count = 1, 0
    blocks, numbers, ends = octets(projections, 0), at(order, 0), octets(spans, 0)
    while height:
        height -= 1
        part, halves = at(parts, 4 * count), at(stack, 4 * height)
        for k in range(4):
            part[k] = halves[k]
        begin, end, first, last = part[0] + 0, part[1] + 0, part[2] + 0, part[3] + 0
        count += 1
        if end - begin <= leaf:
            continue
        d, place = -1, 0.0
        if last > first:
            part_spans = at(spans, 2 * DIRECTIONS * first)
            d, place = _find_best_cut(part_spans, last - first, at(tally, 0), at(frame, 0))
        middle, left, right = begin, first, last
        if d >= 0:
            for k in range(begin, end):  # with no branch, which could not be foreseen
                is_left = at(projections, DIRECTIONS * k)[d] < place
                blocks[k], blocks[middle] = blocks[middle], blocks[k]
                numbers[k], numbers[middle] = numbers[middle], numbers[k]
                middle += is_left
            hub = left
            while hub < right:  # those of the separator are left in between
                to, span = hub, at(spans, 2 * DIRECTIONS * hub + d)
                if span[DIRECTIONS] < place:
                    to = left
                    left += 1
                elif span[0] >= place:
                    right -= 1
                    to = right
                for k in range(2):
                    ends[2 * hub + k], ends[2 * to + k] = ends[2 * to + k], ends[2 * hub + k]
                hub += hub < right and to <= hub
        if not begin < middle < end:  # no cut can be seen: halve the blocks as they lie
            middle, left, right = (begin + end) // 2, first, last
        halves[0], halves[1], halves[2], halves[3] = begin, middle, first, left
        halves[4], halves[5], halves[6], halves[7] = middle, end, right, last
        height += 2
    return count
