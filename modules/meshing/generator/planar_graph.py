"""The drawing as a planar graph: nodes where curves end or meet, and edges between them."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.geometry.search.box_tree import bound_segments, find_overlapping_boxes
from mefisto.modules.geometry.topology import connected_components
from mefisto.modules.meshing.generator.arclength import Tracks
from mefisto.modules.meshing.generator.junctions import Junctions


@dataclass(frozen=True)
class TrackSpans:
    """These are parts of tracks, each from one node to the next."""

    track: Array  # (count,)
    spans: Array  # (count, 2) u, rising
    ends: Array  # (count, 2) nodes

    def __getitem__(self, chosen: Array) -> "TrackSpans":
        return TrackSpans(self.track[chosen], self.spans[chosen], self.ends[chosen])


@dataclass(frozen=True)
class PlanarGraph:
    """The arrangement of the curves: they meet only at its nodes."""

    tracks: Tracks
    junctions: Junctions
    nodes: Array  # (nodes,) points; a pin that is on no curve is on no edge
    drawn: TrackSpans  # in the order of drawing; where curves overlap, several are one edge
    edge_of: Array  # (drawn,)
    edges: TrackSpans

    def points(self, edge: Array, u: Array) -> Array:
        """Evaluate the points at arc lengths u on edges.

        A straight edge runs from node to node, wherever joining has put them.
        """
        track, (low, high) = self.edges.track[edge], self.edges.spans[edge].T
        start, end = self.nodes[self.edges.ends[edge]].T
        on_lines = start + (u - low) / (high - low) * (end - start)
        return np.where(self.tracks.straight[track], on_lines, self.tracks.points(track, u))

    def flag_edges(self, tracks: Array) -> Array:
        """Flag the edges that are drawn by one of the flagged tracks."""
        flags = np.zeros(len(self.edges.track), bool)
        flags[self.edge_of[tracks[self.drawn.track]]] = True
        return flags


def build_planar_graph(tracks: Tracks, pins: Array) -> PlanarGraph:
    """Split the curves at their intersections and at the pins, and merge what coincides."""
    junctions = Junctions(tracks)
    # Of points that are joined the first stays, and typed corners are the most exact.
    ends = tracks.ends[np.argsort(~tracks.straight, kind="stable")].ravel()
    points = np.concatenate([ends, junctions.corners, junctions.find_intersections(), pins])
    boxes = bound_segments(points, points, tracks.tolerance / 2)
    kept, node_of = np.unique(
        connected_components(len(points), *find_overlapping_boxes(boxes, boxes)),
        return_inverse=True,
    )
    nodes = points[kept]
    end_nodes = np.empty(tracks.ends.shape, int)
    end_nodes[np.argsort(~tracks.straight, kind="stable")] = node_of[: len(ends)].reshape(-1, 2)

    node, track, u = _find_passages(junctions, nodes, end_nodes)
    _snap_nodes(tracks, nodes, node, track, u)
    onward = track[:-1] == track[1:]
    if not onward.any():
        raise BadInput("the curves have no length.")
    drawn = TrackSpans(track[:-1], np.column_stack([u[:-1], u[1:]]), np.c_[node[:-1], node[1:]])
    drawn = drawn[onward]
    leaders, edge_of = np.unique(_merge_overlaps(junctions, drawn), return_inverse=True)
    return PlanarGraph(tracks, junctions, nodes, drawn, edge_of, drawn[leaders])


def _find_passages(
    junctions: Junctions, nodes: Array, end_nodes: Array
) -> tuple[Array, Array, Array]:
    """List each passage of a track through a node, in order: the node, the track and u."""
    tracks = junctions.tracks
    node, track, u, misses = junctions.find_near(nodes, 1.5 * tracks.tolerance)
    node = np.append(node, end_nodes)
    track = np.append(track, np.arange(end_nodes.size) // 2)
    u = np.append(u, tracks.lengths[:, None] * [0, 1])
    misses = np.append(misses, np.full(end_nodes.size, -1))
    order = np.lexsort((u, node, track))
    fresh = (np.diff(track[order]) != 0) | (np.diff(node[order]) != 0)
    fresh = np.append(True, fresh | (np.diff(u[order]) > 10 * tracks.tolerance))
    best = order[np.lexsort((misses[order], np.cumsum(fresh)))[fresh]]
    best = best[np.lexsort((u[best], track[best]))]
    # Of two nodes that are barely apart, only one can be at a given place of a track.
    distinct = np.append(True, (np.diff(track[best]) != 0) | (np.diff(u[best]) > 0))
    ending = misses[best] < 0
    best = best[ending | distinct & np.append(distinct[1:] | ~ending[1:], True)]
    return node[best], track[best], u[best]


def _snap_nodes(tracks: Tracks, nodes: Array, node: Array, track: Array, u: Array) -> None:
    """Move each node onto the tracks that run through it, so that it puts no kink in them."""
    through = (u > 0) & (u < tracks.lengths[track])
    feet = tracks.points(track, u)
    off = through & (abs(feet - nodes[node]) > 4 * tracks.noise)
    for chosen in off & ~tracks.straight[track], off & tracks.straight[track]:
        nodes[node[chosen]] = feet[chosen]
    start, end = tracks.ends[track].T
    for part in np.real, np.imag:
        level = tracks.straight[track] & (part(start) == part(end))
        part(nodes)[node[level]] = part(start)[level]


def _merge_overlaps(junctions: Junctions, drawn: TrackSpans) -> Array:
    """Choose the stretch that stands for each stretch: of those that coincide, the simplest."""
    tracks = junctions.tracks
    middles = tracks.points(drawn.track, drawn.spans.mean(axis=1))
    one, track, u, _ = junctions.find_near(middles, 3 * tracks.tolerance)
    # Complex numbers sort by their real part, then by their imaginary part.
    starts = drawn.track + 1j * drawn.spans[:, 0]
    other = np.maximum(np.searchsorted(starts, track + 1j * u, side="right") - 1, 0)
    same = (np.sort(drawn.ends[one]) == np.sort(drawn.ends[other])).all(axis=1)
    order = np.lexsort((tracks.radii[drawn.track] == 0, ~tracks.straight[drawn.track]))
    rank = np.argsort(order)
    return np.asarray(
        order[connected_components(len(order), rank[one[same]], rank[other[same]])[rank]]
    )
