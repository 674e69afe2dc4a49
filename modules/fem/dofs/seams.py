"""Let higher derivatives jump across the lines where the true solution's do.

An element may be smoother than its equation needs: Argyris' shares w_nn at vertices. Across a jump
of thickness or a clamped line that costs it all but the first order of convergence. So there each
side gets unknowns of its own, and `constrain` ties again what has to stay continuous.
"""

import dataclasses
from contextlib import suppress

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.points import Points
from mefisto.modules.elements.conformity import find_overcontinuous_dofs
from mefisto.modules.fem.dofs.sectors import find_sectors, separate_dofs
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import select_cells, select_edges
from mefisto.modules.geometry.topology import is_boundary_side


def open_seams(space: Space, places: tuple[Place, ...]) -> Points:
    """Duplicate the needlessly shared derivative dofs along the inner borders of some places."""
    points = space.points
    seams = _find_seams(space, places) if places else np.empty(0, int)
    if not len(seams):
        return points
    sectors = find_sectors(space, points.sides.ends[seams], seams)
    second_halves = np.zeros(space.mesh.cells.size, bool)
    second_halves[points.sides.halves[seams, 1]] = True
    separated = separate_dofs(
        space,
        sectors,
        second_halves,
        lambda element, unknown: find_overcontinuous_dofs(element, points.derivatives[unknown]),
    )
    return points if separated is None else dataclasses.replace(separated, seams=seams)


def _find_seams(space: Space, places: tuple[Place, ...]) -> Array:
    """Find the inner sides that lie on some places of edges, or that bound places of cells."""
    mesh, sides = space.mesh, space.points.sides
    chosen = np.zeros(len(sides.ends), bool)
    for place in places:
        with suppress(BadInput):  # the stage that uses the place refuses it, and can name its table
            if place.edges:
                chosen[select_edges(mesh, sides, place).sides] = True
            else:
                inside = np.isin(sides.halves // 4, select_cells(mesh, place))
                chosen |= inside[:, 0] != inside[:, 1]
    return np.flatnonzero(chosen & ~is_boundary_side(sides))
