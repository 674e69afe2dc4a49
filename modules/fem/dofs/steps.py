"""The sides across which a pressure may jump, under a coefficient that is given cell by cell.

Taylor-Hood elements are stable on any patch of three cells or more (Boffi, 1994), but not if the
pressure is free in every cell. So it stays continuous on patches of at least that size.
"""

from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.data import CELL_CENTRE
from mefisto.modules.expressions.evaluation import evaluate_at_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.cell_maps import find_true_centres
from mefisto.modules.geometry.topology import connected_components, is_boundary_side

MIN_PATCH_CELLS = 3
MAX_ROUNDING = 1e-9  # a relative jump that is no step


def follows_cells(place: Place) -> bool:
    """Tell whether a seam's `where` is a value by cell, and so stands for that value's steps."""
    return CELL_CENTRE[0] in (place.where or "")


def find_step_sides(space: Space, places: Sequence[Place]) -> Array:
    """Find the inner sides at which some values by cell step, as far as the patches stay stable.

    A patch that is too small joins the neighbour from which it differs least.
    """
    sides, count = space.points.sides, len(space.mesh.cells)
    inner = np.flatnonzero(~is_boundary_side(sides))
    neighbours = sides.halves[inner] // 4  # (sides, 2)
    centres, jumps = find_true_centres(space.mesh, np.arange(count)), np.zeros(len(inner))
    for place in places:
        left, right = evaluate_at_points(parse(place.where or ""), centres)[neighbours.T]
        with np.errstate(all="ignore"):
            jumps = np.fmax(jumps, abs(left - right) / (abs(left) + abs(right)))
    is_step = jumps > MAX_ROUNDING
    least_first = np.argsort(jumps, kind="stable")
    while True:
        labels = connected_components(count, *neighbours[~is_step].T.copy())
        steps = least_first[is_step[least_first]]
        patches = labels[neighbours[steps]]
        is_small = np.bincount(labels)[patches] < MIN_PATCH_CELLS
        rows, columns = np.nonzero(is_small & (patches[:, :1] != patches[:, 1:]))
        if not len(rows):
            return inner[is_step]
        _, firsts = np.unique(patches[rows, columns], return_index=True)
        is_step[steps[rows[firsts]]] = False
