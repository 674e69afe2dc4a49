"""The curves as chains of straight chords, which become sides of the mesh."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.geometry.search.box_tree import bound_segments, find_overlapping_boxes
from mefisto.modules.meshing.generator.arclength import cross, dot
from mefisto.modules.meshing.generator.planar_graph import PlanarGraph

MAX_CHORD_TURN = (
    math.tau / 16
)  # the most that a curve turns along a chord, unless `segments` says otherwise
_SHARP = math.radians(65)


@dataclass(frozen=True)
class Chords:
    """The straight segments that approximate the curves, and constrain the triangulation.

    Splitting adds points and chords at the end, so that numbers stay valid.
    """

    network: PlanarGraph
    points: Array  # (points,) the chords' ends, and lone points that must be vertices too
    sharp: Array  # (points,) whether two curves meet there at a sharp angle
    edge: Array  # (chords,) of the network
    spans: Array  # (chords, 2) u, rising
    ends: Array  # (chords, 2) points
    fixed: Array  # (chords,) whether `segments` forbids splitting it
    protected: Array  # (chords,) whether it is a leg of a wedge's tip
    ancestor: Array  # (chords,) the chord that it was part of before any splitting
    props: Array  # (count, 2) points that are to be joined by a side, where no curve is in the way

    @property
    def track(self) -> Array:
        """The track that each chord lies on."""
        return np.asarray(self.network.edges.track[self.edge])

    @property
    def lengths(self) -> Array:
        """The arc length that each chord spans."""
        return np.asarray(self.spans[:, 1] - self.spans[:, 0])

    @property
    def divisible(self) -> Array:
        """Whether each chord may be split."""
        return np.asarray(
            ~self.fixed & ~self.protected & (self.lengths > min_side_length(self.network))
        )

    def reset_ancestors(self) -> "Chords":
        """Return the same chords, with each as its own ancestor."""
        return dataclasses.replace(self, ancestor=np.arange(len(self.edge)))

    def add_props(self, bases: Array, apexes: Array) -> "Chords":
        """Return the chords with a triangle imposed from each pair of points to its apex."""
        tops = len(self.points) + np.arange(bases.size) // 2
        return dataclasses.replace(
            self,
            points=np.append(self.points, apexes),
            sharp=np.append(self.sharp, np.zeros(len(apexes), bool)),
            props=np.column_stack([bases.ravel(), tops]),
        )

    def split(self, chosen: Array) -> "Chords":
        """Halve the chosen chords, and then any that this entangles."""
        return self._bisect(np.flatnonzero(chosen)).untangle()

    def _bisect(self, which: Array) -> "Chords":
        """Split the given chords near their middles."""
        (low, high), (first, last) = self.spans[which].T, self.ends[which].T
        # The two legs of a sharp corner would split each other for ever, unless both are split on
        # the same circles around it (Ruppert's concentric shells).
        shell = 2 ** np.round(np.log2((high - low) / 2))
        u = np.where(self.sharp[last], high - shell, (low + high) / 2)
        u = np.where(self.sharp[first], low + shell, u)
        return self.cut(which, u)

    def cut(self, which: Array, u: Array) -> "Chords":
        """Split the given chords at the arc lengths u."""
        high, last = self.spans[which, 1], self.ends[which, 1]
        new = len(self.points) + np.arange(len(which))
        spans, ends = np.r_[self.spans, np.c_[u, high]], np.r_[self.ends, np.c_[new, last]]
        spans[which, 1], ends[which, 1] = u, new
        parents = np.append(np.arange(len(self.edge)), which)
        return dataclasses.replace(
            self,
            points=np.append(self.points, self.network.points(self.edge[which], u)),
            sharp=np.append(self.sharp, np.zeros(len(which), bool)),
            edge=self.edge[parents],
            spans=spans,
            ends=ends,
            fixed=self.fixed[parents],
            protected=self.protected[parents] & ~np.isin(parents, which),
            ancestor=self.ancestor[parents],
        )

    def untangle(self) -> "Chords":
        """Split until no point lies between a chord and its curve. Then no two chords cross."""
        chords, tracks = self, self.network.tracks
        while len(tangled := chords._find_tangled()):
            stuck = tangled[
                (chords.fixed | (chords.lengths < min_side_length(self.network)))[tangled]
            ]
            if len(stuck):
                track = chords.track[stuck[:1]]
                place = tracks.format_point(
                    tracks.points(track, chords.spans[stuck[:1]].mean(axis=1))[0]
                )
                if chords.fixed[stuck[0]]:
                    raise too_few_segments_error(
                        chords, stuck[0], "cut across another curve or point"
                    )
                raise BadInput(
                    f"{tracks.label(track[0])} runs too close to another curve at {place} to be "
                    "told from it. Make them meet, or move them apart."
                )
            chords = chords._bisect(tangled)
        return chords

    def _find_tangled(self) -> Array:
        """Find the chords that coincide, or that have a point between them and their curve."""
        tracks, track = self.network.tracks, self.track
        curved = np.flatnonzero(~tracks.straight[track])
        if not len(curved):
            return curved
        _, pair, repeats = np.unique(
            np.sort(self.ends) @ [len(self.points), 1], return_inverse=True, return_counts=True
        )
        twins = curved[(repeats[pair] > 1)[curved] | (np.diff(self.ends)[curved, 0] == 0)]
        if not self.fixed[twins].all():
            twins = twins[~self.fixed[twins]]
        low, high = (tracks.turns(track[curved], u) for u in self.spans[curved].T)
        bulges = self.lengths[curved] * np.minimum(high - low, 1) / 2
        start, end = self.points[self.ends[curved]].T
        k, point = find_overlapping_boxes(
            bound_segments(start, end, bulges), bound_segments(self.points, self.points, 0)
        )
        along, chord = self.points[point] - start[k], (end - start)[k]
        beside = (dot(along, chord) > 0) & (dot(along, chord) < dot(chord, chord))
        beside &= ~np.isin(point, self.props[:, 1]) & (self.ends[curved[k]] != point[:, None]).all(
            axis=1
        )
        if beside.any():
            reach = tracks.bound_sagittas(track[curved], self.spans[curved]) + 3 * tracks.tolerance
            beside &= abs(cross(chord, along)) <= reach[k] * abs(chord)
        which, points, along, chord = (
            array[beside] for array in (curved[k], self.points[point], along, chord)
        )
        u = tracks.project(track[which], self.spans[which], points)
        off_curve = cross(tracks.tangents(track[which], u), points - tracks.points(track[which], u))
        off_chord = cross(chord, along) / abs(chord)
        between = (off_curve * off_chord <= 0) | (abs(off_chord) < 0.01 * abs(off_curve))
        return np.union1d(twins, which[between])


def min_side_length(network: PlanarGraph) -> float:
    """Return the length of the shortest side that the mesher makes."""
    return max(1e-10, 32 * network.tracks.noise)


def too_few_segments_error(chords: Chords, chord: int, outcome: str) -> BadInput:
    """Build the error that blames a curve's `segments` for what a chord would do."""
    tracks, track = chords.network.tracks, chords.track[[chord]]
    place = tracks.format_point(tracks.points(track, chords.spans[[chord]].mean(axis=1))[0])
    return BadInput(
        f"{tracks.label(track[0])}: with so few `segments`, its side at {place} would {outcome}. "
        "Give more segments, or leave the key out."
    )


def build_chords(
    network: PlanarGraph, edge: Array, spans: Array, fixed: Array, lone: Array
) -> Chords:
    """Build chords from the spans that cover some edges, in order. Lone points come first."""
    edges, tracks = network.edges, network.tracks
    first = np.append(True, edge[1:] != edge[:-1])
    last = np.roll(first, -1)
    used = edge[first]
    nodes, tips = np.unique(edges.ends[used].ravel(), return_inverse=True)
    tips = len(lone) + tips.reshape(-1, 2)
    ends = np.empty((len(edge), 2), int)
    ends[~first, 0] = len(lone) + len(nodes) + np.arange(np.count_nonzero(~first))
    ends[first, 0] = tips[:, 0]
    ends[:, 1] = np.roll(ends[:, 0], -1)
    ends[last, 1] = tips[:, 1]
    inner = network.points(edge[~first], spans[~first, 0])
    points = np.concatenate([lone, network.nodes[nodes], inner])

    leaving = tracks.tangents(np.repeat(edges.track[used], 2), edges.spans[used].ravel())
    angles = np.angle(leaving * np.tile([1, -1], len(used)))
    angles, tips = np.append(angles, angles + math.tau), np.tile(tips.ravel(), 2)
    order = np.lexsort((angles, tips))
    sharp = np.zeros(len(points), bool)
    sharp[tips[order[1:]][(np.diff(tips[order]) == 0) & (np.diff(angles[order]) < _SHARP)]] = True
    every, protected = np.arange(len(edge)), np.zeros(len(edge), bool)
    return Chords(
        network, points, sharp, edge, spans, ends, fixed[edge], protected, every, ends[:0]
    ).untangle()


def approximate_edges(
    network: PlanarGraph, chosen: Array, lone: Array, turn: float = MAX_CHORD_TURN
) -> Chords:
    """Approximate the chosen edges by as few chords as turn by at most `turn` each."""
    edges = network.edges[chosen]
    owners, spans = network.tracks.split_by_turn(edges.track, edges.spans, turn)
    return build_chords(network, np.flatnonzero(chosen)[owners], spans, np.zeros_like(chosen), lone)
