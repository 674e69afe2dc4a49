"""Finding the sides of a given mesh that run along a piece of a curve."""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curve_segments import CurveSegment
from mefisto.modules.geometry.curves import chord_offsets, find_bends
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.topology import next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex, signed_areas

# How far from a curve a vertex may lie, and still be on it:
FILE_TOLERANCE = 1e-5  # of the coordinates, of which files keep six digits,
TYPED_TOLERANCE = 1e-3  # or of its cells' depth, as people type three or four,
MAX_TOLERANCE = 0.05  # but never more than this share of that depth.
MAX_SIDE_TURN = math.radians(175)  # of one side; a diameter does not stand for half its circle


@dataclass(frozen=True)
class Trace:
    """The sides that run along one piece, each in the direction of rising s."""

    piece: CurveSegment
    closed: bool
    sides: Array  # (count, 2) vertices
    spans: Array  # (count, 2) s at each end
    whole: bool  # whether they follow the piece from end to end
    strays: Array  # (count,) the vertices from which it goes on into a cell, or partway on a side


class Tracer:
    """A tracer of curves along a mesh's sides. It keeps only the cells near the given pieces."""

    def __init__(self, mesh: Mesh, pieces: list[CurveSegment]) -> None:
        self.mesh = mesh
        self.z = as_complex(mesh.vertices)
        extent = mesh.extent
        written = FILE_TOLERANCE * min(float(abs(mesh.vertices).max()), 10 * extent)
        reach = max(written, TYPED_TOLERANCE * extent)
        self.near = {piece: _find_near_vertices(mesh.vertices, piece, reach) for piece in pieces}
        cells = mesh.cells[find_cells_at_vertices(mesh, np.concatenate(list(self.near.values())))]
        real, after = cells >= 0, next_corners(cells)
        before = np.roll(cells, 1, axis=1)
        before[:, 0] = np.where(real[:, 3], cells[:, 3], cells[:, 2])
        self.corners = np.stack([cells, after, before], axis=-1)[real]
        _, first, counts = np.unique(
            side_keys(cells[real], after[real]), return_index=True, return_counts=True
        )
        self.sides, self.outer = self.corners[first, :2], counts == 1

        longest = abs(self.z[after] - self.z[cells]).max(axis=1)
        depths = signed_areas(mesh.vertices, cells) * np.where(real[:, 3], 1, 2) / longest
        least = np.full(len(self.z), extent)
        np.minimum.at(least, cells[real], np.repeat(depths, real.sum(axis=1)))
        self.slack = np.minimum(np.maximum(written, TYPED_TOLERANCE * least), MAX_TOLERANCE * least)

    def trace(self, piece: CurveSegment) -> Trace:
        """Find the sides that run along a piece, and the vertices at which it leaves them."""
        near = self.near[piece]
        s = piece.find_nearest(self.mesh.vertices[near]) if len(near) else np.empty(0)
        on = abs(_evaluate(piece, s) - self.z[near]) <= self.slack[near]
        near, s = near[on], s[on]
        low, high = sorted(piece.span)
        tips = _evaluate(piece, np.array([low, high]))
        at_low, at_high = abs(self.z[near] - tips[:, None]) <= self.slack[near]
        closed = bool(
            abs(tips[1] - tips[0])
            <= 1e-6 * abs(_evaluate(piece, _sample_parameters(piece)) - tips[0]).max()
        )
        if closed and not _is_periodic(piece):
            s[at_low] = low

        sides = self.sides[np.isin(self.sides, near).all(axis=1)]
        sides, spans = _orient_by_parameter(sides, s[np.searchsorted(near, sides)])
        if closed:
            sides = np.concatenate([sides, sides[:, ::-1]])
            spans = np.concatenate([spans, spans[:, ::-1] + [0, high - low]])
        if piece.curve is not None:
            sides, spans = self._select_consecutive(piece, sides, spans, np.sort(s))
        along = self._agree_with_bends(piece, sides, spans)
        sides, spans = sides[along], spans[along]

        tangents = as_complex(piece.points(s, 1))
        ahead = ~np.isin(near, sides[:, 0]) & (closed | ~at_high)
        behind = ~np.isin(near, sides[:, 1]) & (closed | ~at_low)
        strays = np.union1d(
            self._find_entering(near[ahead], tangents[ahead]),
            self._find_entering(near[behind], -tangents[behind]),
        )
        if piece.center is not None and not closed:
            strays = np.union1d(strays, self._find_overruns(piece, near[ahead], s[ahead], high))
            strays = np.union1d(strays, self._find_overruns(piece, near[behind], s[behind], low))
        whole = len(sides) > 0 and not (ahead | behind).any()
        return Trace(piece, closed, sides, spans, whole, strays)

    def _select_consecutive(
        self, piece: CurveSegment, sides: Array, spans: Array, s: Array
    ) -> tuple[Array, Array]:
        """Keep the sides that join consecutive vertices of the curve, without a U-turn between."""
        low, high = sorted(piece.span)
        chords, steps = np.diff(self.z[sides]), np.diff(spans)
        inside = spans + steps * self.slack[sides] / abs(chords) * [1, -1]
        between = np.diff(np.searchsorted(np.append(s, s + (high - low)), inside))
        consecutive = (between[:, 0] == 0) & (steps[:, 0] > 0)
        sides, spans, chords = sides[consecutive], spans[consecutive], chords[consecutive]

        samples = spans[:, :1] + np.diff(spans) * np.linspace(1e-9, 1 - 1e-9, 17)
        samples = np.where(samples > high, samples - (high - low), samples)
        angles = np.angle(as_complex(piece.points(samples, 1)) * chords.conj())
        gentle = (np.ptp(angles, axis=1) < MAX_SIDE_TURN) & (abs(angles).max(axis=1) < math.pi / 2)
        sides, spans = sides[gentle], spans[gentle]
        if not _is_periodic(piece):
            if (spans > high + 1e-9 * (high - low)).any():
                raise BadInput(
                    f"it starts and ends at {format_point(piece.start)}, inside a side. Make it "
                    "start at a vertex of the mesh."
                )
            spans = np.minimum(spans, high)
        return sides, spans

    def _agree_with_bends(self, piece: CurveSegment, sides: Array, spans: Array) -> Array:
        """Flag the sides whose shape, if the mesh gives one, bulges about as much as the piece."""
        bends = self.mesh.bends
        rows = find_bends(bends, sides)
        known = rows >= 0
        if not known.any():
            return ~known
        actual = as_complex(chord_offsets(self.mesh, sides, np.array([0.5])))[:, 0]
        wanted = _evaluate(piece, spans.mean(axis=1)) - _evaluate(piece, spans).mean(axis=1)
        chords = np.diff(self.z[sides])[:, 0]
        actual, wanted = (
            (offset * chords.conj()).imag / abs(chords) for offset in (actual, wanted)
        )
        agree = abs(actual - wanted) <= 0.25 * abs(wanted) + 2 * self.slack[sides].max(axis=1)
        # A file that curves other sides of this piece would have curved this one too.
        of_file = (bends.carriers[rows[known & agree]] >= len(bends.curves)).any()
        return np.asarray(agree | (~known & ~of_file))

    def _find_overruns(self, arc: CurveSegment, vertices: Array, s: Array, tip: float) -> Array:
        """Find those of some sorted vertices, at the angles s, whose side holds the arc's `tip`.

        Such a side is a chord of the arc's circle. The arc may bulge out of the mesh there.
        """
        assert arc.center is not None
        sides = np.concatenate([self.sides, self.sides[:, ::-1]])
        sides = sides[np.isin(sides[:, 0], vertices)]
        spokes = self.z[sides] - complex(*arc.center)
        turns = np.angle(spokes[:, 1] / spokes[:, 0])
        left = tip - s[np.searchsorted(vertices, sides[:, 0])]
        chords = abs(abs(spokes[:, 1]) - arc.radius) <= self.slack[sides[:, 1]]
        inside = (left * turns > 0) & (abs(left) < abs(turns)) & (abs(turns) < MAX_SIDE_TURN)
        beyond = abs(turns - left) * arc.radius > self.slack[sides[:, 1]]
        return np.asarray(sides[chords & inside & beyond, 0])

    def _find_entering(self, vertices: Array, directions: Array) -> Array:
        """Find those of some sorted vertices whose direction leads into one of their cells."""
        at, after, before = self.corners[np.isin(self.corners[:, 0], vertices)].T
        heading = directions[np.searchsorted(vertices, at)]
        first = (self.z[after] - self.z[at]).conj()
        angles, widths = np.angle(heading * first), np.angle((self.z[before] - self.z[at]) * first)
        return np.asarray(
            at[(heading != 0) & (angles > -TYPED_TOLERANCE) & (angles < widths + TYPED_TOLERANCE)]
        )


def _evaluate(piece: CurveSegment, s: Array) -> Array:
    """Evaluate a piece at the parameters s, as complex points."""
    return as_complex(piece.points(s))


def _sample_parameters(piece: CurveSegment, count: int = 33) -> Array:
    """Space values of the parameter evenly over a piece, in increasing order."""
    return np.linspace(min(piece.span), max(piece.span), count)


def _orient_by_parameter(sides: Array, spans: Array) -> tuple[Array, Array]:
    """Turn the sides and their spans so that s increases along each."""
    falling = spans[:, :1] > spans[:, 1:]
    return np.where(falling, sides[:, ::-1], sides), np.where(falling, spans[:, ::-1], spans)


def _is_periodic(piece: CurveSegment) -> bool:
    """Test whether s may go on past the end, so that a side can straddle the seam."""
    s = _sample_parameters(piece)
    once, again = piece.points(s), piece.points(s + (s[-1] - s[0]))
    return bool(abs(again - once).max() <= 1e-6 * np.ptp(once, axis=0).max())


def _find_near_vertices(vertices: Array, piece: CurveSegment, reach: float) -> Array:
    """Find cheaply the vertices within `reach` of a piece, and some more, in increasing order."""
    samples = piece.points(_sample_parameters(piece, 2049))
    tile = reach + float(abs(np.diff(samples, axis=0)).max())
    low, high = samples.min(axis=0) - tile, samples.max(axis=0) + tile
    x, y = vertices.T
    boxed = np.flatnonzero((low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1]))
    crossed = np.zeros(((high - low) / tile).astype(int) + 2, bool)
    i, j = ((samples - low) / tile).astype(int).T
    block = np.arange(-1, 2)
    crossed[i[:, None, None] + block[:, None], j[:, None, None] + block] = True
    i, j = ((vertices[boxed] - low) / tile).astype(int).T
    return np.asarray(boxed[crossed[i, j]])
