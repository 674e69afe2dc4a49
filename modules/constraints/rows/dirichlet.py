"""The rows of C for Dirichlet conditions (fixes) and multi-point constraints (relations)."""

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.terms import Condition, Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker, stack_row_blocks
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.reference import corners
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.assembly import assemble_vector
from mefisto.modules.fem.cell_values import FRAME
from mefisto.modules.fem.domains import IntegrationDomain, find_domain
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import SelectedEdges, select_whole_edges
from mefisto.modules.geometry.search.locate import locate


def build_dirichlet_rows(maker: RowMaker, condition: Condition) -> RowBlock:
    """Build the rows of a Dirichlet condition: at a point, on edges, or throughout cells."""
    (probe,) = condition.probes
    expression, place = parse(probe.expression), probe.place
    if place.at is not None:
        sites = find_domain(maker.space, place)
        block = maker.normalise(
            _rows_at_points(maker, expression, sites, np.zeros(len(sites.cells), int))
        )
    elif place.edges:
        block = _rows_on_edges(maker, expression, place)
    else:
        block = _rows_in_cells(maker, expression, find_domain(maker.space, place))
    if not block.matrix.shape[0]:
        raise BadInput(
            "the element has no unknown there that this would set. A derivative can be fixed only "
            "on an element with derivative unknowns. Give a flux or a traction as a load."
        )
    return block


def build_relation_row(maker: RowMaker, condition: Condition) -> RowBlock:
    """Build the one row of a relation: the sum of its point values and integrals."""
    space = maker.space
    terms = [
        Term("load", p.expression, p.place, _generous_degrees(space)) for p in condition.probes
    ]
    vectors = [assemble_vector(space, maker.zones, [term]) for term in terms]
    before = np.array([max(abs(vector / maker.scale).max() for vector in vectors)])
    block = maker.normalise(
        RowBlock.from_matrix(sparse.csr_array(np.sum(vectors, axis=0)[None])), before
    )
    if not block.matrix.shape[0]:
        raise BadInput("its terms cancel, so it says nothing of the unknowns.")
    return block


def _generous_degrees(space: Space) -> dict[str, tuple[int, int]]:
    """Choose ample quadrature degrees for a relation's integrals, for each shape of cell."""
    degree = max(dof_layout(functions.element).degree for functions in space.basis.elements) + 4
    return dict.fromkeys(CORNERS, (degree, degree + 2 * space.points.order))


def _rows_at_points(
    maker: RowMaker, expression: Expr, sites: IntegrationDomain, owners: Array
) -> RowBlock:
    """Build a row for each point: the mean of the expression over the cells that hold it."""
    assert sites.shares is not None
    blocks, places = [], []
    for resolved, sample, chosen in maker.iterate_chunks(expression, sites):
        blocks.append(maker.block(sample, maker.values(sample, resolved)))
        places.append(chosen)
    block, order = stack_row_blocks(blocks, maker.space.points.dofs), np.concatenate(places)
    means = sparse.csr_array((sites.shares[order], (owners[order], np.arange(len(order)))))
    first = np.unique(owners[order], return_index=True)[1]
    return RowBlock.from_matrix(
        means @ block.matrix, cell=block.rows.cell[first], frame=block.rows.frame[first]
    )


def _rows_on_edges(maker: RowMaker, expression: Expr, place: Place) -> RowBlock:
    """Build the rows that fix an expression along edges, and at the group's lone nodes."""
    space = maker.space
    edges = select_whole_edges(space.cells.drawn, space.points.sides, place, with_nodes=True)
    block = maker.normalise(maker.build_edge_rows(expression, IntegrationDomain.from_edges(edges)))
    block = block.replace(share=_reaction_shares(space, block, edges))
    if not len(edges.vertices) + len(edges.points):
        return block
    lowered = lower_operators(expression, space.unknowns)
    if set(FRAME) & set(tree.names_in(lowered)):
        if not len(edges.sides):
            raise BadInput("this needs a normal, and the group is of nodes that make no side.")
        stray = np.vstack([space.mesh.vertices[edges.vertices], edges.points])[0]
        raise BadInput(
            f"this needs a normal, and the group's node at {format_point(stray)} is on none of its "
            "sides. Leave that node out with `where`, and fix it with `at` if it is to be held."
        )
    return stack_row_blocks(
        [block, maker.normalise(_rows_at_nodes(maker, expression, edges))], space.points.dofs
    )


def _rows_at_nodes(maker: RowMaker, expression: Expr, edges: SelectedEdges) -> RowBlock:
    """Build the rows that fix an expression at a group's lone vertices and points.

    A vertex is found by its number, since the two faces of a crack have theirs in one place.
    """
    cells, blocks = maker.space.mesh.cells, []
    if len(edges.vertices):
        cell_corners = np.flatnonzero(np.isin(cells.ravel(), edges.vertices))
        owners = np.searchsorted(edges.vertices, cells.ravel()[cell_corners])
        is_quad = cells[cell_corners // 4, 3:] >= 0
        reference = np.where(
            is_quad, corners("quad")[cell_corners % 4], corners("triangle")[cell_corners % 4 % 3]
        )
        sites = IntegrationDomain(
            cell_corners // 4, 1 / np.bincount(owners)[owners], reference=reference
        )
        blocks.append(_rows_at_points(maker, expression, sites, owners))
    if len(edges.points):
        hits = locate(maker.space.cells, edges.points)
        blocks.append(
            _rows_at_points(maker, expression, IntegrationDomain.from_hits(hits), hits.points)
        )
    return stack_row_blocks(blocks, maker.space.points.dofs)


def _label_nodes(space: Space, block: RowBlock) -> Array:
    """Give one label to all the rows that set the same derivative at the same point."""
    point = space.points.dof_point[block.matrix.indices[block.matrix.indptr[:-1]]].astype(np.int64)
    keys = point * 256 + block.rows.derivative @ np.array([64, 16, 4, 1])
    return np.unique(keys, return_inverse=True)[1]


def _reaction_shares(space: Space, block: RowBlock, edges: SelectedEdges) -> Array:
    """Weigh each row so that a group counts once at a node, however many sides meet there."""
    nodes, shares = _label_nodes(space, block), np.zeros(block.matrix.shape[0])
    for group in edges.groups:
        members = np.isin(block.rows.side, group)
        shares[members] += 1 / np.bincount(nodes[members])[nodes[members]]
    return shares


def _rows_in_cells(maker: RowMaker, expression: Expr, sites: IntegrationDomain) -> RowBlock:
    """Build the rows that fix an expression, and its derivatives, at every node of some cells."""
    blocks = []
    for resolved, sample, _ in maker.iterate_chunks(expression, sites):
        shape = sample.batch.shape
        layouts = maker.dof_layouts(resolved, shape)
        sample.reference, first = np.unique(
            np.vstack([layout.points for layout in layouts]), axis=0, return_index=True
        )
        spare = maker.spare_order(resolved, shape)
        derivatives = [(0, 0, i, j) for i in range(spare + 1) for j in range(spare + 1 - i)]
        if spare > 0:
            locations = [location for layout in layouts for location in layout.locations]
            sample.given_frame = np.zeros((*sample.size, 3))
            sample.given_frame[..., :2] = sample.side_normals([locations[index] for index in first])
            derivatives.append((0, 1, 0, 0))
        blocks += [
            maker.build_nodal_rows(sample, resolved, derivative) for derivative in derivatives
        ]
    block = maker.normalise(stack_row_blocks(blocks, maker.space.points.dofs))
    nodes = _label_nodes(maker.space, block)
    return block.replace(share=1 / np.bincount(nodes)[nodes])
