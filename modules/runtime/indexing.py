"""`table[indices]` for 32-bit indices, which numpy would first copy to 64 bits."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.jit import compiled


def looked_up(table: Array, indices: Array) -> Array:
    """An index of -1 takes the last item."""
    found = np.empty(indices.shape, table.dtype)
    if not _look_up(np.ascontiguousarray(table), indices.ravel(), found.ravel()):
        raise IndexError("an index is outside its table")
    return found


@compiled
def _look_up(table: Array, indices: Array, found: Array) -> bool:
    for k in range(len(indices)):
        if not -len(table) <= indices[k] < len(table):
            return False
        found[k] = table[indices[k]]
    return True
