"""A bounding volume hierarchy finds which axis-aligned boxes overlap."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.geometry.search.morton import z_order

MAX_PAIRS, PAIRS_PER_BOX = 2_000_000, 20  # beyond these, the pairs grow as the square of the boxes
_BATCH = 4096


class TooManyOverlaps(Exception):
    """Too many boxes overlap around a point."""

    def __init__(self, point: complex) -> None:
        self.point = point


def bound_segments(first: Array, second: Array, margins: Array | float) -> Array:
    """Bound segments by boxes (4, count): least x, least y, -greatest x and -greatest y."""
    bounds = [np.minimum(first.real, second.real), np.minimum(first.imag, second.imag)]
    bounds += [-np.maximum(first.real, second.real), -np.maximum(first.imag, second.imag)]
    return np.asarray(np.stack(bounds) - margins)


def build_box_tree(boxes: Array, depth: int) -> tuple[Array, list[Array]]:
    """Group boxes in pairs, pairs of pairs and so on.

    Returns their Morton order, and the boxes of each level from the root down.
    """
    order = z_order(*(boxes[:2] - boxes[2:]))
    levels = [boxes[:, order]]
    for _ in range(depth):
        if levels[-1].shape[1] % 2:
            levels[-1] = np.pad(levels[-1], ((0, 0), (0, 1)), constant_values=np.inf)
        levels.append(np.minimum(levels[-1][:, ::2], levels[-1][:, 1::2]))
    return order, levels[::-1]


def find_overlapping_boxes(
    some: Array, others: Array, *, limited: bool = True
) -> tuple[Array, Array]:
    """Find all overlapping pairs of one box from each set, as two arrays of indices.

    If `limited`, it raises TooManyOverlaps rather than take quadratic time.
    """
    if not some.size or not others.size:
        return np.empty(0, int), np.empty(0, int)
    depth = max(some.shape[1], others.shape[1]).bit_length()
    (order, levels), (other_order, other_levels) = (
        build_box_tree(some, depth),
        build_box_tree(others, depth),
    )
    max_pairs = MAX_PAIRS + PAIRS_PER_BOX * (some.shape[1] + others.shape[1])
    i = j = np.zeros(1, int)
    for a, b in zip(levels[1:], other_levels[1:], strict=True):
        firsts, seconds, pairs, count = _split_children(a), _split_children(b[[2, 3, 0, 1]]), [], 0
        for start in range(0, len(i) or 1, _BATCH):
            batch = slice(start, start + _BATCH)
            pairs.append(_overlapping_children(firsts, seconds, i[batch], j[batch]))
            count += pairs[-1].shape[1]
            if limited and count > max_pairs:
                raise TooManyOverlaps(complex(*a[:2, pairs[-1][0, -1]]))
        i, j = np.hstack(pairs)
    return order[i], other_order[j]


def _split_children(boxes: Array) -> Array:
    """Arrange a level by bound, child and parent (4, 2, parents): the long index is last."""
    return np.ascontiguousarray(boxes.reshape(4, -1, 2).transpose(0, 2, 1))


def _overlapping_children(a: Array, b: Array, i: Array, j: Array) -> Array:
    """Find the pairs (2, count) that overlap, among the children of the parents i and j."""
    meet = (a.take(i, axis=2)[:, :, None] <= -b.take(j, axis=2)[:, None]).all(axis=0)
    hits = np.flatnonzero(meet.reshape(4, -1).T)
    return np.stack([2 * i[hits >> 2] + (hits >> 1 & 1), 2 * j[hits >> 2] + (hits & 1)])
