"""Ragged ranges of integers, laid end to end."""

import numpy as np

from mefisto.interfaces.container.record import Array


def expand_ranges(counts: Array, firsts: Array | int = 0) -> tuple[Array, Array]:
    """List every pair (k, firsts[k] + i) with i < counts[k], as two arrays (counts.sum(),)."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners]
