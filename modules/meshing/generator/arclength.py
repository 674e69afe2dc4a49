"""All the pieces of a drawing, parametrised by arc length, in the mesher's own coordinates.

Points are complex numbers, shifted and scaled so that the drawing is about 1 wide and near 0. The
scale is a power of two and the shift is exact, so a typed coordinate comes back to the last bit.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.case.drawing import Stroke
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.geometry.curve_segments import CurveSegment, split_into_segments
from mefisto.modules.geometry.ragged import expand_ranges

JOIN_TOLERANCE = 1e-6  # of the drawing's width: what is nearer than this meets
_SAMPLE_TURN = math.radians(2)  # the turn between the samples of a parametric curve
MAX_SAMPLES = 300_000  # that tight turns add, over all the curves
_OUT_OF_STEP = (3 - math.sqrt(5)) / 2  # the fraction that whole numbers of waves fit worst
_MAX_PASSES = 3
_STEPS = 8  # along a stretch, to measure how far it bulges


class ArcLengthTable(NamedTuple):
    """The samples of a parametric curve, which convert between its parameter and arc length."""

    s: Array
    points: Array
    lengths: Array  # from the start
    turns: Array  # from the start, left and right alike
    kinks: Array  # the lengths at which it has corners


def cross(a: Array, b: Array) -> Array:
    """Compute the cross product of plane vectors that are given as complex numbers."""
    return np.asarray(a.real * b.imag - a.imag * b.real)


def dot(a: Array, b: Array) -> Array:
    """Compute the dot product of plane vectors that are given as complex numbers."""
    return np.asarray(a.real * b.real + a.imag * b.imag)


def to_complex(xy: object) -> Array:
    """Convert points (..., 2) to complex numbers; the result is a view where it can be."""
    return np.ascontiguousarray(np.real(np.asarray(xy)), float).view(complex)[..., 0]


def _count_passes(points: Array) -> int:
    """Count how often a sampled curve passes each of a few of its own points; return the least."""
    steps, counts = np.diff(points), []
    for probe in points[(np.array([0.13, 0.37, 0.61, 0.89]) * len(steps)).astype(int)]:
        along = (probe - points[:-1]) / steps
        near = abs(along - np.clip(along.real, 0, 1)) < _SAMPLE_TURN / 4
        counts.append(np.count_nonzero(np.diff(near, prepend=False) & near))
    return int(min(counts))


class Tracks:
    """The drawing's curves, parametrised by arc length.

    A track is one piece (a line, an arc or a parametric curve). A place on the drawing is a track
    and a length u from its start.
    """

    def __init__(self, strokes: tuple[Stroke, ...]) -> None:
        by_stroke = [split_into_segments(stroke) for stroke in strokes]
        self.strokes = strokes
        self.pieces = [piece for stroke_pieces in by_stroke for piece in stroke_pieces]
        self.stroke = expand_ranges(np.array([len(stroke_pieces) for stroke_pieces in by_stroke]))[
            0
        ]
        self.straight = np.array([piece.curve is None for piece in self.pieces])
        self._choose_frame()
        self.ends = self.to_local([(piece.start, piece.end) for piece in self.pieces])
        self.centers = self.to_local([piece.center or piece.start for piece in self.pieces])
        self.radii = np.array([piece.radius for piece in self.pieces]) / self.scale
        self.spans = np.array([piece.span for piece in self.pieces], float)
        self.lengths = np.where(
            self.straight, abs(np.diff(self.ends)[:, 0]), self.radii * np.ptp(self.spans, axis=1)
        )
        self.tables: dict[int, ArcLengthTable] = {}
        self._added = 0
        for track, piece in enumerate(self.pieces):
            if piece.curve is not None and piece.center is None:
                self.tables[track] = self._tabulate(track, piece)
                self.lengths[track] = self.tables[track].lengths[-1]
        # A drawing that has very short pieces means its small distances.
        self.tolerance = max(min(JOIN_TOLERANCE, 1e-3 * self.lengths.min()), 8 * self.noise, 1e-11)

    def _choose_frame(self) -> None:
        """Choose the origin and the scale of the mesher's coordinates, and note their rounding."""
        curved = [piece for piece in self.pieces if piece.curve is not None]
        samples = np.concatenate(
            [np.reshape([(piece.start, piece.end) for piece in self.pieces], (-1, 2))]
            + [piece.points(np.linspace(*piece.span, 61)).real for piece in curved]
        )
        low, high = samples.min(axis=0), samples.max(axis=0)
        width = float((high - low).max())
        rounding = math.ulp(float(abs(samples).max()))
        if not 1e-150 < width < 1e150 or width < 1e5 * rounding:
            raise BadInput(
                f"the curves around {format_point(low)} span {width:g}, which cannot be resolved "
                "there. Change the units, or draw them nearer to the origin."
            )
        middle = (low + high) / 2
        self.origin = complex(*np.where(abs(middle) > 2 * width, middle, 0))
        self.scale = 2.0 ** round(math.log2(width))
        self.noise = rounding / self.scale

    def to_local(self, xy: object) -> Array:
        """Convert the user's coordinates (..., 2) to the mesher's complex points."""
        return np.asarray((to_complex(xy) - self.origin) / self.scale)

    def to_world(self, points: Array | complex) -> Array:
        """Convert the mesher's complex points to the user's coordinates (..., 2)."""
        return np.asarray(points * self.scale + self.origin)[..., None].view(float)

    def format_point(self, point: complex) -> str:
        """Format a point in the user's coordinates, for a message."""
        return format_point(self.to_world(complex(round(point.real, 12), round(point.imag, 12))))

    def label(self, track: int) -> str:
        """Name the curve that a track belongs to, for a message."""
        stroke = self.stroke[track]
        return self.strokes[stroke].label or f"[[curve]] {stroke + 1}"

    def _sample(self, track: int, s: Array) -> Array:
        """Evaluate a parametric track at the parameters s; refuse points that are not finite."""
        points = self.to_local(self.pieces[track].points(s))
        if not np.isfinite(points).all():
            at = s[np.isfinite(points).argmin()]
            raise BadInput(f"{self.label(track)}: x or y is not finite at s = {at:g}.")
        return points

    def _tabulate(self, track: int, piece: CurveSegment) -> ArcLengthTable:
        """Sample a parametric curve adaptively, until it turns little between samples.

        Raises BadInput if it jumps, turns too often, or goes over itself many times.
        """
        s = np.linspace(*piece.span, 2049)
        points, least = self._sample(track, s), max(1e-11, 200 * self.noise)
        for rounds_left in reversed(range(60)):
            moving = np.append(True, np.diff(points) != 0)
            s, points = s[moving], points[moving]
            steps = np.diff(points)
            sizes = abs(steps)
            turns = np.pad(abs(np.angle(steps[1:] * steps[:-1].conj())), 1)
            long = sizes > sizes.sum() / 256
            coarse = long | (np.maximum(turns[:-1], turns[1:]) > _SAMPLE_TURN) & (sizes > least)
            if not coarse.any():  # waves may keep in step with the samples, and hide between them
                between = self._sample(track, s[:-1] + _OUT_OF_STEP * np.diff(s)) - points[:-1]
                coarse = abs(cross(steps, between)) > (_SAMPLE_TURN / 4 * sizes + least) * sizes
            if not (rounds_left and coarse.any()):
                break
            after = np.flatnonzero(coarse) + 1
            self._added += len(after)
            if self._added > MAX_SAMPLES:
                others = ", with the curves before it," * bool(self.tables)
                raise BadInput(
                    f"{self.label(track)}: it turns{others} too often to be followed. Draw fewer "
                    "waves, or a part of the domain that repeats."
                )
            middles = (s[after - 1] + s[after]) / 2
            s, points = (
                np.insert(s, after, middles),
                np.insert(points, after, self._sample(track, middles)),
            )
        if long.any():
            raise BadInput(
                f"{self.label(track)}: it jumps at s = {s[long.argmax()]:g}. Draw each continuous "
                "part as a curve of its own."
            )
        if _count_passes(points) > _MAX_PASSES:
            raise BadInput(
                f"{self.label(track)}: it goes over itself again and again. Shorten the range of "
                's: angles in expressions are in radians, so one turn is [0, "2*pi"].'
            )
        lengths = np.append(0, np.cumsum(sizes))
        sharp = turns > _SAMPLE_TURN
        turned = np.cumsum(np.where(sharp, 0, turns)) - np.where(sharp, 0, turns) / 2
        # The slope keeps the turn rising along straight stretches, so that it can be inverted.
        return ArcLengthTable(s, points, lengths, turned + 1e-9 * lengths, lengths[sharp])

    def _group_parametric(
        self, track: Array
    ) -> Iterator[tuple[CurveSegment, ArcLengthTable, Array]]:
        """Yield each parametric piece in `track`, its samples, and the indices where it occurs."""
        for number, table in self.tables.items():
            if len(chosen := np.flatnonzero(track == number)):
                yield self.pieces[number], table, chosen

    def parameters(self, track: Array, u: Array) -> Array:
        """Convert arc lengths u to the curves' own parameter s."""
        first, last = self.spans[track].T
        s: Array = first + (last - first) * (u / self.lengths[track])
        for _, table, chosen in self._group_parametric(track):
            s[chosen] = np.interp(u[chosen], table.lengths, table.s)
        return s

    def points(self, track: Array, u: Array) -> Array:
        """Evaluate the points at arc lengths u along the tracks."""
        s = self.parameters(track, u)
        start, end = self.ends[track].T
        on_arcs = self.centers[track] + self.radii[track] * np.exp(1j * s)
        points: Array = np.where(self.straight[track], start + s * (end - start), on_arcs)
        for piece, _, chosen in self._group_parametric(track):
            points[chosen] = self.to_local(piece.points(s[chosen]))
        return points

    def tangents(self, track: Array, u: Array) -> Array:
        """Evaluate the unit tangents at arc lengths u along the tracks."""
        s = self.parameters(track, u)
        sense = np.sign(self.spans[track, 1] - self.spans[track, 0])
        chords = self.ends[track, 1] - self.ends[track, 0]
        tangents = np.where(self.straight[track], chords, sense * 1j * np.exp(1j * s))
        for piece, table, chosen in self._group_parametric(track):
            step = np.searchsorted(table.lengths, u[chosen]).clip(1, len(table.s) - 1)
            rough = table.points[step] - table.points[step - 1]
            with np.errstate(all="ignore"):  # the speed may be zero or infinite at a point
                exact = sense[chosen] * to_complex(piece.points(s[chosen], 1))
                reliable = np.isfinite(exact) & (dot(exact, rough) > 0.99 * abs(exact) * abs(rough))
            tangents[chosen] = np.where(reliable, exact, rough)
        return np.asarray(tangents / abs(tangents))

    def curvatures(self, track: Array, u: Array) -> Array:
        """Estimate the signed curvature at arc lengths u, by differences of the tangent."""
        step = 1e-5 * self.lengths[track]
        low, high = np.maximum(u - step, 0), np.minimum(u + step, self.lengths[track])
        return np.asarray(
            np.angle(self.tangents(track, high) / self.tangents(track, low)) / (high - low)
        )

    def turns(self, track: Array, u: Array) -> Array:
        """Compute the angle that the tangent has swept since the start, left and right alike."""
        turns = u / np.where(self.radii[track] > 0, self.radii[track], np.inf)
        for _, table, chosen in self._group_parametric(track):
            turns[chosen] = np.interp(u[chosen], table.lengths, table.turns)
        return np.asarray(turns)

    def split_by_turn(self, track: Array, spans: Array, turn: float) -> tuple[Array, Array]:
        """Cut spans (count, 2) of u so that none turns by more than `turn`.

        Returns the span that each new one comes from, and the new spans.
        """
        first, last = (self.turns(track, u) for u in spans.T)
        counts = np.maximum(np.ceil((last - first) / turn - 1e-3), 1).astype(int)
        owners, steps = expand_ranges(counts)
        fractions = steps / counts[owners]
        starts = spans[owners, 0] + fractions * (spans[:, 1] - spans[:, 0])[owners]
        wanted = first[owners] + fractions * (last - first)[owners]
        for _, table, chosen in self._group_parametric(np.where(steps > 0, track[owners], -1)):
            starts[chosen] = np.interp(wanted[chosen], table.turns, table.lengths)
        stops = np.where(steps + 1 == counts[owners], spans[owners, 1], np.roll(starts, -1))
        return owners, np.column_stack([starts, stops])

    def bound_sagittas(self, track: Array, spans: Array) -> Array:
        """Bound how far each span strays from the line of its chord (its sagitta).

        Between two samples h apart, a curve that turns by θ strays by about hθ/4, and h/2 at most.
        """
        low, high = spans.T
        start, step = self.points(track, low), (high - low) / _STEPS
        direction = np.exp(1j * np.angle(self.points(track, high) - start))
        offsets = [
            cross(direction, self.points(track, low + k * step) - start) for k in range(1, _STEPS)
        ]
        turn = self.turns(track, high) - self.turns(track, low) + 2 * _SAMPLE_TURN
        bound = np.abs(offsets).max(axis=0) + step * np.minimum(turn / 3, 0.5)
        return np.where(self.straight[track], 0, bound)

    def project(self, track: Array, spans: Array, points: Array) -> Array:
        """Project points onto tracks, and return the nearest u within spans that turn little."""
        low, high = spans.T
        start = self.points(track, low)
        chord = self.points(track, high) - start
        fractions = dot(points - start, chord) / np.maximum(dot(chord, chord), 1e-300)
        u: Array = np.clip(low + fractions * (high - low), low, high)
        for _ in range(0 if self.straight[track].all() else 4):
            step = dot(points - self.points(track, u), self.tangents(track, u))
            u = np.clip(u + step, low, high)
        return u
