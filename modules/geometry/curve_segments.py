"""A `[[curve]]` as smooth pieces: straight lines, circular arcs and parametric curves."""

import cmath
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.drawing import Parametric, Point, Polyline, Stroke
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point
from mefisto.interfaces.mesh import Curve
from mefisto.modules.geometry.curves import evaluate_curve

_ROUNDING = 1e-9  # of a side's length
_SAMPLES = 4097  # of a parametric curve, to check it and to start the search for nearest points


@dataclass(frozen=True)
class CurveSegment:
    """A smooth stretch of a curve. On a straight one, s runs from 0 to 1."""

    names: tuple[str, ...]
    curve: Curve | None  # None if it is straight
    span: tuple[float, float]  # s at the start and at the end; it may fall
    start: Point
    end: Point
    center: Point | None = None  # of a circular arc, whose s is the angle in radians
    radius: float = 0.0
    fillet: bool = False  # it rounds a corner

    def points(self, s: Array, order: int = 0) -> Array:
        """Evaluate the points (..., 2) at some values of s, or their derivative by s."""
        s = np.asarray(s, float)
        if self.curve is None:
            chord = np.subtract(self.end, self.start, dtype=float)
            if order:
                return np.asarray(np.ones_like(s)[..., None] * chord * (order == 1))
            return np.where(s[..., None] == 1, self.end, self.start + s[..., None] * chord)
        if self.center is not None:
            spoke = self.radius * np.exp(1j * s) * 1j**order
            return np.stack([spoke.real, spoke.imag], -1) + np.multiply(self.center, order == 0)
        return evaluate_curve(self.curve, s, order)

    def find_nearest(self, points: Array) -> Array:
        """Find the s within the span at which the segment is nearest to each point (count, 2)."""
        low, high = sorted(self.span)
        if self.curve is None:
            chord = np.subtract(self.end, self.start)
            return np.asarray(np.clip((points - self.start) @ chord / (chord @ chord), 0, 1))
        if self.center is not None:
            x, y = (points - self.center).T
            middle = (low + high) / 2
            turn = (np.arctan2(y, x) - middle + math.pi) % math.tau - math.pi
            return np.asarray(np.clip(middle + turn, low, high))
        from scipy.spatial import cKDTree

        samples, step = np.linspace(low, high, _SAMPLES, retstep=True)
        _, closest = cKDTree(self.points(samples)).query(points, 2)
        # The two ends of a closed curve are equally near, and only one is on the right side.
        s = self.project_locally(points[:, None], samples[closest], float(step))
        misses = np.linalg.norm(self.points(s) - points[:, None], axis=-1)
        return np.asarray(s[np.arange(len(s)), misses.argmin(axis=1)])

    def project_locally(self, points: Array, guesses: Array, reach: float | Array) -> Array:
        """Find the nearest s within `reach` of the guesses, by damped Gauss-Newton steps."""
        low = np.maximum(guesses - reach, min(self.span))
        high = np.minimum(guesses + reach, max(self.span))
        s, damping = guesses, np.ones(np.shape(guesses))
        miss = points - self.points(s)
        for _ in range(12):
            tangent = self.points(s, 1)
            with np.errstate(all="ignore"):
                step = (miss * tangent).sum(-1) / (tangent * tangent).sum(-1)
            trial = np.clip(s + damping * np.nan_to_num(step), low, high)
            new = points - self.points(trial)
            nearer = (new * new).sum(-1) < (miss * miss).sum(-1)
            s, miss = np.where(nearer, trial, s), np.where(nearer[..., None], new, miss)
            damping = np.where(nearer, damping, damping / 2)
        return s


def split_into_segments(stroke: Stroke) -> list[CurveSegment]:
    """Split a drawn curve into smooth segments, in the order in which they are drawn.

    An error's message begins with the stroke's label.
    """
    with about(stroke.label):
        if stroke.polyline is not None:
            return _split_polyline(stroke.polyline, stroke.names)
        if len(stroke.names) > 1:
            raise BadInput("a list of names is for the straight pieces of a line. Give one name.")
        names = tuple(name for name in stroke.names if name)
        if stroke.parametric is not None:
            return [_make_parametric(names, stroke.parametric)]
        if stroke.arc is None:
            raise BadInput("it has no shape.")
        first, last = stroke.arc.angles
        if not stroke.arc.radius > 0:
            raise BadInput(f"the radius must be positive, not {stroke.arc.radius:g}.")
        if not 0 < abs(last - first) <= 360 * (1 + _ROUNDING):
            raise BadInput("the angles must differ, and by 360 degrees at most.")
        span = math.radians(first), math.radians(last)
        return [_make_arc(names, stroke.arc.center, stroke.arc.radius, span)]


def _make_arc(
    names: tuple[str, ...], center: Point, radius: float, span: tuple[float, float]
) -> CurveSegment:
    """Make a circular arc between two angles, in radians."""
    x, y, r = float(center[0]), float(center[1]), float(radius)
    curve = Curve(f"{x!r} + {r!r}*cos(s)", f"{y!r} + {r!r}*sin(s)")
    start, end = (_to_point(complex(x, y) + r * _unit_vector(s)) for s in span)
    return CurveSegment(names, curve, span, start, end, (x, y), r)


def _unit_vector(angle: float) -> complex:
    """Return exp(i angle), exactly at right angles, so that an arc does not overstep an axis."""
    quarters = round(angle / (math.pi / 2))
    if abs(angle - quarters * math.pi / 2) < 1e-14:
        return (1, 1j, -1, -1j)[quarters % 4]
    return cmath.exp(1j * angle)


def _to_point(z: complex) -> Point:
    """Convert x + iy to (x, y)."""
    return z.real, z.imag


def _make_parametric(names: tuple[str, ...], shape: Parametric) -> CurveSegment:
    """Make a segment of a parametric curve, which must be finite, real and more than a point."""
    curve = Curve(shape.x, shape.y)
    s = np.linspace(*shape.span, _SAMPLES)
    points = evaluate_curve(curve, s)
    is_real = (np.isfinite(points) & (points.imag == 0)).all(axis=1)
    if not is_real.all():
        raise BadInput(f"x or y is not a finite real number at s = {s[is_real.argmin()]:g}.")
    if not np.ptp(points.real, axis=0).any():
        raise BadInput(f"it stays at {format_point(points[0].real)}: x or y must change with s.")
    start, end = (_to_point(complex(*point)) for point in points[[0, -1]].real)
    return CurveSegment(names, curve, shape.span, start, end)


def _split_polyline(line: Polyline, names: tuple[str, ...]) -> list[CurveSegment]:
    """Split a polyline into its straight sides and the fillets that round its corners."""
    corners = [complex(*point) for point in line.points]
    radii = list(line.radii) or [0.0] * len(corners)
    count = len(corners) - (not line.closed)
    slack = 4 * math.ulp(max(map(abs, corners)))
    slack += 1e-12 * max(abs(corner - corners[0]) for corner in corners)
    closed = line.closed or abs(corners[-1] - corners[0]) <= slack
    # A point that is written twice makes no side.
    kept = [i for i in range(count) if abs(corners[(i + 1) % len(corners)] - corners[i]) > slack]
    if not kept:
        raise BadInput(f"it has no length: all its points are {format_point(line.points[0])}.")
    if len(names) <= 1:
        names = (names or ("",)) * len(kept)
    elif len(names) == count:
        names = tuple(names[i] for i in kept)
    elif len(names) != len(kept):
        raise BadInput(f"it has {len(names)} names for {len(kept)} straight pieces.")
    ends = [(corners[i], corners[(i + 1) % len(corners)]) for i in kept]
    # The radius of the corner at which each side starts.
    rounding = [max(radii[(kept[k - 1] + 1) % len(radii)], radii[i]) for k, i in enumerate(kept)]
    if not closed:
        if rounding[0]:
            raise BadInput("an end of an open line is no corner, so it cannot be rounded.")
        rounding[0] = 0.0
    fillets = [_make_fillet(ends[k - 1], ends[k], radius) for k, radius in enumerate(rounding)]
    result = []
    for k, (start, end) in enumerate(ends):
        before, after = fillets[k], fillets[(k + 1) % len(ends)]
        first = complex(*before.end) if before else start
        last = complex(*after.start) if after else end
        left = ((last - first) / (end - start)).real
        allowance = _ROUNDING + slack / abs(end - start)
        if left < -allowance:
            raise BadInput(
                f"the side from {format_point(_to_point(start))} to {format_point(_to_point(end))} "
                "is too short for the radius that rounds its corner. Give a smaller radius."
            )
        if left > allowance or not (before or after):
            side_names = (names[k],) if names[k] else ()
            result.append(
                CurveSegment(side_names, None, (0.0, 1.0), _to_point(first), _to_point(last))
            )
        if after:
            result += _name_fillet(after, names[k], names[(k + 1) % len(ends)])
    return result


def _make_fillet(
    arriving: tuple[complex, complex], leaving: tuple[complex, complex], radius: float
) -> CurveSegment | None:
    """Make the arc that rounds the corner between two sides, or None if there is none to round."""
    if not radius:
        return None
    corner = leaving[0]
    one, other = ((b - a) / abs(b - a) for a, b in (arriving, leaving))
    turn = cmath.phase(other / one)
    if abs(turn) < _ROUNDING:
        return None
    setback = radius * math.tan(abs(turn) / 2)
    start, end = corner - setback * one, corner + setback * other
    inward = one * math.copysign(1, turn) * 1j
    first = cmath.phase(-inward)
    arc = _make_arc((), _to_point(start + radius * inward), radius, (first, first + turn))
    return dataclasses.replace(arc, start=_to_point(start), end=_to_point(end), fillet=True)


def _name_fillet(fillet: CurveSegment, before: str, after: str) -> list[CurveSegment]:
    """Give a fillet its sides' name. If they differ each takes half, as of the sharp corner."""
    first, second = ((name,) if name else () for name in (before, after))
    if before == after:
        return [dataclasses.replace(fillet, names=first)]
    low, high = fillet.span
    s = (low + high) / 2
    middle = _to_point(complex(*fillet.points(np.array(s))))
    return [
        dataclasses.replace(fillet, names=first, span=(low, s), end=middle),
        dataclasses.replace(fillet, names=second, span=(s, high), start=middle),
    ]
