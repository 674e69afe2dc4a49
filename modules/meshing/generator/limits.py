"""The refusal of a mesh that is too large, before it is made."""

from mefisto.interfaces.errors import BadInput
from mefisto.modules.runtime.memory import max_cells_in_memory

CELLS_PER_SIDE = 6  # in the layers that grade away from a finely divided curve


def check_cell_count(cells: float, cause: str, remedy: str) -> None:
    """Raise BadInput, with the cause and the remedy, if so many cells are beyond the limit."""
    capacity, limit = max_cells_in_memory()
    if not cells <= capacity:
        raise BadInput(
            f"{cause} asks for about {cells:.2g} cells; {limit} {capacity:.2g}. {remedy}."
        )
