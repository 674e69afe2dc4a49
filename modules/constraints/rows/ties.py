"""The rows that join two sides: across a seam, along one edge, or between periodic edges."""

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.terms import Condition, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.constraints.rows.functionals import Block, RowMaker, stacked
from mefisto.modules.constraints.rows.mortar import mortar_rows
from mefisto.modules.constraints.rows.periodic import (
    Edge,
    edge_of,
    less,
    opposite_rows,
    traces,
    translation,
    values_at,
)
from mefisto.modules.elements.conformity import needlessly_shared
from mefisto.modules.expressions import tree
from mefisto.modules.geometry.places import whole_edges_on
from mefisto.modules.geometry.topology import ends_of_halves


def seam_rows(maker: RowMaker) -> list[Block]:
    """Tie again what must be continuous across the seams, where `points` parted the unknowns."""
    space, points = maker.space, maker.space.points
    halves, blocks = points.sides.halves[points.seams], []
    for unknown, order in zip(space.unknowns, points.derivatives, strict=True):
        elements = [space.functions(unknown, batch.shape).element for batch in points.batches]
        if len(halves) and any(needlessly_shared(element, order).any() for element in elements):
            block = traces(maker, unknown, edge_of(space.mesh, halves[:, 0]))
            others = points.sides.halves[block.rows.side, 1]
            ends = space.mesh.vertices[ends_of_halves(space.mesh, others)]
            # Only the dofs at vertices are parted, or else a DN, which is free to jump.
            at_end = np.hypot(*(block.rows.frame[:, None, :2] - ends).T).argmin(axis=0)
            at_vertex = _is_near(block.rows.frame[:, :2], ends[np.arange(len(ends)), at_end], ends)
            block, fractions = block.only(at_vertex), at_end[at_vertex].astype(float)
            blocks.append(
                less(maker, block, values_at(maker, unknown, others[at_vertex], fractions, block))
            )
    return blocks


def tie_rows(maker: RowMaker, condition: Condition) -> Block:
    """Build the rows of a tie: uniform along one edge, or periodic by nodes or by mortar."""
    (probe,) = condition.probes
    unknown, mesh = probe.expression, maker.space.mesh
    slave = _find_edge(maker, probe.place)
    if condition.to is None:
        block = maker.along_edges(tree.name(unknown), slave.sites)
        values = np.flatnonzero(~block.rows.derivative.any(axis=1))
        if not len(values):
            raise BadInput(f"the element of {unknown} has no value on this edge to tie.")
        first = sparse.csr_array(
            (np.ones(len(values)), (values, np.full(len(values), values[0]))),
            (block.matrix.shape[0],) * 2,
        )
        return less(maker, block, first @ block.matrix)
    master = _find_edge(maker, condition.to)
    shift, matching = translation(mesh, slave, master, probe.place, condition.to)
    elements = [
        maker.space.functions(unknown, batch.shape).element for batch in maker.space.points.batches
    ]
    if any(element.discontinuous for element in elements):
        return stacked([], maker.space.points.dofs)
    block = traces(maker, unknown, slave)
    if matching or not block.matrix.shape[0]:
        return less(maker, block, opposite_rows(maker, unknown, block, master, shift))
    return mortar_rows(maker, unknown, block, slave, master, shift)


def _find_edge(maker: RowMaker, place: Place) -> Edge:
    """Find the half-edges that a place names, as one face of a tie."""
    space = maker.space
    edges = whole_edges_on(space.cells.drawn, space.points.sides, place)
    return edge_of(space.mesh, edges.halves[:, 0])


def _is_near(points: Array, targets: Array, ends: Array) -> Array:
    """Tell whether each point is at its target, to within 1e-4 of its side's length."""
    return np.asarray(
        np.hypot(*(points - targets).T) < 1e-4 * np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    )
