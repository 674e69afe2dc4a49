"""What the macro-elements add to an outer case's matrices."""

import dataclasses
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.matrices import ROLES, Matrices
from mefisto.interfaces.points import Points
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring.external_only import require_no_internal_entries


def append_condensed_matrices(outer: Matrices, space: Space, parts: Parts) -> Matrices:
    """Append the parts' condensed matrices to an outer case's element matrices."""
    points, by_role, additions = space.points, {}, []
    for role in filter(outer.of, ROLES):
        n = points.batches[0].dofs.shape[1]
        packed = outer.of(role)[0].shape[1] < n * n or (n == 1 and outer.symmetric)
        for batch, values in zip(points.batches, outer.of(role), strict=True):
            _require_outside(space, batch.dofs, values, packed)
        blocks = _build_part_blocks(points, parts, role, packed)
        dtype = np.result_type(*outer.of(role), *blocks)
        by_role[role] = tuple(
            array.astype(dtype, copy=False) for array in (*outer.of(role), *blocks)
        )
        for addition in (addition for addition in outer.additions if addition.role == role):
            for batch, rows, values in zip(
                points.batches, addition.rows, addition.values, strict=True
            ):
                _require_outside(space, batch.dofs[rows], values, packed)
            no_rows = addition.rows + (np.empty(0, np.int32),) * len(blocks)
            no_values = (*addition.values, *(block[:0] for block in blocks))
            additions.append(dataclasses.replace(addition, rows=no_rows, values=no_values))
    stiffness, mass, damping = (by_role.get(role, ()) for role in ("stiffness", "mass", "damping"))
    return Matrices(outer.symmetric, stiffness, mass, damping, tuple(additions))


def _require_outside(space: Space, dofs: Array, values: Array, packed: bool) -> None:
    """Refuse element matrices that act on an internal dof of a part.

    The case's own terms on external edges and nodes are in the cells of the skins.
    """
    n = dofs.shape[1]
    touched = np.isin(dofs, space.points.idle).any(axis=1) & values.any(axis=1)
    i, j = np.tril_indices(n) if packed else np.indices((n, n)).reshape(2, -1)
    dofs, scale = dofs[touched], space.scale[dofs[touched]]
    sizes = abs(values[touched]) / (scale[:, i] * scale[:, j])
    for index in i, j:
        largest = sizes.max(axis=1, keepdims=True)
        require_no_internal_entries(
            space.points, dofs[:, index], sizes, largest, "a term of the matrices"
        )


def _build_part_blocks(points: Points, parts: Parts, role: str, packed: bool) -> list[Array]:
    """Rotate the parts' matrices and lay them out as the cells' are, for the last blocks."""
    blocks, cached = [], dict[tuple[Any, ...], Array]()
    for joint, placement in zip(points.joints, parts.placements, strict=True):
        key = (placement.source, joint.turn.columns.tobytes(), joint.turn.values.tobytes())
        if key not in cached:
            turn = joint.turn.csr()
            macro = parts.macros[placement.source]
            square = (
                _clean_stiffness(macro, parts) if role == "stiffness" else macro.unpack_matrix(role)
            )
            turned = turn.T @ square @ turn
            cached[key] = turned[np.tril_indices(len(turned))] if packed else turned.ravel()
        blocks.append(cached[key])
    return [np.array([blocks[k] for k in alike]) for alike in points.joints_by_size()]


def _clean_stiffness(macro: Macro, parts: Parts) -> Array:
    """Return a part's stiffness, less what rounding gives to its rigid motions.

    One mesh has much the same rounding, so in statics it stays unless it could hide a fault.
    """
    square, rounding = macro.unpack_matrix("stiffness"), macro.rounding
    if rounding and (rounding.can_hold or not parts.is_static):
        modes = macro.coordinates - len(macro.exterior.dofs)
        spurious = np.pad(rounding.forces.T @ rounding.amounts, (0, modes))
        square = square - spurious
        square[abs(square) <= 1e-12 * abs(spurious)] = 0  # where there was nothing else
    return square
