"""A mesh that was saved in pieces, each of which lists its own nodes."""

import numpy as np
from scipy.spatial import cKDTree

from mefisto.interfaces.container.record import Array
from mefisto.modules.formats.read.edge_groups import side_columns
from mefisto.modules.formats.read.raw_mesh import ElementBlock, RawMesh
from mefisto.modules.geometry.topology import connected_components, side_keys


def join_pieces(raw: RawMesh, plane: Array, tolerance: float) -> None:
    """Make one node of those of different pieces that coincide. Those of one piece stay apart.

    Where a piece has several nodes at one place, as on a crack, the sides that meet there decide
    which node is joined to which. `plane` is (nodes, 2).
    """
    count = len(plane)
    piece = np.searchsorted(raw.pieces, np.arange(count), side="right")
    listed = np.unique(np.concatenate([block.nodes.ravel() for block in raw.blocks]))
    listed = listed[np.isfinite(plane[listed]).all(axis=1)]
    pairs = listed[cKDTree(plane[listed]).query_pairs(tolerance, output_type="ndarray")]
    place = connected_components(count, pairs[:, 0], pairs[:, 1])
    cracked = np.isin(place, place[pairs[piece[pairs[:, 0]] == piece[pairs[:, 1]], 0]])
    joined = np.where(cracked, np.arange(count), place)

    clusters = {node: [node] for node in np.flatnonzero(cracked).tolist()}
    for first, second in _pair_across_sides(raw.blocks, place, cracked).tolist():
        cluster = clusters[first] + clusters[second]
        if len(set(piece[cluster])) == len(cluster):
            clusters |= dict.fromkeys(cluster, cluster)
            joined[cluster] = min(cluster)
    raw.blocks = [block._replace(nodes=joined[block.nodes]) for block in raw.blocks]


def _pair_across_sides(blocks: list[ElementBlock], place: Array, cracked: Array) -> Array:
    """Pair (pairs, 2) the `cracked` nodes that end coincident stretches of sides or edges."""
    stretches = [np.empty((0, 2), int)]
    for block in blocks:
        if block.kind.corners == 2:
            chains = [[0, *range(2, block.kind.nodes), 1]]
        else:
            chains = side_columns(block) if block.kind.corners > 2 else []
        for columns in chains:
            ends = np.stack([block.nodes[:, columns[:-1]], block.nodes[:, columns[1:]]], axis=-1)
            stretches.append(ends[cracked[ends].any(axis=-1)])
    ends = np.concatenate(stretches)
    ends = np.take_along_axis(ends, np.argsort(place[ends], axis=1), axis=1)
    keys = side_keys(place[ends[:, 0]], place[ends[:, 1]])
    order = np.argsort(keys, kind="stable")
    coincide = np.diff(keys[order]) == 0
    pairs = np.column_stack([ends[order[:-1][coincide]].ravel(), ends[order[1:][coincide]].ravel()])
    chosen: Array = pairs[cracked[pairs[:, 0]]]
    return chosen
