"""Substructuring: macro-elements (superelements) placed in an outer case.

The outer case's mesh is its own cells, then the skin of each part: the cells that touch its
external nodes. So fixes and loads find their edges, normals and materials as on any mesh. The
internal unknowns of a skin stay idle, and each macro-element is one more block of the system. To
look inside, a part is opened (interior recovery): the rest of its cells are added, which gives an
ordinary solution.
"""

from mefisto.interfaces.macro import Parts
from mefisto.modules.substructuring.substructures import Substructures


def as_substructures(parts: Parts | None) -> Substructures:
    """Return the one object through which the stages deal with a case's parts, if it has any."""
    if parts is None:
        return Substructures()
    from mefisto.modules.substructuring.macro_elements import MacroElements

    return MacroElements(parts)
