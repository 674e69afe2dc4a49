"""Which points of one set coincide with points of another."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.geometry.ragged import expand_ranges


def find_coincident_pairs(points: Array, others: Array, near: float) -> tuple[Array, Array]:
    """Find the pairs of a point and one of the others that are no farther apart than `near`."""
    slant = np.array([0.8017837257372732, 0.5976143046671968])  # along which no mesh has a row
    keys, wanted = others @ slant, points @ slant
    order = np.argsort(keys)
    first, last = (np.searchsorted(keys[order], wanted + step) for step in (-near, near))
    indices, ranks = expand_ranges(last - first, first)
    other_indices = order[ranks]
    close = np.hypot(*(points[indices] - others[other_indices]).T) <= near
    return indices[close], other_indices[close]


def is_among(points: Array, others: Array, near: float) -> Array:
    """Tell whether each point is within `near` of one of the others."""
    return np.bincount(find_coincident_pairs(points, others, near)[0], minlength=len(points)) > 0
