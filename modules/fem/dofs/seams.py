"""Let a pressure, or higher derivatives, jump across the lines where the true solution's do.

An element may be smoother than its equation needs: Argyris' shares w_nn at vertices. Across a jump
of thickness or a clamped line that costs it all but the first order of convergence. So there each
side gets unknowns of its own, and `constrain` ties again what has to stay continuous.
Likewise a continuous pressure could not follow a change of viscosity, a line load or a baffle.
"""

import dataclasses
from contextlib import suppress

import numpy as np

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.points import Points
from mefisto.modules.elements.conformity import find_overcontinuous_dofs
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.fem.dofs.sectors import find_sectors, separate_dofs
from mefisto.modules.fem.dofs.steps import find_step_sides, follows_cells
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import select_cells, select_edges
from mefisto.modules.geometry.topology import is_boundary_side

EVERY_SIDE = Place(where="_every_side")  # the seams of a stiffness that is given cell by cell


def open_seams(space: Space, places: tuple[Place, ...]) -> Points:
    """Duplicate the needlessly shared dofs along the inner borders of some places."""
    points = space.points
    seams = _find_seams(space, places) if places else np.empty(0, int)
    if not len(seams):
        return points
    sectors = find_sectors(space, points.sides.ends[seams], seams)
    second_halves = np.zeros(space.mesh.cells.size, bool)
    second_halves[points.sides.halves[seams, 1]] = True

    def choose(element: Element, unknown: int) -> Array:
        if points.derivatives[unknown] or not any(points.derivatives):
            return find_overcontinuous_dofs(element, points.derivatives[unknown])
        is_shared = np.array([seat.entity != "inside" for seat in dof_layout(element).locations])
        return np.asarray(is_shared & (not element.discontinuous))

    separated = separate_dofs(space, sectors, second_halves, choose)
    return points if separated is None else dataclasses.replace(separated, seams=seams)


def _find_seams(space: Space, places: tuple[Place, ...]) -> Array:
    """Find the inner sides that lie on some places of edges, or that bound places of cells."""
    mesh, sides = space.mesh, space.points.sides
    chosen = np.zeros(len(sides.ends), bool)
    if by_cell := [place for place in places if follows_cells(place)]:
        chosen[find_step_sides(space, by_cell)] = True
    for place in places:
        with suppress(BadInput):  # the stage that uses the place refuses it, and can name its table
            if place == EVERY_SIDE:
                chosen[:] = True
            elif place.edges:
                chosen[select_edges(mesh, sides, place).sides] = True
            elif place not in by_cell:
                inside = np.isin(sides.halves // 4, select_cells(mesh, place))
                chosen |= inside[:, 0] != inside[:, 1]
    return np.flatnonzero(chosen & ~is_boundary_side(sides))
