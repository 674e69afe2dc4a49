"""`table[indices]` for 32-bit indices, which numpy would first copy to 64 bits."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.jit import compiled


def take_int32(table: Array, indices: Array) -> Array:
    """Return `table[indices]` with no copy of the indices. An index of -1 takes the last item."""
    items = np.empty(indices.shape, table.dtype)
    if not _look_up(np.ascontiguousarray(table), indices.ravel(), items.ravel()):
        raise IndexError("an index is outside its table")
    return items


@compiled
def _look_up(table: Array, indices: Array, items: Array) -> bool:
    """Copy `table[indices]` into `items`, and tell whether every index was in range."""
    for k in range(len(indices)):
        if not -len(table) <= indices[k] < len(table):
            return False
        items[k] = table[indices[k]]
    return True
