"""Which points of one set coincide with points of another."""

import numpy as np

from mefisto.interfaces.container.record import Array


def find_coincident_pairs(points: Array, others: Array, near: float) -> tuple[Array, Array]:
    """Find the pairs of a point and one of the others that are no farther apart than `near`."""
    slant = np.array([0.8017837257372732, 0.5976143046671968])  # along which no mesh has a row
    keys, wanted = others @ slant, points @ slant
    order = np.argsort(keys)
    first, last = (np.searchsorted(keys[order], wanted + step) for step in (-near, near))
    counts = last - first
    indices = np.repeat(np.arange(len(points)), counts)
    other_indices = order[np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)]
    close = np.hypot(*(points[indices] - others[other_indices]).T) <= near
    return indices[close], other_indices[close]


def is_among(points: Array, others: Array, near: float) -> Array:
    """Tell whether each point is within `near` of one of the others."""
    return np.bincount(find_coincident_pairs(points, others, near)[0], minlength=len(points)) > 0
