"""Give the cells round a vertex, sector by sector, their own copies of some of its dofs."""

import dataclasses
from collections.abc import Callable

import numpy as np

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.points import Points
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.topology import connected_components, is_boundary_side


def find_sectors(space: Space, vertices: Array, seams: Array) -> Array:
    """Label each corner (4 × cells,) by the sector round its vertex that its cell is in.

    Sectors end at the boundary and at the sides `seams`. The first sector of a vertex has the
    label 0, and so has every corner that is not at one of `vertices`.
    """
    cells, sides = space.mesh.cells, space.points.sides
    joined = ~is_boundary_side(sides)
    joined[seams] = False
    is_cut = np.zeros(len(space.mesh.vertices) + 1, bool)  # the last serves a triangle's -1
    is_cut[vertices] = True
    halves = sides.halves[joined & is_cut[sides.ends].any(axis=1)]
    last = np.where(cells[halves // 4, 3] < 0, 2, 3)
    ahead = np.where(halves % 4 == last, halves - last, halves + 1)  # the corner where each ends
    labels = connected_components(cells.size, halves.ravel(), ahead[:, ::-1].ravel())
    corners = np.flatnonzero(is_cut[cells.ravel()])
    corner_vertices = cells.ravel()[corners]
    first = np.full(len(space.mesh.vertices), cells.size)
    np.minimum.at(first, corner_vertices, labels[corners])
    sector = np.zeros(cells.size, np.int64)
    sector[corners] = np.where(labels[corners] == first[corner_vertices], 0, labels[corners])
    return sector


def separate_dofs(
    space: Space, sectors: Array, second_halves: Array, choose: Callable[[Element, int], Array]
) -> Points | None:
    """Copy dofs for each sector but the first, and for the half-sides `second_halves` (4 × cells,).

    `choose` takes an element and the index of its unknown, and marks the dofs that are copied. The
    copies come after all other dofs. The result is None if it marks none.
    """
    points = space.points
    tables = [batch.dofs.copy() for batch in points.batches]
    copies = list[tuple[Array, Array, Array]]()  # a column of dofs, its rows to part, their owners
    for batch, table in zip(points.batches, tables, strict=True):
        for number, unknown in enumerate(space.unknowns):
            element = space.functions(unknown, batch.shape).element
            for index in np.flatnonzero(choose(element, number)):
                seat = dof_layout(element).locations[index]
                corners = 4 * batch.cells + seat.number
                owner = sectors[corners] if seat.entity == "vertex" else second_halves[corners]
                rows = np.flatnonzero(owner)
                column = table[:, space.columns(unknown, batch.shape).start + index]
                copies.append((column, rows, owner[rows].astype(np.int64)))
    if not copies:
        return None
    keys = np.concatenate([owner * points.dofs + column[rows] for column, rows, owner in copies])
    distinct, fresh = np.unique(keys, return_inverse=True)
    for column, rows, _ in copies:
        column[rows], fresh = points.dofs + fresh[: len(rows)], fresh[len(rows) :]
    owners, originals = np.divmod(distinct, points.dofs)
    homes, new_point = np.unique(
        owners * len(points.xy) + points.dof_point[originals], return_inverse=True
    )
    return dataclasses.replace(
        points,
        xy=np.vstack([points.xy, points.xy[homes % len(points.xy)]]),
        dof_point=np.append(points.dof_point, len(points.xy) + new_point),
        dof_unknown=np.append(points.dof_unknown, points.dof_unknown[originals]),
        dof_code=np.append(points.dof_code, points.dof_code[originals]),
        batches=tuple(
            dataclasses.replace(b, dofs=t) for b, t in zip(points.batches, tables, strict=True)
        ),
    )
