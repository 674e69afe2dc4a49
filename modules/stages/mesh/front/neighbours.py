"""Which boxes overlap, and which items are thereby connected."""

import numpy as np

from mefisto.interfaces.record import Array


def boxes_around(first: Array, second: Array, margins: Array | float) -> Array:
    """The boxes (4, count) of segments, as least x, least y, -greatest x and -greatest y."""
    bounds = [np.minimum(first.real, second.real), np.minimum(first.imag, second.imag)]
    bounds += [-np.maximum(first.real, second.real), -np.maximum(first.imag, second.imag)]
    return np.asarray(np.stack(bounds) - margins)


def z_order(points: Array) -> Array:
    """The order of points along Morton's curve, in which near points tend to be close."""
    keys = np.zeros(len(points), np.int64)
    width = max(np.ptp(points.real), np.ptp(points.imag), 1e-300)
    for shift, values in enumerate((points.real, points.imag)):
        bits = ((values - values.min()) / width * (2**31 - 1)).astype(np.int64)
        for step in 16, 8, 4, 2, 1:
            bits = (bits | bits << step) & (2**64 - 1) // (2**step + 1)
        keys |= bits << shift
    return np.argsort(keys, kind="stable")


def _tree(boxes: Array, depth: int) -> tuple[Array, list[Array]]:
    """Boxes in pairs, pairs of pairs and so on, from the root down."""
    order = z_order(boxes[0] - boxes[2] + 1j * (boxes[1] - boxes[3]))
    levels = [boxes[:, order]]
    for _ in range(depth):
        if levels[-1].shape[1] % 2:
            levels[-1] = np.pad(levels[-1], ((0, 0), (0, 1)), constant_values=np.inf)
        levels.append(np.minimum(levels[-1][:, ::2], levels[-1][:, 1::2]))
    return order, levels[::-1]


def overlapping(some: Array, others: Array) -> tuple[Array, Array]:
    """Every pair of one box from each set that overlap."""
    if not some.size or not others.size:
        return np.empty(0, int), np.empty(0, int)
    depth = max(some.shape[1], others.shape[1]).bit_length()
    (order, levels), (other_order, other_levels) = _tree(some, depth), _tree(others, depth)
    i = j = np.zeros(1, int)
    for a, b in zip(levels[1:], other_levels[1:], strict=True):
        i, j = (2 * i[:, None] + [0, 0, 1, 1]).ravel(), (2 * j[:, None] + [0, 1, 0, 1]).ravel()
        meet = (a[:, i] + b[[2, 3, 0, 1]][:, j] <= 0).all(axis=0)
        i, j = i[meet], j[meet]
    return order[i], other_order[j]


def least_connected(count: int, first: Array, second: Array) -> Array:
    """For each of `count` items, the lowest item that the links (first, second) connect it to."""
    labels = np.arange(count)
    while not np.array_equal(a := labels[first], b := labels[second]):
        np.minimum.at(labels, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(labels, jumped := labels[labels]):
            labels = jumped
    return labels
