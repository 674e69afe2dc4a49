"""The rows of fixes and relations."""

import numpy as np
from scipy import sparse

from mefisto.interfaces.case.terms import Condition, Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, point_text
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.constraints.rows.functionals import Block, RowMaker, stacked
from mefisto.modules.elements.dof_layout import anatomy_of
from mefisto.modules.elements.reference import corners
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.assembly import vector_of
from mefisto.modules.fem.cell_values import FRAME
from mefisto.modules.fem.domains import Sites, sites_of
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import Edges, whole_edges_on
from mefisto.modules.geometry.search.locate import locate


def fix_rows(maker: RowMaker, condition: Condition) -> Block:
    (probe,) = condition.probes
    expression, place = parse(probe.expression), probe.place
    if place.at is not None:
        sites = sites_of(maker.space, place)
        block = maker.normalised(
            _at_points(maker, expression, sites, np.zeros(len(sites.cells), int))
        )
    elif place.edges:
        block = _on_edges(maker, expression, place)
    else:
        block = _in_cells(maker, expression, sites_of(maker.space, place))
    if not block.matrix.shape[0]:
        raise BadInput(
            "the element has no unknown there that this would set. A derivative can be fixed only "
            "on an element with derivative unknowns. Give a flux or a traction as a load."
        )
    return block


def relation_row(maker: RowMaker, condition: Condition) -> Block:
    space = maker.space
    terms = [
        Term("load", p.expression, p.place, _generous_degrees(space)) for p in condition.probes
    ]
    vectors = [vector_of(space, maker.zones, [term]) for term in terms]
    before = np.array([max(abs(each / maker.scale).max() for each in vectors)])
    block = maker.normalised(Block.of(sparse.csr_array(np.sum(vectors, axis=0)[None])), before)
    if not block.matrix.shape[0]:
        raise BadInput("its terms cancel, so it says nothing of the unknowns.")
    return block


def _generous_degrees(space: Space) -> dict[str, tuple[int, int]]:
    degree = max(anatomy_of(functions.element).degree for functions in space.basis.elements) + 4
    return dict.fromkeys(CORNERS, (degree, degree + 2 * space.points.order))


def _at_points(maker: RowMaker, expression: Expr, sites: Sites, owners: Array) -> Block:
    """A row for each point: the mean over its sites."""
    assert sites.shares is not None
    blocks, places = [], []
    for resolved, sample, chosen in maker.sampled(expression, sites):
        blocks.append(maker.block(sample, maker.values(sample, resolved)))
        places.append(chosen)
    block, order = stacked(blocks, maker.space.points.dofs), np.concatenate(places)
    means = sparse.csr_array((sites.shares[order], (owners[order], np.arange(len(order)))))
    first = np.unique(owners[order], return_index=True)[1]
    return Block.of(
        means @ block.matrix, cell=block.rows.cell[first], frame=block.rows.frame[first]
    )


def _on_edges(maker: RowMaker, expression: Expr, place: Place) -> Block:
    space = maker.space
    edges = whole_edges_on(space.cells.drawn, space.points.sides, place, with_nodes=True)
    block = maker.normalised(maker.along_edges(expression, Sites.of_edges(edges)))
    block = block.changed(share=_shares(space, block, edges))
    if not len(edges.vertices) + len(edges.points):
        return block
    lowered = lower(expression, space.unknowns)
    if set(FRAME) & set(tree.names_in(lowered)):
        if not len(edges.sides):
            raise BadInput("this needs a normal, and the group is of nodes that make no side.")
        stray = np.vstack([space.mesh.vertices[edges.vertices], edges.points])[0]
        raise BadInput(
            f"this needs a normal, and the group's node at {point_text(stray)} is on none of its "
            "sides. Leave that node out with `where`, and fix it with `at` if it is to be held."
        )
    return stacked(
        [block, maker.normalised(_at_nodes(maker, expression, edges))], space.points.dofs
    )


def _at_nodes(maker: RowMaker, expression: Expr, edges: Edges) -> Block:
    """A vertex is found by its number, since the two faces of a crack have theirs in one place."""
    cells, blocks = maker.space.mesh.cells, []
    if len(edges.vertices):
        found = np.flatnonzero(np.isin(cells.ravel(), edges.vertices))
        owners = np.searchsorted(edges.vertices, cells.ravel()[found])
        is_quad = cells[found // 4, 3:] >= 0
        reference = np.where(
            is_quad, corners("quad")[found % 4], corners("triangle")[found % 4 % 3]
        )
        sites = Sites(found // 4, 1 / np.bincount(owners)[owners], reference=reference)
        blocks.append(_at_points(maker, expression, sites, owners))
    if len(edges.points):
        hits = locate(maker.space.cells, edges.points)
        blocks.append(_at_points(maker, expression, Sites.of_hits(hits), hits.points))
    return stacked(blocks, maker.space.points.dofs)


def _nodes(space: Space, block: Block) -> Array:
    """A number that is the same for the rows that set the same derivative at the same point."""
    point = space.points.dof_point[block.matrix.indices[block.matrix.indptr[:-1]]].astype(np.int64)
    keys = point * 256 + block.rows.derivative @ np.array([64, 16, 4, 1])
    return np.unique(keys, return_inverse=True)[1]


def _shares(space: Space, block: Block, edges: Edges) -> Array:
    """Each group that meets at a node counts once there, however many of its sides do."""
    nodes, shares = _nodes(space, block), np.zeros(block.matrix.shape[0])
    for group in edges.groups:
        members = np.isin(block.rows.side, group)
        shares[members] += 1 / np.bincount(nodes[members])[nodes[members]]
    return shares


def _in_cells(maker: RowMaker, expression: Expr, sites: Sites) -> Block:
    blocks = []
    for resolved, sample, _ in maker.sampled(expression, sites):
        shape = sample.batch.shape
        anatomies = maker.anatomies(resolved, shape)
        sample.reference, first = np.unique(
            np.vstack([each.points for each in anatomies]), axis=0, return_index=True
        )
        spare = maker.spare_order(resolved, shape)
        derivatives = [(0, 0, i, j) for i in range(spare + 1) for j in range(spare + 1 - i)]
        if spare > 0:
            seats = [seat for each in anatomies for seat in each.seats]
            sample.given_frame = np.zeros((*sample.size, 3))
            sample.given_frame[..., :2] = sample.side_normals([seats[index] for index in first])
            derivatives.append((0, 1, 0, 0))
        blocks += [maker.determined(sample, resolved, each) for each in derivatives]
    block = maker.normalised(stacked(blocks, maker.space.points.dofs))
    nodes = _nodes(maker.space, block)
    return block.changed(share=1 / np.bincount(nodes)[nodes])
