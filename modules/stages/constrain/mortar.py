"""Ties between edges whose nodes do not match."""

import numpy as np
from scipy import sparse

from mefisto.interfaces.record import Array
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.anatomy import anatomy_of
from mefisto.modules.geometry.curves import on_sides
from mefisto.modules.geometry.edges import fraction_on, nearest_on
from mefisto.modules.stages.constrain.facing import Edge, less, opposite_rows, tips_of, values_at
from mefisto.modules.stages.constrain.rows import Block, RowMaker, stacked


def mortar_rows(
    maker: RowMaker, unknown: str, nodal: Block, slave: Edge, master: Edge, shift: Array
) -> Block:
    """Tie edges that do not match, weakly, with multipliers dual to the slave's own functions.

    Each slave node then takes a weighted mean of the master edge near it, and nothing else, so the
    rows are as easy to eliminate as those of matching edges. The tips, where other conditions meet,
    are tied exactly; their multipliers go to the next node, so that a uniform flux passes exactly.
    """
    space, mesh = maker.space, maker.space.mesh
    sides = space.points.sides.of_cells.ravel()[slave.halves]
    own = np.searchsorted(sides, nodal.rows.side)  # the slave side of each nodal row
    position = fraction_on(mesh, slave.pairs[own], nodal.rows.frame[:, :2])
    order = np.lexsort((position, own)).reshape(len(sides), -1)  # (sides, nodes) rows of `nodal`
    element = space.functions(unknown, space.points.batches[0].shape).element
    nodes = np.unique(anatomy_of(element).points[anatomy_of(element).points[:, 1] == 0, 0])

    # Gauss points on the stretches into which the master's vertices cut the slave's sides.
    cut_side, cut_at, _ = nearest_on(
        mesh, slave.pairs, mesh.vertices[np.unique(master.pairs)] + shift
    )
    cuts = np.unique(
        np.concatenate(
            [2 * cut_side + cut_at, 2 * np.arange(len(sides)), 2 * np.arange(len(sides)) + 1]
        )
    )
    within = cuts[1:] // 2 == cuts[:-1] // 2
    side, start, length = (
        (cuts[:-1] // 2).astype(int)[within],
        (cuts[:-1] % 2)[within],
        np.diff(cuts)[within],
    )
    gauss, weights = quadrature.on_interval(2 * len(nodes))
    t = start[:, None] + length[:, None] * gauss
    facing, fractions, _ = nearest_on(
        mesh, master.pairs, on_sides(mesh, slave.pairs[side], t).reshape(-1, 2) - shift
    )
    opposite = values_at(maker, unknown, master.halves[facing], fractions)

    lagrange = np.linalg.inv(np.vander(nodes, increasing=True))
    at_gauss = np.vander(gauss, len(nodes), increasing=True) @ lagrange
    duals = (
        np.vander(t.ravel(), len(nodes), increasing=True)
        @ lagrange
        @ np.linalg.inv(at_gauss.T * weights @ at_gauss)
    )
    entries = duals * np.outer(length, weights).reshape(-1, 1)
    rows, columns = order[np.repeat(side, len(gauss))], np.repeat(np.arange(t.size), len(nodes))
    gaps = (
        nodal.matrix
        - sparse.csr_array((entries.ravel(), (rows.ravel(), columns)), (order.size, t.size))
        @ opposite
    )

    # Sum the rows of each node, by their shares of the edge's length.
    chords = np.hypot(*np.diff(mesh.vertices[slave.pairs], axis=1)[:, 0].T)
    share, dof = np.empty(order.size), np.asarray(abs(nodal.matrix).argmax(axis=1)).ravel()
    share[order] = chords[:, None] * (weights @ at_gauss)
    at_tip, target = np.zeros(order.size, bool), dof.copy()
    for end, step in ((0, 1), (-1, -1)) if nodes[0] == 0 else ():
        ending = np.isin(slave.pairs[:, end], tips_of(slave))
        at_tip[order[ending, end]] = True
        target[order[ending, end]] = dof[order[ending, end + step]]
    inner, first = np.unique(dof[~at_tip], return_index=True)
    taken = np.flatnonzero(np.isin(target, inner))
    sums = sparse.csr_array(
        (share[taken], (np.searchsorted(inner, target[taken]), taken)), (len(inner), order.size)
    )
    weak = Block.of(
        sums @ gaps,
        gain=sums.sum(axis=1),
        **{name: getattr(nodal.rows, name)[~at_tip][first] for name in ("cell", "side", "frame")},
    )
    tips = nodal.only(at_tip)
    exact = less(maker, tips, opposite_rows(maker, unknown, tips, master, shift))
    return stacked([exact, maker.normalised(weak)], space.points.dofs)
