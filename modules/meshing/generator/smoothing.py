"""The kernel that moves vertices to improve the triangles around them."""

import math

from mefisto.interfaces.container.record import Array
from mefisto.modules.meshing.generator.delaunay import (
    START,
    TWIN,
    after,
    area,
    before,
    squared,
    wide,
)
from mefisto.modules.runtime.jit import compiled

_GOOD = math.sin(math.radians(42)) ** 2
_POOR = math.sin(math.radians(36)) ** 2


@compiled
def _worst(ring: Array, count: int, point: complex) -> float:
    """The squared sine of the least angle in a fan of triangles; negative if one is inverted."""
    worst = 1.0
    for k in range(count):
        a, b = ring[k], ring[k + 1]
        twice, u, v, w = area(a, b, point), squared(a - b), squared(a - point), squared(b - point)
        worst = min(worst, twice * abs(twice) / max(u * v, v * w, w * u))
    return worst


@compiled
def smooth(
    points: Array, halves: Array, home: Array, free: Array, restless: Array, ring: Array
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
            ring[count] = points[halves[after(half), START]]
            total += ring[count]
            count += 1
            half = wide(halves[before(half), TWIN])
            if half == home[vertex]:
                break
        ring[count] = ring[0]
        point, mean = points[vertex], total * (1 / count)
        if half != home[vertex]:
            continue
        best = _worst(ring, count, mean)
        now = _worst(ring, count, point) if best < _GOOD else 0.0
        if now > best:
            best = now
        else:
            point = mean
        if best < _POOR:
            step = 0.15 * (ring[0] - point)
            for _ in range(40):
                trial = _worst(ring, count, point + step)
                if trial > best:
                    point, best = point + step, trial
                else:
                    step *= 0.91 * (-0.737 + 0.675j)  # the golden angle tries every direction
        restless[vertex] = squared(point - points[vertex]) > 2e-5 * squared(ring[0] - point)
        points[vertex] = point
        for _ in range(count * restless[vertex]):
            restless[halves[after(half), START]] = True
            half = wide(halves[before(half), TWIN])
