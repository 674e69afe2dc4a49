"""The refusal of a mesh that is too large, before it is made."""

from mefisto.interfaces.errors import BadInput
from mefisto.modules.runtime.memory import most_cells

CELLS_PER_SIDE = 6  # in the layers that grade away from a finely divided curve


def refuse_beyond(cells: float, cause: str, remedy: str) -> None:
    """Raise BadInput, with the cause and the remedy, if so many cells are beyond the limit."""
    capacity, limit = most_cells()
    if not cells <= capacity:
        raise BadInput(
            f"{cause} asks for about {cells:.2g} cells; {limit} {capacity:.2g}. {remedy}."
        )
