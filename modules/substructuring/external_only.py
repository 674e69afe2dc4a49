"""An outer case may act on the external nodes of its parts, and on no others."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, format_point
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.points import Points
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import BOUNDARY, format_place
from mefisto.modules.geometry.search.locate import locate
from mefisto.modules.substructuring.interface_mesh import PARTIAL, find_whole_outline
from mefisto.modules.substructuring.placed_parts import count_own_cells, list_placed_parts

STRAY = 1e-5  # of the whole: what a point typed with seven digits may put on an internal node
REMEDY = "An outer case acts on external edges only: name that edge in the part's [condense], or"


def find_internal_groups(space: Space, parts: Parts | None) -> set[str]:
    """Name the edge groups that reach inside a part."""
    mesh = space.mesh
    names = {
        f"{part.name}.{name}"
        for part in list_placed_parts(mesh, parts)
        for name in part.macro.exterior.internal
    }
    for group in mesh.edge_groups:
        partial = group.name == BOUNDARY and group.number == PARTIAL
        if partial and (
            len(group.sides) < len(find_whole_outline(mesh, space.points.sides, parts))
            or _ends_inside(space, parts, group.sides)
        ):
            names.add(BOUNDARY)
    return names


def _ends_inside(space: Space, parts: Parts | None, sides: Array) -> bool:
    """Tell whether any of these sides ends at an internal vertex of a part."""
    for part in list_placed_parts(space.mesh, parts):
        vertices = part.vertices_in(space.mesh)
        vertices[part.macro.exterior.vertices] = -1
        if np.isin(sides, vertices).any():
            return True
    return False


def require_external(
    space: Space, parts: Parts | None, places: Iterable[tuple[str, Place]]
) -> None:
    """Refuse any of these labelled places that the skins do not hold whole."""
    if parts is None:
        return
    internal, names = (
        find_internal_groups(space, parts),
        {placement.name for placement in parts.placements},
    )
    for label, place in (labelled for labelled in places if not labelled[1].part):
        if place.at is not None:
            if not len(locate(space.cells, np.array([place.at]), lenient=True).cells):
                raise BadInput(
                    f"{label}: the point {format_point(place.at)} is inside a part, or outside the "
                    f"domain. {REMEDY} that point with `at`."
                )
        elif inside := [str(name) for name in place.edges if str(name) in internal]:
            raise BadInput(
                f"{label}: {excerpt(inside[0])} is internal. {REMEDY} put this in the part's case."
            )
        elif not place.edges and (
            not place.cells
            or not count_own_cells(space.mesh, parts)
            or any(str(name).partition(".")[0] in names for name in place.cells)
        ):
            raise BadInput(
                f"{label}: {format_place(place) or 'with no place, it'} reaches inside a part. "
                f"{REMEDY} put this in the part's case."
            )


def require_no_internal_entries(
    points: Points, dofs: Array, sizes: Array, reference: Any, what: str
) -> None:
    """Refuse entries of these `sizes` on internal dofs, unless negligible beside `reference`."""
    stray = np.isin(dofs, points.idle) & (sizes > STRAY * reference)
    if stray.any():
        place = points.xy[points.dof_point[np.broadcast_to(dofs, stray.shape)[stray][0]]]
        raise BadInput(
            f"{what} acts on an internal node of a part, at {format_point(place)}. {REMEDY} put "
            "this in the part's case."
        )
