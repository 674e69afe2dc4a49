"""The refusal of a mesh that is too large, before it is made."""

from mefisto.interfaces.errors import BadInput
from mefisto.modules.runtime.memory import most_cells

CELLS_PER_SIDE = 6  # in the layers that grade away from a finely divided curve


def refuse_beyond(cells: float, cause: str, remedy: str) -> None:
    most, limit = most_cells()
    if not cells <= most:
        raise BadInput(f"{cause} asks for about {cells:.2g} cells; {limit} {most:.2g}. {remedy}.")
