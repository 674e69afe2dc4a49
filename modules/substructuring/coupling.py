"""The equations of an outer case: which of its dofs each macro-element's coordinates are."""

import dataclasses
from functools import cache

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt, format_point
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.points import Joint, Points
from mefisto.interfaces.sparse import Sparse
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring.placed_parts import (
    PlacedPart,
    count_own_cells,
    list_placed_parts,
)
from mefisto.modules.substructuring.rotate_dofs import build_dof_rotation
from mefisto.modules.substructuring.shared_vertices import TOUCHING


def make_part_space(macro: Macro) -> Space:
    """Make the finite element space of a macro-element's own mesh."""
    return Space(macro.interior.mesh, macro.interior.points, macro.interior.basis)


def map_skin_dofs(part: PlacedPart, points: Points) -> Array:
    """Map each dof of a part to the outer dof at the same place, or to -1 beyond its skin."""
    inner, skin = part.macro.interior.points, part.macro.exterior.skin
    outer = np.full(inner.dofs, -1)
    for inner_batch in inner.batches:
        for batch in (other for other in points.batches if other.shape == inner_batch.shape):
            chosen = np.isin(skin, inner_batch.cells, kind="table")
            rows = np.searchsorted(batch.cells, part.skin[chosen])
            outer[inner_batch.dofs[np.searchsorted(inner_batch.cells, skin[chosen])]] = batch.dofs[
                rows
            ]
    return outer


def couple_parts(space: Space, parts: Parts) -> Points:
    """Couple the parts to the outer dofs, and return the points with a joint for each part.

    After the cells' dofs come, part by part, those of its modes and then of its links. If links are
    dualised, a part has copies of the dofs that an earlier one holds already.
    """
    points, mesh = space.points, space.mesh
    held = np.zeros(points.dofs, bool)  # by the case's own cells or an earlier part
    for batch in points.batches:
        held[batch.dofs[batch.cells < count_own_cells(mesh, parts)]] = True
    joints, originals, places, internal = [], [], [], []
    count = points.dofs
    inner_space = cache(lambda source: make_part_space(parts.macros[source]))
    for part, placement in zip(list_placed_parts(mesh, parts), parts.placements, strict=True):
        inner, exterior = inner_space(placement.source), part.macro.exterior
        with about(f"the part {excerpt(part.name)}"):
            _require_same_elements(space, inner)
            outer = map_skin_dofs(part, points)
            _require_same_nodes(space, part, outer)
            turn = build_dof_rotation(
                inner, exterior.skin, part.axes, part.vertices_in(mesh), inwards=True
            )
        turn = turn[exterior.dofs]
        dofs, columns = np.unique(outer[turn.indices], return_inverse=True)
        modes = part.macro.coordinates - len(exterior.dofs)
        linked = np.flatnonzero(held[dofs] & parts.dualised)
        held[dofs] = True
        outer[exterior.dofs] = -1
        internal.append(np.setdiff1d(outer[outer >= 0], dofs))
        shared, new_dofs = dofs[linked], count + np.arange(modes + len(linked))
        dofs[linked] = new_dofs[modes:]
        matrix = Sparse(
            len(dofs) + modes,
            np.r_[turn.indptr, turn.indptr[-1] + 1 + np.arange(modes)],
            np.r_[columns, len(dofs) + np.arange(modes)],
            np.r_[turn.data, np.ones(modes)],
        )
        links = np.column_stack([new_dofs[modes:], shared])
        joints.append(
            Joint(part.name, np.r_[dofs, new_dofs[:modes]], modes, part.skin, matrix, links)
        )
        originals += [np.full(modes, -1), shared]
        places += [part.axes.place_points(part.macro.dof_xy[len(exterior.dofs) :])]
        places += [points.xy[points.dof_point[shared]]]
        count += len(new_dofs)
    idle, original = np.concatenate(internal), np.concatenate(originals)
    if (loose := held[idle] | (np.bincount(idle)[idle] > 1)).any():
        raise BadInput(
            "parts are joined along a side, but its node at "
            f"{format_point(points.xy[points.dof_point[idle[loose.argmax()]]])} is not external in "
            "both, so a crack would be left. Name the whole edge with `on` in [condense]."
        )
    return dataclasses.replace(
        points,
        xy=np.vstack([points.xy, *places]),
        dof_point=np.r_[points.dof_point, len(points.xy) + np.arange(len(original))],
        dof_unknown=np.r_[points.dof_unknown, np.append(points.dof_unknown, 0)[original]],
        dof_code=np.r_[points.dof_code, np.append(points.dof_code, 0)[original]],
        joints=tuple(joints),
        idle=np.flatnonzero(~held),
    )


def _require_same_elements(space: Space, inner: Space) -> None:
    """Refuse a part whose elements differ from the outer case's."""
    for shape in {b.shape for b in inner.points.batches} & {b.shape for b in space.points.batches}:
        for name in space.unknowns:
            inside, other = (owner.functions(name, shape).element for owner in (inner, space))
            if inside != other:
                raise BadInput(
                    f"{name} has the element {inside.name} there and {other.name} elsewhere. Parts "
                    "are joined node to node: give them all the same elements."
                )


def _require_same_nodes(space: Space, part: PlacedPart, outer: Array) -> None:
    """Refuse a part whose external nodes miss the outer ones, as on unlike curved sides."""
    dofs, points = part.macro.exterior.dofs, space.points
    xy = part.axes.place_points(part.macro.dof_xy[: len(dofs)])
    gaps = np.hypot(*(xy - points.xy[points.dof_point[outer[dofs]]]).T)
    outline = part.macro.exterior.outline
    if gaps.max() > TOUCHING * np.hypot(*(outline[:, 2] - outline[:, 0]).T).min():
        raise BadInput(
            f"its node at {format_point(xy[gaps.argmax()])} does not coincide with that of the "
            "side which it is joined to. Give both the same curve, and the same mesh.order."
        )
