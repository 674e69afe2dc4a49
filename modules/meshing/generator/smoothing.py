"""The kernel of smart Laplacian smoothing: it moves vertices to improve their triangles."""

import math

from mefisto.interfaces.container.record import Array
from mefisto.modules.meshing.generator.delaunay import (
    START,
    TWIN,
    next_half,
    norm_squared,
    orient2d,
    previous_half,
    wide,
)
from mefisto.modules.runtime.jit import compiled

_GOOD = math.sin(math.radians(42)) ** 2
_POOR = math.sin(math.radians(36)) ** 2


@compiled
def _fan_quality(ring: Array, count: int, point: complex) -> float:
    """Compute the squared sine of the least angle in a fan; negative if a triangle is inverted."""
    worst = 1.0
    for k in range(count):
        a, b = ring[k], ring[k + 1]
        double_area, u, v, w = (
            orient2d(a, b, point),
            norm_squared(a - b),
            norm_squared(a - point),
            norm_squared(b - point),
        )
        worst = min(worst, double_area * abs(double_area) / max(u * v, v * w, w * u))
    return worst


@compiled
def smooth(
    points: Array, half_edges: Array, home: Array, free: Array, restless: Array, ring: Array
) -> None:
    """Move each free vertex to the mean of its neighbours, unless that spoils an angle.

    Where an angle stays poor, search around for the place that makes the least angle greatest.
    Only a `restless` vertex is looked at. It comes to rest, until it or a neighbour moves far.
    """
    for vertex in range(len(free)):
        if not (restless[vertex] and free[vertex]):
            continue
        half, count, total = wide(home[vertex]), wide(0), 0j
        while count < len(ring) - 1:
            ring[count] = points[half_edges[next_half(half), START]]
            total += ring[count]
            count += 1
            half = wide(half_edges[previous_half(half), TWIN])
            if half == home[vertex]:
                break
        ring[count] = ring[0]
        point, mean = points[vertex], total * (1 / count)
        if half != home[vertex]:
            continue
        best = _fan_quality(ring, count, mean)
        now = _fan_quality(ring, count, point) if best < _GOOD else 0.0
        if now > best:
            best = now
        else:
            point = mean
        if best < _POOR:
            step = 0.15 * (ring[0] - point)
            for _ in range(40):
                trial = _fan_quality(ring, count, point + step)
                if trial > best:
                    point, best = point + step, trial
                else:
                    step *= 0.91 * (-0.737 + 0.675j)  # the golden angle tries every direction
        restless[vertex] = norm_squared(point - points[vertex]) > 2e-5 * norm_squared(
            ring[0] - point
        )
        points[vertex] = point
        for _ in range(count * restless[vertex]):
            restless[half_edges[next_half(half), START]] = True
            half = wide(half_edges[previous_half(half), TWIN])
