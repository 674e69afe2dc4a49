"""Ties between edges whose nodes do not match.

The gap between the two edges is made orthogonal to multipliers that are dual, side by side, to the
slave's own functions. Each slave node then takes a weighted mean of the master edge near it, so the
rows are as easy to eliminate as those of matching edges. The tips, where other conditions meet, are
tied exactly. Their multipliers go to the next node, so that the multipliers still add up to 1 and a
uniform flux passes exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.constraints.rows.periodic import (
    TiedEdge,
    build_opposite_rows,
    build_rows_at,
    find_edge_tips,
    subtract_rows,
)
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.polynomials import tabulate_monomials
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.edges import find_nearest_sides, project_onto_sides

DEGREE = 17  # of the rule: enough for the product of two traces of any element


@dataclass(frozen=True)
class MortarQuadrature:
    """Gauss points on the pieces into which the master's vertices cut the slave's sides."""

    side: Array  # (points,) of the slave
    fraction: Array
    weight: Array  # as a share of that side
    facing: Array  # (points,) the master's side
    facing_fraction: Array


def build_mortar_rows(
    maker: RowMaker, unknown: str, nodal: RowBlock, slave: TiedEdge, master: TiedEdge, shift: Array
) -> RowBlock:
    """Build the dual mortar rows that tie a slave edge to a master edge whose nodes do not match.

    `nodal` are the rows that give the slave's value, and its slope if that is tied too.
    """
    mesh, blocks = maker.space.mesh, []
    rule = _build_quadrature(mesh, slave, master, shift)
    for across in np.unique(nodal.rows.derivative[:, 1]):
        trace = nodal.only(nodal.rows.derivative[:, 1] == across)
        sides = maker.space.points.sides.of_cells.ravel()[slave.halves]
        side_index = np.searchsorted(sides, trace.rows.side)
        position = project_onto_sides(mesh, slave.pairs[side_index], trace.rows.frame[:, :2]).round(
            4
        )
        along = trace.rows.derivative[:, 0]
        order = np.lexsort((along, position, side_index)).reshape(len(sides), -1)
        duals, means = _evaluate_dual_basis(position[order[0]], along[order[0]], rule.fraction)
        points = np.repeat(np.arange(len(duals)), order.shape[1])
        weighted = (
            (duals * rule.weight[:, None]).ravel(),
            (order[rule.side].ravel(), points),
        )
        gaps = _gap_rows(maker, unknown, int(across), slave, master, rule)
        moments = sparse.csr_array(weighted, (order.size, len(duals))) @ gaps

        lengths = np.hypot(*np.diff(mesh.vertices[slave.pairs], axis=1)[:, 0].T)[side_index]
        share = np.empty(order.size)
        share[order] = means
        vertex = np.where(position % 1 == 0, slave.pairs[side_index, position.astype(int)], -1)
        at_tip = np.isin(vertex, find_edge_tips(slave))
        node = np.where(
            vertex >= 0, vertex, len(mesh.vertices) + side_index * 10**4 + (position * 1e4).round()
        )
        host = node.copy()  # whose value row takes each row's part of the multiplier 1
        for end, nodes in (0, order), (1, order[:, ::-1]):
            next_node = node[nodes[:, np.argmax(position[nodes[0]] != end)]]
            host = np.where(at_tip & (position == end), next_node[side_index], host)
        keys, first = np.unique((3 * node + along)[~at_tip], return_index=True)
        sums = _summing_matrix(keys, 3 * host, lengths * share)
        sums += _summing_matrix(
            keys, np.where(along > 0, 3 * node + along, -1), lengths ** (1.0 - along)
        )
        gain = np.where(keys % 3 == 0, sums @ (along == 0), sums @ lengths**along)
        weak = trace.only(~at_tip).take(first).replace(sums @ moments, gain=gain)
        tips = trace.only(at_tip)
        blocks.append(
            subtract_rows(maker, tips, build_opposite_rows(maker, unknown, tips, master, shift))
        )
        blocks.append(maker.normalise(weak))
    return stack_row_blocks(blocks, maker.space.points.dofs)


def _build_quadrature(
    mesh: Mesh, slave: TiedEdge, master: TiedEdge, shift: Array
) -> MortarQuadrature:
    """Cut the slave's sides at the master's vertices, and place Gauss points on the pieces."""
    cut_side, cut_at, _ = find_nearest_sides(
        mesh, slave.pairs, mesh.vertices[np.unique(master.pairs)] + shift
    )
    # Side i runs from 2 i to 2 i + 1, so that one sort orders the cuts of all sides.
    cuts = np.unique(np.append(2 * cut_side + cut_at, np.arange(2 * len(slave.pairs))))
    within = cuts[1:] // 2 == cuts[:-1] // 2
    side, start = np.divmod(cuts[:-1][within], 2)
    length = np.diff(cuts)[within, None]
    gauss, weights = quadrature.interval_rule(DEGREE)
    fraction = start[:, None] + length * gauss
    xy = evaluate_sides(mesh, slave.pairs[side.astype(int)], fraction).reshape(-1, 2)
    facing, facing_fraction, _ = find_nearest_sides(mesh, master.pairs, xy - shift)
    sides = np.repeat(side.astype(int), len(gauss))
    return MortarQuadrature(
        sides, fraction.ravel(), (length * weights).ravel(), facing, facing_fraction
    )


def _evaluate_dual_basis(positions: Array, orders: Array, fractions: Array) -> tuple[Array, Array]:
    """Evaluate the dual basis of the polynomials on [0, 1] that these nodal derivatives determine.

    Gives the dual of each basis function at `fractions`, and the mean of each basis function.
    """
    powers = np.column_stack([np.arange(len(orders)), np.zeros(len(orders), int)])

    def at(t: Array, order: int = 0) -> Array:
        return tabulate_monomials(powers, np.stack([t - 0.5, t], axis=-1), (order, 0))

    basis = np.linalg.inv([at(t, int(order)) for t, order in zip(positions, orders, strict=True)])
    gauss, weights = quadrature.interval_rule(DEGREE)
    values = at(gauss) @ basis
    return at(fractions) @ basis @ np.linalg.inv(values.T * weights @ values), weights @ values


def _gap_rows(
    maker: RowMaker,
    unknown: str,
    across: int,
    slave: TiedEdge,
    master: TiedEdge,
    at: MortarQuadrature,
) -> sparse.csr_array:
    """Build a row for each Gauss point: the slave's value or slope there, less the master's."""
    tx, ty = evaluate_sides(maker.space.mesh, slave.pairs[at.side], at.fraction[:, None], 1)[:, 0].T
    frame = np.zeros((len(tx), 5))
    frame[:, 2], frame[:, 3] = ty / np.hypot(tx, ty), -tx / np.hypot(tx, ty)
    like = RowBlock.from_matrix(
        sparse.csr_array((len(tx), 1)), frame=frame, derivative=(0, across, 0, 0)
    )
    on_slave = build_rows_at(maker, unknown, slave.halves[at.side], at.fraction, like)
    return on_slave - build_rows_at(
        maker, unknown, master.halves[at.facing], at.facing_fraction, like
    )


def _summing_matrix(keys: Array, targets: Array, weights: Array) -> sparse.csr_array:
    """Build the matrix that adds each row, weighted, to its target among `keys`, if any."""
    rows = np.flatnonzero(np.isin(targets, keys))
    entries = weights[rows], (np.searchsorted(keys, targets[rows]), rows)
    return sparse.csr_array(entries, (len(keys), len(targets)))
