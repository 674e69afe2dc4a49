"""A constrained Delaunay triangulation in which every chord is an edge."""

import math

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.geometry.search.morton import z_order
from mefisto.modules.meshing.generator import advancing_front, delaunay, smoothing
from mefisto.modules.meshing.generator.chords import Chords, min_side_length
from mefisto.modules.meshing.generator.delaunay import START, WALL, ZONE
from mefisto.modules.meshing.generator.limits import check_cell_count

MAX_COORDINATE = 16  # no drawing goes beyond this distance from 0, in the mesher's coordinates
_BATCH = 500_000  # vertices that a kernel adds before it returns, so that it can be interrupted
_ROUNDS = 120


def next_half_edges(half_edges: Array) -> Array:
    """Return the next half-edge in the triangle of each half-edge."""
    return np.asarray(half_edges - half_edges % 3 + (half_edges + 1) % 3)


class Triangulation:
    """A constrained Delaunay triangulation of the plane. It owns the arrays of the kernels."""

    def __init__(self, chords: Chords, zones: Array | None = None) -> None:
        """`zones` (edges, 2) lie left and right of each edge. Without it, each face is a zone."""
        self.zones = zones
        self.count = 3
        self._points: Array = 4 * MAX_COORDINATE * np.exp(1j * (0.3 + np.arange(3) * math.tau / 3))
        self._half_edges = np.array([[k, -1, -1, -1] for k in range(3)], np.int32)
        self._home = np.arange(3, dtype=np.int32)
        self._pending = np.empty(1 << 16, np.int64)
        self.vertex_of = np.empty(0, np.int64)  # for each of the chords' points
        self.insert_chords(chords)

    @property
    def points(self) -> Array:
        """The vertices, as complex numbers. The first three are the super-triangle's."""
        return self._points[: self.count]

    @property
    def half_edges(self) -> Array:
        """The half-edges (3 triangles, 4), with the columns START, TWIN, WALL and ZONE."""
        return self._half_edges[: 6 * self.count - 15]

    @property
    def triangles(self) -> Array:
        """The vertices (triangles, 3) of each triangle, anticlockwise."""
        return self.half_edges[:, START].reshape(-1, 3)

    @property
    def triangle_zones(self) -> Array:
        """The zone of each triangle, which is negative outside the domain."""
        return self.half_edges[::3, ZONE]

    def walls(self) -> Array:
        """Find the half-edges (chords, 2) on the left and on the right of each chord."""
        half_edges = np.flatnonzero(self.half_edges[:, WALL] >= 0)
        walls = np.empty(2 * (len(self.chords.edge) + len(self.chords.props)), int)
        walls[self.half_edges[half_edges, WALL]] = half_edges
        return walls.reshape(-1, 2)[: len(self.chords.edge)]

    def curved_walls(self) -> Array:
        """Find the half-edges on either side of the chords that stand for something curved."""
        curved = ~self.chords.network.tracks.straight[self.chords.track]
        return np.ravel(self.walls()[curved])

    def _reserve(self, count: int) -> None:
        """Grow the arrays, if need be, to hold `count` vertices."""
        if count > len(self._points):
            count += count // 4
            points, half_edges, home = self.points, self.half_edges, self._home[: self.count]
            self._points, self._home = np.empty(count, complex), np.empty(count, np.int32)
            self._half_edges = np.empty((6 * count, 4), np.int32)
            self.points[:], self.half_edges[:], self._home[: self.count] = points, half_edges, home

    def insert_chords(self, chords: Chords) -> None:
        """Insert the chords' new points, recover every chord as an edge, and assign the zones.

        The chords are the earlier ones after some splitting.
        """
        self.chords = chords
        new = chords.points[len(self.vertex_of) :]
        # Points that come in a row cost many swaps each, so they come in ever denser rounds.
        places = np.arange(len(new))
        order = z_order(new.real, new.imag)[np.argsort(-(places & -places), kind="stable")]
        self.vertex_of = np.append(self.vertex_of, self.count + np.argsort(order))
        self.half_edges[:, WALL] = -1
        self.add(new[order])
        arrays = self._points, self.half_edges, self._home
        queue = np.empty((3 * self.count, 2), np.int64)
        stuck = delaunay.recover_edges(*arrays, self.vertex_of[chords.ends], 0, queue)
        if stuck >= 0:
            tracks = chords.network.tracks
            start, end = map(tracks.format_point, chords.points[chords.ends[stuck]])
            raise BadInput(
                f"{tracks.label(chords.track[stuck])} grazes another curve between {start} and "
                f"{end}. Make them meet clearly, or move them apart."
            )
        faces = np.full(2 * self.count - 5, -1, np.int32)
        count = delaunay.flood_fill(self.half_edges, faces, np.empty(len(faces), np.int64))
        if self.zones is not None:
            zones = np.full(count, -1, np.int32)
            zones[faces[self.walls() // 3]] = self.zones[chords.edge]
            faces = zones[faces]
        self.half_edges.reshape(-1, 3, 4)[:, :, ZONE] = faces[:, None]
        ends, first = self.vertex_of[np.r_[chords.ends, chords.props]], len(chords.ends)
        while 0 < first < len(ends):  # a prop that cannot be built is left out
            first = delaunay.recover_edges(*arrays, ends, first, queue) + 1
        self.flip_edges()

    def add(self, points: Array) -> None:
        """Insert points as new vertices."""
        self._reserve(self.count + len(points))
        first, self.count = self.count, self.count + len(points)
        self._points[first : self.count] = points
        for start in range(first, self.count, _BATCH):
            stop = min(start + _BATCH, self.count)
            delaunay.insert_all(self._points, self.half_edges, self._home, start, stop)

    def locate(self, points: Array) -> Array:
        """Find the triangle that holds each point."""
        containers = np.empty(len(points), np.int64)
        delaunay.locate_all(self._points, self.half_edges, np.ascontiguousarray(points), containers)
        return containers // 3

    def flip_edges(self) -> None:
        """Flip edges until the triangulation is constrained Delaunay."""
        for _ in range(100 + self.count):
            if not delaunay.flip_all(self._points, self.half_edges, self._home):
                break

    def smooth(self) -> None:
        """Smooth the vertices that lie inside the domain and are not points of the chords."""
        free = self.half_edges[self._home[: self.count], ZONE] >= 0
        free[self.vertex_of] = False
        restless, ring = free.copy(), np.empty(64, complex)
        for _ in range(3):
            smoothing.smooth(self._points, self.half_edges, self._home, free, restless, ring)

    def advance(self, field: "Triangulation", field_sizes: Array, sizes: Array, cells: int) -> None:
        """Fill the domain with about so many cells. `sizes` are those at the chords' points."""
        known: Array = np.ones(self.count)
        hints: Array = np.zeros(self.count, np.int64)
        known[self.vertex_of] = sizes
        hints[3:] = 3 * field.locate(self.points[3:])
        self._reserve(self.count + cells // 2 + min(cells, _BATCH) // 2)
        capacity = self.count
        while self.count == capacity:
            capacity = self.count + max(min(cells, _BATCH // 2), self.count // 4)
            self._reserve(capacity)
            known, hints = np.resize(known, capacity), np.resize(hints, capacity)
            links = np.full((advancing_front.RANKS + 2 * capacity, 2), -1, np.int32)
            links[: advancing_front.RANKS] = np.arange(advancing_front.RANKS)[:, None]
            self.count = advancing_front.advance(
                *(self._points[:capacity], known, self._half_edges, self._home, self.count),
                *(np.zeros(2 * capacity, np.int8), links, self._pending, hints),
                *(field.points, field_sizes, field.half_edges),
            )

    def refine(
        self, angle: float, doomed: Array | None = None, spared: Array | None = None
    ) -> bool:
        """Refine until no angle is under `angle` but those that the chords force.

        The `doomed` triangles are refined once, whatever their shape; the chords of the `spared`
        edges are split for their sake alone. Says whether anything changed.
        """
        start, network = self.count, self.chords.network
        for _ in range(_ROUNDS):
            chords = self.chords
            yielding = np.pad(chords.divisible, (0, len(chords.props)))
            divisible, crowded = yielding.copy(), np.zeros(len(chords.edge), bool)
            if spared is not None:
                divisible[: len(crowded)] &= ~spared[chords.edge]
            for _ in range(_ROUNDS):
                earlier = self.count
                capacity = earlier + max(earlier // 8, min(2 * earlier, _BATCH // 5))
                self._reserve(capacity)
                flags = np.zeros(2 * capacity, bool)
                if doomed is not None:
                    flags[doomed], doomed = True, None
                self.count = advancing_front.refine_ruppert(
                    self._points[:capacity],
                    self._half_edges,
                    self._home,
                    self.count,
                    angle,
                    min_side_length(network),
                    flags,
                    divisible,
                    yielding,
                    crowded,
                    self._pending,
                )
                if self.count == earlier:
                    break
            if not crowded.any():
                break
            place = network.tracks.format_point(chords.points[chords.ends[crowded.argmax(), 0]])
            check_cell_count(
                8 * self.count, f"the narrow gap between curves near {place}", "Widen it"
            )
            self.insert_chords(chords.split(crowded))
        return self.count > start
