"""Periodic conditions: edges that face each other, and rows that compare an unknown on the two."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point, listing
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks, set_side_points
from mefisto.modules.fem.implied_derivatives import differentiate_condition
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.edges import find_nearest_sides, project_onto_sides
from mefisto.modules.geometry.places import rounding_tolerance
from mefisto.modules.geometry.topology import half_edge_ends

MATCHING = 1e-4  # of a side's length: nodes this close face each other


@dataclass(frozen=True)
class TiedEdge:
    """One face of a tie, as half-edges."""

    halves: Array
    pairs: Array  # (halves, 2) their vertices

    @property
    def sites(self) -> IntegrationDomain:
        """The half-edges as a domain of integration."""
        return IntegrationDomain(self.halves // 4, np.ones(len(self.halves)), self.halves % 4)


def make_tied_edge(mesh: Mesh, halves: Array) -> TiedEdge:
    """Make one face of a tie from its half-edges."""
    return TiedEdge(halves, half_edge_ends(mesh, halves))


def build_trace_rows(maker: RowMaker, unknown: str, edge: TiedEdge) -> RowBlock:
    """Build the rows of an unknown's trace on an edge: the value, and for order 4 the slope."""
    points = maker.space.points
    order = max(1, points.derivatives[points.unknowns.index(unknown)])
    return stack_row_blocks(
        [maker.build_edge_rows(tree.name(unknown), edge.sites, j) for j in range(order)],
        points.dofs,
    )


def subtract_rows(maker: RowMaker, block: RowBlock, other: sparse.csr_array) -> RowBlock:
    """Subtract other rows from a block and normalise it, dropping the rows that cancel."""
    return maker.normalise(block.replace(block.matrix - other), maker.sizes(block.matrix))


def build_rows_at(
    maker: RowMaker, unknown: str, halves: Array, fractions: Array, like: RowBlock
) -> sparse.csr_array:
    """Build a row for each point on a half-edge: the derivative that `like` takes, in its frame."""
    derivatives = like.rows.derivative
    blocks, places = [], [np.empty(0, int)]
    for derivative in np.unique(derivatives, axis=0):
        members = np.flatnonzero((derivatives == derivative).all(axis=1))
        expression = differentiate_condition(tree.field(FieldDerivative(unknown)), derivative)
        for sample, chosen in iterate_chunks(
            maker.space, make_tied_edge(maker.space.mesh, halves[members]).sites
        ):
            set_side_points(sample, fractions[members[chosen], None])
            sample.given_frame = like.rows.frame[members[chosen], None, 2:]
            blocks.append(maker.block(sample, maker.values(sample, expression)))
            places.append(members[chosen])
    return stack_row_blocks(blocks, maker.space.points.dofs).matrix[
        np.argsort(np.concatenate(places))
    ]


def build_opposite_rows(
    maker: RowMaker, unknown: str, block: RowBlock, master: TiedEdge, shift: Array
) -> sparse.csr_array:
    """Build, for each row of the slave edge, the same functional at the facing master point."""
    mesh, sides, xy = maker.space.mesh, maker.space.points.sides, block.rows.frame[:, :2]
    # A point a little way into its own side finds the facing side, and not that one's neighbour.
    inward = 1e-3 * (mesh.vertices[sides.ends[block.rows.side]].mean(axis=1) - xy)
    facing, _, _ = find_nearest_sides(mesh, master.pairs, xy + inward - shift)
    fractions = project_onto_sides(mesh, master.pairs[facing], xy - shift)
    nodes = np.concatenate(
        [
            layout.points[:, 0]
            for layout in maker.dof_layouts(
                tree.field(FieldDerivative(unknown)), maker.space.points.batches[0].shape
            )
        ]
    )
    closest = nodes[abs(fractions[:, None] - nodes).argmin(axis=1)] if len(xy) else fractions
    fractions = np.where(abs(fractions - closest) < MATCHING, closest, fractions)
    return build_rows_at(maker, unknown, master.halves[facing], fractions, block)


def find_translation(
    mesh: Mesh, slave: TiedEdge, master: TiedEdge, on: Place, to: Place
) -> tuple[Array, bool]:
    """Find the shift from the master edge to the slave, and whether their vertices match.

    Raises `BadInput` if they are the same edge, or not translates of each other.
    """
    shift = _anchor(mesh, slave) - _anchor(mesh, master)
    names = f"{listing(on.edges)} and {listing(to.edges)}"
    if (
        np.hypot(*shift) <= rounding_tolerance(mesh)
        and np.intersect1d(slave.halves, master.halves).size
    ):
        raise BadInput(f"{names} are the same edge.")
    matching = True
    for edge, other, step in (slave, master, -shift), (master, slave, shift):
        points = evaluate_sides(mesh, edge.pairs, np.array([0, 0.5, 1])).reshape(-1, 2)
        facing, fractions, gaps = find_nearest_sides(mesh, other.pairs, points + step)
        lengths = np.hypot(*np.diff(mesh.vertices[other.pairs[facing]], axis=1)[:, 0].T)
        allowed = (
            0.02 if len(mesh.bends.polynomials) else 1e-3
        ) * lengths + 1e3 * rounding_tolerance(mesh)
        if (gaps > allowed).any():
            raise BadInput(
                f"{names} are not translates of each other: nothing faces the point "
                f"{format_point(points[(gaps / allowed).argmax()])}. A tie joins periodic edges "
                "only."
            )
        at_ends = fractions.reshape(-1, 3)[:, ::2]
        matching &= bool((np.minimum(at_ends, 1 - at_ends) < MATCHING).all())
    return shift, matching


def find_edge_tips(edge: TiedEdge) -> Array:
    """Find the vertices at which an edge ends; a closed one has none."""
    vertices, counts = np.unique(edge.pairs, return_counts=True)
    return np.asarray(vertices[counts == 1])


def _anchor(mesh: Mesh, edge: TiedEdge) -> Array:
    """Find a point that the edge's mesh does not affect: the mean of its tips, or its centroid."""
    if len(tips := find_edge_tips(edge)):
        return np.asarray(mesh.vertices[tips].mean(axis=0))
    fractions, weights = quadrature.interval_rule(15)
    lengths = np.hypot(*evaluate_sides(mesh, edge.pairs, fractions, 1).T).T * weights
    return np.asarray(
        np.tensordot(lengths, evaluate_sides(mesh, edge.pairs, fractions), 2) / lengths.sum()
    )
