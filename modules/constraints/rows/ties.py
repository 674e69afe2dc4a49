"""The rows that join two sides: across a seam, along one edge, or between periodic edges."""

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.terms import Condition, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.constraints.rows.mortar import build_mortar_rows
from mefisto.modules.constraints.rows.periodic import (
    TiedEdge,
    build_opposite_rows,
    build_rows_at,
    build_trace_rows,
    find_translation,
    make_tied_edge,
    subtract_rows,
)
from mefisto.modules.elements.conformity import find_overcontinuous_dofs
from mefisto.modules.expressions import tree
from mefisto.modules.geometry.places import select_whole_edges
from mefisto.modules.geometry.topology import half_edge_ends


def build_seam_rows(maker: RowMaker) -> list[RowBlock]:
    """Tie again what must be continuous across the seams, where `points` parted the unknowns."""
    space, points = maker.space, maker.space.points
    halves, blocks = points.sides.halves[points.seams], []
    for unknown, order in zip(space.unknowns, points.derivatives, strict=True):
        elements = [space.functions(unknown, batch.shape).element for batch in points.batches]
        if len(halves) and any(
            find_overcontinuous_dofs(element, order).any() for element in elements
        ):
            block = build_trace_rows(maker, unknown, make_tied_edge(space.mesh, halves[:, 0]))
            others = points.sides.halves[block.rows.side, 1]
            ends = space.mesh.vertices[half_edge_ends(space.mesh, others)]
            # Only the dofs at vertices are parted, or else a DN, which is free to jump.
            at_end = np.hypot(*(block.rows.frame[:, None, :2] - ends).T).argmin(axis=0)
            at_vertex = _is_near(block.rows.frame[:, :2], ends[np.arange(len(ends)), at_end], ends)
            block, fractions = block.only(at_vertex), at_end[at_vertex].astype(float)
            blocks.append(
                subtract_rows(
                    maker, block, build_rows_at(maker, unknown, others[at_vertex], fractions, block)
                )
            )
    return blocks


def build_tie_rows(maker: RowMaker, condition: Condition) -> RowBlock:
    """Build the rows of a tie: uniform along one edge, or periodic by nodes or by mortar."""
    (probe,) = condition.probes
    unknown, mesh = probe.expression, maker.space.mesh
    slave = _find_edge(maker, probe.place)
    if condition.to is None:
        block = maker.build_edge_rows(tree.name(unknown), slave.sites)
        values = np.flatnonzero(~block.rows.derivative.any(axis=1))
        if not len(values):
            raise BadInput(f"the element of {unknown} has no value on this edge to tie.")
        first = sparse.csr_array(
            (np.ones(len(values)), (values, np.full(len(values), values[0]))),
            (block.matrix.shape[0],) * 2,
        )
        return subtract_rows(maker, block, first @ block.matrix)
    master = _find_edge(maker, condition.to)
    shift, matching = find_translation(mesh, slave, master, probe.place, condition.to)
    elements = [
        maker.space.functions(unknown, batch.shape).element for batch in maker.space.points.batches
    ]
    if any(element.discontinuous for element in elements):
        return stack_row_blocks([], maker.space.points.dofs)
    block = build_trace_rows(maker, unknown, slave)
    if matching or not block.matrix.shape[0]:
        return subtract_rows(
            maker, block, build_opposite_rows(maker, unknown, block, master, shift)
        )
    return build_mortar_rows(maker, unknown, block, slave, master, shift)


def _find_edge(maker: RowMaker, place: Place) -> TiedEdge:
    """Find the half-edges that a place names, as one face of a tie."""
    space = maker.space
    edges = select_whole_edges(space.cells.drawn, space.points.sides, place)
    return make_tied_edge(space.mesh, edges.halves[:, 0])


def _is_near(points: Array, targets: Array, ends: Array) -> Array:
    """Tell whether each point is at its target, to within 1e-4 of its side's length."""
    return np.asarray(
        np.hypot(*(points - targets).T) < 1e-4 * np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    )
