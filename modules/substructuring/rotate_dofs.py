"""A part's degrees of freedom in the outer axes: vectors and derivatives turn, and normals flip."""

from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS, Shape
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.mapping import Mapping
from mefisto.modules.elements.transformation import side_directions
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring.axes import Axes


def build_dof_rotation(
    space: Space, cells: Array, axes: Axes, vertices: Array, *, inwards: bool
) -> Any:
    """Build the sparse matrix that rotates the dofs of these cells into the outer axes.

    It does the reverse if `inwards`. `vertices` are the outer numbers of the part's.
    """
    from scipy import sparse

    points, entries = space.points, []
    if not axes.is_rotated and not points.dof_code.any():
        return sparse.eye_array(points.dofs, format="csr")
    done = np.zeros(points.dofs, bool)
    for batch in points.batches:
        rows = np.flatnonzero(np.isin(batch.cells, cells))
        dofs, first = np.unique(batch.dofs[rows], return_index=True)
        cell, slot = np.divmod(first[~done[dofs]], batch.dofs.shape[1])
        done[dofs] = True
        corners = space.mesh.cells[batch.cells[rows], : CORNERS[batch.shape]]
        signs = _orientation_signs(space, batch.shape, corners, axes, vertices)[cell, slot]
        local = _build_local_rotation(
            space, batch.shape, axes.inverse_rotation if inwards else axes
        )
        entry, other = np.nonzero((local != 0)[slot])
        table = rows[cell[entry]]
        values = signs[entry] * local[slot[entry], other]
        entries.append((values, batch.dofs[table, slot[entry]], batch.dofs[table, other]))
    values, row, column = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (row, column)), (points.dofs, points.dofs))


def _build_local_rotation(space: Space, shape: Shape, axes: Axes) -> Array:
    """Build the matrix that rotates the dofs of one cell, but for their orientation signs."""
    c, s = axes.turn
    first = {"DX": {"DX": c, "DY": -s}, "DY": {"DX": s, "DY": c}}
    second = {
        "DXX": {"DXX": c * c, "DXY": -2 * c * s, "DYY": s * s},
        "DXY": {"DXX": c * s, "DXY": c * c - s * s, "DYY": -c * s},
        "DYY": {"DXX": s * s, "DXY": 2 * c * s, "DYY": c * c},
    }
    components: dict[str, dict[str, float]] = {}
    for x, y in space.points.vectors.values():
        components |= {x: {x: c, y: -s}, y: {x: s, y: c}}
    slots: dict[tuple[str, Any, str], int] = {}
    for name in space.unknowns:
        element = space.functions(name, shape).element
        for dof, lone in zip(element.dofs, dof_layout(element).is_lone_twist, strict=True):
            slots[name, dof.at, "twist" if lone else dof.code] = len(slots)
    matrix = np.zeros((len(slots), len(slots)))
    for (name, at, code), row in slots.items():
        for other_name, share in components.get(name, {name: 1.0}).items():
            for other_code, factor in (first | second).get(code, {code: 1.0}).items():
                if share * factor and (other_name, at, other_code) not in slots:
                    raise BadInput(
                        f"it cannot be turned: where {name} has an unknown {code}, {other_name} "
                        f"has no {other_code}. Choose elements that have both."
                    )
                if share * factor:
                    matrix[row, slots[other_name, at, other_code]] = share * factor
    return matrix


def _orientation_signs(
    space: Space, shape: Shape, corners: Array, axes: Axes, vertices: Array
) -> Array:
    """Find the sign (cells, dofs) that each dof takes in the outer mesh.

    A normal follows its side's vertex numbers, and a lone twist its cell's axes.
    """
    ahead, columns = np.roll(corners, -1, axis=1), []
    flipped = (corners < ahead) != (vertices[corners] < vertices[ahead])
    for name in space.unknowns:
        element = space.functions(name, shape).element
        layout = dof_layout(element)
        signs = np.ones((len(corners), len(element.dofs)))
        for slot, (dof, location) in enumerate(zip(element.dofs, layout.locations, strict=True)):
            if dof.code == "DN":
                signs[flipped[:, location.number], slot] = -1
        if layout.is_lone_twist.any():
            xy = space.mesh.vertices[corners]
            local, outer = (
                side_directions(Mapping(shape, points.T, np.zeros((1, 2)), affine=True))
                for points in (xy, axes.rotate_vectors(xy))
            )
            for before, after in zip(local, outer, strict=True):
                turned = np.array(axes.components(*before))
                signs[:, layout.is_lone_twist] *= np.sign((turned * after).sum(axis=0))
        columns.append(signs)
    return np.hstack(columns)
