"""What the macro-elements add to an outer case's matrices."""

import dataclasses
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.matrices import ROLES, Matrices
from mefisto.interfaces.points import Points
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring.external_only import require_outside


def with_macros(own: Matrices, space: Space, parts: Parts) -> Matrices:
    points, made, additions = space.points, {}, []
    for role in filter(own.of, ROLES):
        n = points.batches[0].dofs.shape[1]
        packed = own.of(role)[0].shape[1] < n * n or (n == 1 and own.symmetric)
        for batch, values in zip(points.batches, own.of(role), strict=True):
            _require_outside(space, batch.dofs, values, packed)
        blocks = _blocks(points, parts, role, packed)
        number = np.result_type(*own.of(role), *blocks)
        made[role] = tuple(each.astype(number, copy=False) for each in (*own.of(role), *blocks))
        for each in (each for each in own.additions if each.role == role):
            for batch, rows, values in zip(points.batches, each.rows, each.values, strict=True):
                _require_outside(space, batch.dofs[rows], values, packed)
            no_rows = each.rows + (np.empty(0, np.int32),) * len(blocks)
            no_values = (*each.values, *(block[:0] for block in blocks))
            additions.append(dataclasses.replace(each, rows=no_rows, values=no_values))
    stiffness, mass, damping = (made.get(role, ()) for role in ("stiffness", "mass", "damping"))
    return Matrices(own.symmetric, stiffness, mass, damping, tuple(additions))


def _require_outside(space: Space, dofs: Array, values: Array, packed: bool) -> None:
    """The case's own terms on external edges and nodes are in the cells of the skins."""
    n = dofs.shape[1]
    touched = np.isin(dofs, space.points.idle).any(axis=1) & values.any(axis=1)
    i, j = np.tril_indices(n) if packed else np.indices((n, n)).reshape(2, -1)
    dofs, scale = dofs[touched], space.scale[dofs[touched]]
    sizes = abs(values[touched]) / (scale[:, i] * scale[:, j])
    for index in i, j:
        whole = sizes.max(axis=1, keepdims=True)
        require_outside(space.points, dofs[:, index], sizes, whole, "a term of the matrices")


def _blocks(points: Points, parts: Parts, role: str, packed: bool) -> list[Array]:
    """The parts' matrices, laid out as the cells' are, for the last of the points' `blocks`."""
    blocks, made = [], dict[tuple[Any, ...], Array]()
    for joint, placement in zip(points.joints, parts.placements, strict=True):
        key = (placement.source, joint.turn.columns.tobytes(), joint.turn.values.tobytes())
        if key not in made:
            turn = joint.turn.csr()
            macro = parts.macros[placement.source]
            square = _stiffness(macro, parts) if role == "stiffness" else macro.square(role)
            turned = turn.T @ square @ turn
            made[key] = turned[np.tril_indices(len(turned))] if packed else turned.ravel()
        blocks.append(made[key])
    return [np.array([blocks[k] for k in alike]) for alike in points.joints_by_size()]


def _stiffness(macro: Macro, parts: Parts) -> Array:
    """One mesh has much the same rounding, so in statics it stays unless it could hide a fault."""
    square, rounding = macro.square("stiffness"), macro.rounding
    if rounding and (rounding.can_hold or not parts.is_static):
        modes = macro.coordinates - len(macro.exterior.dofs)
        spurious = np.pad(rounding.forces.T @ rounding.amounts, (0, modes))
        square = square - spurious
        square[abs(square) <= 1e-12 * abs(spurious)] = 0  # where there was nothing else
    return square
