"""Conditions that depend on the edge's direction, at the corners of a polygon."""

import numpy as np

from mefisto.interfaces.case.sections import Conditions
from mefisto.interfaces.constraints import ConstraintRows
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.constraints.rows.functionals import RowBlock
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.edges import MAX_SMOOTH_ANGLE, find_directions
from mefisto.modules.geometry.sampled_curves import MIN_TURN, find_sampled_corners
from mefisto.modules.geometry.validity import as_complex


def refuse_sampled_curves(space: Space, conditions: Conditions, rows: ConstraintRows) -> None:
    """Refuse a curve's polygon under a fix that would hold in two directions at each corner.

    However fine, such a polygon does not act as the curve that it samples (Babuška's paradox).
    """
    if conditions.drawn is None and not space.points.straightened:
        return

    def refuse(sides: Array, min_turn: float, label: str, effect: str) -> None:
        """Refuse these sides if they look like samples of a curve."""
        pairs = space.points.sides.ends[np.unique(sides)]
        if space.points.straightened and len(chords := _find_chords(space, pairs, min_turn)):
            raise BadInput(
                f"{label}: `mesh.order = 1` makes a polygon of the curve near "
                f"{format_point(space.mesh.vertices[chords[0, 0]])}, and {effect}, however fine "
                "the mesh. Remove `mesh.order`, or draw the polygon if that is meant."
            )
        corners = find_sampled_corners(space.mesh, pairs, conditions.drawn, min_turn)
        if len(corners):
            raise BadInput(
                f"{label}: near {format_point(space.mesh.vertices[corners[0]])} the edge is a "
                f"polygon that looks like a sampled curve, and {effect}. Give the shape that is "
                "meant as a [[curve]]: the curve, or the polygon itself."
            )

    held = np.zeros((len(space.unknowns), 2, len(space.points.sides.ends)), bool)
    fixes = []
    for index, condition in enumerate(conditions.conditions):
        if condition.kind == "fix":
            expression = lower_operators(parse(condition.probes[0].expression), space.unknowns)
            sides = rows.side[(rows.condition == index) & (rows.side >= 0)]
            for field in tree.fields_in(expression):
                held[space.unknowns.index(field.unknown), min(field.order, 1), sides] = True
            fixes.append((condition.label, expression, sides))
    for label, expression, sides in fixes:
        unknowns = {space.unknowns.index(field.unknown) for field in tree.fields_in(expression)}
        if len(unknowns) > 1 and {"nx", "ny"} & set(tree.names_in(expression)):
            refuse(sides, MAX_SMOOTH_ANGLE, label, "nothing could slide past its corners")
        for unknown in unknowns:
            if space.points.derivatives[unknown] == 2:
                hinged = sides[held[unknown, 0, sides] != held[unknown, 1, sides]]
                refuse(hinged, MIN_TURN, label, "its corners would stop the plate turning")


def _find_chords(space: Space, pairs: Array, min_turn: float) -> Array:
    """Find those of some sides (count, 2) along which the curve that was drawn turns."""
    if not len(pairs):
        return pairs
    starts, ends = find_directions(space.cells.drawn, pairs).T
    return np.asarray(pairs[abs(np.angle(-ends / starts)) > min_turn])


def release_slight_corners(space: Space, block: RowBlock) -> RowBlock:
    """Let a plate turn at a corner where its slope is held in two directions that nearly agree.

    At a kink by δ the true slope vanishes as r^(δ/π): so slowly that it is all but whole in the
    least cell that rounding allows. So in graded cells only the value is held there, and a spring
    does the rest: see `add_corner_springs`. A kink that is only rounding holds the first direction.
    """
    if 2 not in space.points.derivatives:
        return block
    from mefisto.modules.fem.singular_corners.find import MAX_GRADED_SIDE, MAX_SLIGHT_TURN

    matrix, points = block.matrix, space.points
    rows = np.flatnonzero((block.rows.side >= 0) & (np.diff(matrix.indptr) <= 2))
    first, last = matrix.indices[matrix.indptr[rows]], matrix.indices[matrix.indptr[rows + 1] - 1]
    is_slope = _find_slopes(space)
    chosen = is_slope[first] & is_slope[last] & (points.dof_point[first] == points.dof_point[last])
    rows, first = rows[chosen], first[chosen]
    owners = points.dof_point.astype(np.int64) * len(space.unknowns) + points.dof_unknown
    places = owners[first]
    _, leaders, groups = np.unique(places, return_index=True, return_inverse=True)
    slopes = matrix[rows]
    leading = slopes[leaders[groups]]
    norms = np.sqrt(abs(slopes).power(2).sum(axis=1))
    cosines = abs(slopes.multiply(leading.conj()).sum(axis=1)) / (norms * norms[leaders[groups]])
    ends = as_complex(space.mesh.vertices[points.sides.ends[block.rows.side[rows]]])
    is_graded = abs(ends[:, 1] - ends[:, 0]) < MAX_GRADED_SIDE * space.mesh.extent
    is_near = cosines > np.cos(np.where(is_graded, MAX_SLIGHT_TURN, MAX_SMOOTH_ANGLE))
    kept = np.ones(matrix.shape[0], bool)
    is_kinked = is_near & (cosines < 1 - 1e-14)
    kept[rows[is_kinked]] = False
    turning = np.setdiff1d(places[is_kinked & is_graded], places[~is_near])
    dofs = matrix.indices[matrix.indptr[:-1]]
    is_there = np.isin(owners[dofs], turning) & (block.rows.side >= 0)
    kept[is_there & (points.dof_code[dofs] != 0)] = False
    return block.only(kept)


def _find_slopes(space: Space) -> Array:
    """Mark the dofs that are first derivatives of an unknown whose equation is of order 4."""
    is_slope = np.zeros(space.points.dofs, bool)
    for batch in space.points.batches:
        for unknown, order in zip(space.unknowns, space.points.derivatives, strict=True):
            if order == 2:
                orders = dof_layout(space.functions(unknown, batch.shape).element).orders
                is_slope[batch.dofs[:, space.columns(unknown, batch.shape)][:, orders == 1]] = True
    return is_slope
