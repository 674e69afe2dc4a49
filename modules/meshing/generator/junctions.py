"""Curve intersections: where curves cross or touch, and which curves a point lies on."""

import math

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.geometry.search.box_tree import (
    TooManyOverlaps,
    bound_segments,
    find_overlapping_boxes,
)
from mefisto.modules.meshing.generator.arclength import Tracks, cross, dot

_TURN = math.radians(10)
MAX_INTERSECTIONS, _MEETINGS_EACH = 20_000, 10  # of curved stretches; and more for each piece drawn


class Junctions:
    """An intersection finder. It cuts tracks into stretches so flat that two meet at most twice."""

    def __init__(self, tracks: Tracks) -> None:
        self.tracks = tracks
        every = np.arange(len(tracks.lengths))
        kinks = [table.kinks for table in tracks.tables.values()]
        kinked = np.repeat(list(tracks.tables), [len(track_kinks) for track_kinks in kinks]).astype(
            int
        )
        track = np.concatenate([every, every, kinked])
        u = np.concatenate([0 * tracks.lengths, tracks.lengths, *kinks])
        order = np.lexsort((u, track))
        track, u = track[order], u[order]
        self.corners = tracks.points(track, u)[(u > 0) & (u < tracks.lengths[track])]
        smooth = (track[:-1] == track[1:]) & (np.diff(u) > 0)
        track, spans = track[:-1][smooth], np.column_stack([u[:-1], u[1:]])[smooth]
        self.arc, self.spans = tracks.split_by_turn(track, spans, _TURN)  # an arc has no corner
        self.track = track[self.arc]
        self.lengths = np.diff(self.spans)[:, 0]
        self.first, self.last = (tracks.points(self.track, u) for u in self.spans.T)
        self.ways = np.exp(1j * np.angle(self.last - self.first))
        self.margins = tracks.bound_sagittas(self.track, self.spans) + tracks.tolerance
        self.boxes = bound_segments(self.first, self.last, self.margins)

    def _are_separated(self, a: Array, b: Array) -> Array:
        """Test whether each stretch b lies wholly to one side of the strip that holds a."""
        start, end = (cross(self.ways[a], z[b] - self.first[a]) for z in (self.first, self.last))
        gaps = np.maximum(np.minimum(start, end), -np.maximum(start, end))
        return np.asarray(gaps > self.margins[a] + self.margins[b])

    def find_near(self, points: Array, reach: float) -> tuple[Array, Array, Array, Array]:
        """Find where tracks pass within `reach` of the points.

        Returns the point, track, u and distance of each passage, maybe several times over.
        """
        point, stretch = find_overlapping_boxes(bound_segments(points, points, reach), self.boxes)
        track = self.track[stretch]
        u = self.tracks.project(track, self.spans[stretch], points[point])
        distances = abs(self.tracks.points(track, u) - points[point])
        close = distances <= reach
        return point[close], track[close], u[close], distances[close]

    def find_intersections(self) -> Array:
        """Find the points, other than their ends, at which tracks cross or touch."""
        tracks, count = self.tracks, len(self.tracks.lengths)
        a, b = find_overlapping_boxes(self.boxes, self.boxes)
        a, b = a[a < b], b[a < b]
        parametric = np.isin(self.track, list(tracks.tables))[a]
        apart = (self.track[a] != self.track[b]) | parametric & (a + 1 < b)
        # An arc must turn by half a circle before it can meet itself.
        apart &= (self.arc[a] != self.arc[b]) | ((b - a + 2) * _TURN > math.pi)
        a, b = a[apart], b[apart]
        close = ~(self._are_separated(a, b) | self._are_separated(b, a))
        a, b = a[close], b[close]
        curved = ~(tracks.straight[self.track[a]] & tracks.straight[self.track[b]])
        if np.count_nonzero(curved) > MAX_INTERSECTIONS + _MEETINGS_EACH * count:
            raise TooManyOverlaps(self.first[a[curved][0]])
        solutions = [self._intersect_by_newton(a, b, end, touching=False) for end in (0, 1)]
        solutions.append(self._intersect_by_newton(a[curved], b[curved], 0.5, touching=True))
        one, other, u, errors = (np.concatenate(column) for column in zip(*solutions, strict=True))
        loops = tracks.points(one[one == other], u[one == other])

        # Curves that are tangent, or overlap, stay within the tolerance all along a contact. If a
        # track ends in that contact, its ends are the junctions; if none does, the best point is.
        end, onto, v, _ = self.find_near(tracks.ends.ravel(), tracks.tolerance)
        end_track = end // 2
        one, other = (
            np.append(one, np.minimum(end_track, onto)),
            np.append(other, np.maximum(end_track, onto)),
        )
        u = np.append(u, np.where(end_track < onto, end % 2 * tracks.lengths[end_track], v))
        errors = np.append(errors, np.full(len(end), -np.inf))
        order = np.lexsort((u, other, one))
        order = order[one[order] != other[order]]
        one, other, u, errors = one[order], other[order], u[order], errors[order]
        if not len(one):
            return loops
        between = tracks.points(one[1:], np.minimum((u[:-1] + u[1:]) / 2, u[1:]))
        middle, onto, _, _ = self.find_near(between, 1.5 * tracks.tolerance)
        joined = np.isin(np.arange(len(between)) * count + other[1:], middle * count + onto)
        joined &= (one[:-1] == one[1:]) & (other[:-1] == other[1:])
        contacts = np.append(0, np.cumsum(~joined))
        best = np.lexsort((errors, contacts))[np.flatnonzero(np.append(True, ~joined))]
        best = best[np.isfinite(errors[best])]
        return np.append(tracks.points(one[best], u[best]), loops)

    def _intersect_by_newton(
        self, a: Array, b: Array, start: float, touching: bool
    ) -> tuple[Array, Array, Array, Array]:
        """Apply Newton's method to pairs of stretches, for a common point or parallel tangents.

        Returns both tracks, the u on the first, and an error that is least for the best point.
        """
        tracks, one, other = self.tracks, self.track[a], self.track[b]
        shorter = np.where(self.lengths[a] < self.lengths[b], a, b)
        guess = tracks.points(self.track[shorter], self.spans[shorter] @ [1 - start, start])
        u, v = (
            tracks.project(one, self.spans[a], guess),
            tracks.project(other, self.spans[b], guess),
        )
        k = np.arange(len(a))
        for _ in range(8 if touching else 40):
            if not len(k):
                break
            gap = tracks.points(other[k], v[k]) - tracks.points(one[k], u[k])
            p, q = tracks.tangents(one[k], u[k]), tracks.tangents(other[k], v[k])
            with np.errstate(all="ignore"):
                if touching:
                    sense, slide = np.sign(dot(p, q)), -dot(gap, q)
                    bends = tracks.curvatures(one[k], u[k]), tracks.curvatures(other[k], v[k])
                    du = (sense * cross(p, q) + bends[1] * slide) / (bends[0] - sense * bends[1])
                    dv = slide + sense * du
                else:
                    du, dv = cross(gap, q) / cross(p, q), cross(gap, p) / cross(p, q)
            new_u = np.clip(u[k] + np.nan_to_num(du), *self.spans[a[k]].T)
            new_v = np.clip(v[k] + np.nan_to_num(dv), *self.spans[b[k]].T)
            moved = abs(new_u - u[k]) + abs(new_v - v[k]) > 4 * tracks.noise
            u[k], v[k] = new_u, new_v
            k = k[moved]
        gaps = abs(tracks.points(other, v) - tracks.points(one, u))
        sines = abs(cross(tracks.tangents(one, u), tracks.tangents(other, v)))
        met = gaps <= tracks.tolerance
        met &= (one != other) | (sines > 1e-3) & (abs(u - v) > 10 * tracks.tolerance)
        errors = np.where(touching & (sines < 1e-7), sines - 1, gaps)
        return one[met], other[met], u[met], errors[met]
