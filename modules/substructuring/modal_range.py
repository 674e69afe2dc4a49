"""Which parts the outputs look into, and the range of frequencies that the parts' modes cover."""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.solution import Solution
from mefisto.modules.geometry.places import BOUNDARY
from mefisto.modules.substructuring.placed_parts import list_placed_parts
from mefisto.modules.substructuring.shared_vertices import find_box_overlaps, outline_box

# Of a part's first eigenvalue: up to here, its static shapes err by about a thousandth.
STATIC = 3e-3


def find_parts_to_open(outputs: Sequence[Output], mesh: Mesh, parts: Parts | None) -> set[str]:
    """Name the parts that some output looks into, which are the only ones to be opened."""
    placed = list_placed_parts(mesh, parts)
    boxes = np.reshape([outline_box(part.outline) for part in placed], (-1, 2, 2))
    names = set[str]()
    for output in (
        candidate
        for candidate in outputs
        if candidate.kind not in ("formula", "eigenvalue", "frequency")
    ):
        place = output.place
        names |= {str(name).partition(".")[0] for name in (*place.cells, *place.edges)}
        if ends := place.along or (place.at and (place.at, place.at)):
            near = find_box_overlaps(boxes, np.sort(np.array([ends]), axis=1))[:, 0]
            names |= {part.name for part, is_near in zip(placed, near, strict=True) if is_near}
        elif BOUNDARY in place.edges or not (place.cells or place.edges):
            names |= {part.name for part in placed}
    return names


def require_modes(solution: Solution, parts: Parts) -> None:
    """Refuse a motion that is too fast for the modes that a part keeps.

    Where their number was given, that is a frequency beyond the first mode left out. A macro file
    that was made with no word of modes serves only for motions that its static shapes can follow.
    """
    if solution.analysis == "static":
        return
    stations, is_transient = solution.stations, solution.analysis == "transient"
    if is_transient:
        fastest = min(solution.every, len(stations)) / stations[1]
    elif solution.analysis == "modes":
        fastest = abs(stations).max() ** 0.5
    else:
        fastest = 2 * np.pi * stations.max()
    for part in parts.placements:
        macro, name = parts.macros[part.source], f"the part {excerpt(part.name)}"
        root = 0.5 if macro.mass is not None else 1
        if macro.lacks_modes_from and fastest > (STATIC * macro.lacks_modes_from) ** root:
            raise BadInput(
                f"{name} was condensed with no modes, and its static shapes cannot follow this "
                "analysis. Give its `case` in place of its `macro`, or condense it again with "
                "condense.modes."
            )
        if macro.reach and not is_transient and fastest > macro.reach**root * (1 + 1e-6):
            raise BadInput(
                f"{name} leaves out its modes from {macro.reach**root / (2 * np.pi):.4g} hertz up, "
                f"and this analysis reaches {fastest / (2 * np.pi):.4g} hertz. Raise its "
                "condense.modes, or remove that to get as many as are needed."
            )
