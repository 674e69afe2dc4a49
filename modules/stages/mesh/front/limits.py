"""The refusal of a mesh that is too large, before it is made."""

import os
from functools import cache

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import MOST_CELLS

CELLS_PER_SIDE = 6  # in the layers that grade away from a finely divided curve
_BYTES_PER_CELL = 250  # at the mesher's peak


@cache
def _cells_in_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / _BYTES_PER_CELL
    except (AttributeError, ValueError, OSError):
        return MOST_CELLS


def refuse_beyond(cells: float, cause: str, remedy: str) -> None:
    most = min(MOST_CELLS, _cells_in_memory())
    if not cells <= most:
        limit = "the limit is" if most == MOST_CELLS else "this machine's memory holds"
        raise BadInput(f"{cause} asks for about {cells:.2g} cells; {limit} {most:.2g}. {remedy}.")
