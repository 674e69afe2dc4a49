"""Morton's order of points, in which those that are near in the plane tend to be close."""

import numpy as np

from mefisto.interfaces.container.record import Array


def z_order(x: Array, y: Array) -> Array:
    """Return the permutation that sorts points along Morton's curve, by interleaved bits."""
    keys = np.zeros(len(x), np.int64)
    width = max(np.ptp(x), np.ptp(y), 1e-300)
    for shift, values in enumerate((x, y)):
        bits = ((values - values.min()) / width * (2**31 - 1)).astype(np.int64)
        for step in 16, 8, 4, 2, 1:
            bits = (bits | bits << step) & (2**64 - 1) // (2**step + 1)
        keys |= bits << shift
    return np.argsort(keys, kind="stable")
