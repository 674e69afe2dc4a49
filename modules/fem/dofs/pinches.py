"""Let nothing pass between pieces that share only a vertex.

In the plane, a function with m square-integrable derivatives has point values only of the
derivatives below order m − 1. So a point carries no heat, no pressure and no bending moment, but it
does carry a plate's shear force. A shared dof would pass a flow that falls only as 1/|log h|.
A solid's displacement is the exception: the vertex stays a pin, as engineers mean it.
"""

import numpy as np

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.sections import Layout
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.points import Points
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.fem.dofs.sectors import find_sectors, separate_dofs
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import BOUNDARY, select_edges
from mefisto.modules.geometry.topology import is_boundary_side


def open_pinches(space: Space, layout: Layout, *, skinned: bool) -> Points:
    """Give each piece its own dofs at the vertices where the boundary touches itself.

    If the mesh is `skinned`, the inner outlines of its parts' skins are no boundary.
    """
    points, sides = space.points, space.points.sides
    outline = np.flatnonzero(is_boundary_side(sides))
    if skinned:
        outline = select_edges(space.mesh, sides, Place(edges=(BOUNDARY,), part=BOUNDARY)).sides
    vertices, counts = np.unique(sides.ends[outline], return_counts=True)
    pinches = vertices[counts > 2]
    if not len(pinches):
        return points
    pinned = {name for names in (*layout.vectors.values(), *layout.turning) for name in names}

    def choose(element: Element, unknown: int) -> Array:
        element_layout = dof_layout(element)
        least_order = max(points.derivatives[unknown] - 1, int(space.unknowns[unknown] in pinned))
        at_vertex = np.array([seat.entity == "vertex" for seat in element_layout.locations])
        return np.asarray(
            at_vertex & (element_layout.orders >= least_order) & (not element.discontinuous)
        )

    sectors = find_sectors(space, pinches, np.empty(0, int))
    return separate_dofs(space, sectors, np.zeros(len(sectors), bool), choose) or points
