"""Kernels that add vertices: the advancing front, and Delaunay refinement of thin triangles."""

import math

from mefisto.interfaces.container.record import Array
from mefisto.modules.meshing.generator.delaunay import (
    START,
    TWIN,
    WALL,
    ZONE,
    in_circle,
    insert,
    locate,
    next_half,
    norm_squared,
    orient2d,
    previous_half,
    wide,
)
from mefisto.modules.runtime.jit import compiled

RANKS = 40  # the front's triangles wait in this many lists, by size
_ACCEPTED = 0.75  # a triangle's circumradius over the size; it is 0.58 if equilateral
_CROWDED = 0.7  # the distance to the nearest vertex over the size
_FLAT = -0.5  # the cosine of the widest angle under which a new vertex may see a wall


@compiled
def _inspect_cavity(
    points: Array, half_edges: Array, half: int, point: complex, pending: Array
) -> tuple[int, float, int, float]:
    """Inspect the Delaunay cavity of a point, from a triangle whose circumcircle holds it.

    Returns a half-edge of the triangle that holds the point (-1 if a wall hides it), the squared
    distance to the nearest vertex, the wall that it sees under the widest angle, and that angle's
    cosine.
    """
    container, nearest, wall, cosine = -1, math.inf, -1, 1.0
    pending[0], top, fresh = half, 1, True
    for _ in range(len(pending) - 3):
        top -= 1
        half, inside = pending[top], True
        for k in range(3):
            following, twin = next_half(half), wide(half_edges[half, TWIN])
            a, b = points[half_edges[half, START]], points[half_edges[following, START]]
            nearest = min(nearest, norm_squared(a - point))
            ahead = orient2d(a, b, point)
            inside = inside and ahead >= 0
            if half_edges[half, WALL] >= 0:
                turn = (a - point).conjugate() * (b - point)
                seen = turn.real / math.sqrt(norm_squared(turn)) if ahead > 0 else -2.0
                if seen < cosine:
                    wall, cosine = half, seen
            elif (k or fresh) and in_circle(
                b, a, points[half_edges[previous_half(twin), START]], point
            ):
                pending[top] = twin
                top += 1
            half = following
        fresh = False
        if inside:
            container = half
        if not top:
            break
    return container, nearest, wall, cosine


@compiled
def _size_rank(points: Array, sizes: Array, half_edges: Array, triangle: int) -> int:
    """Rank a triangle by its size: 0 if it is small enough to be accepted, and more if larger."""
    half = 3 * triangle
    if half_edges[half, ZONE] < 0:
        return 0
    i, j, k = half_edges[half, START], half_edges[half + 1, START], half_edges[half + 2, START]
    a, b, c = points[i], points[j], points[k]
    bound = 2 * orient2d(a, b, c) * _ACCEPTED * (sizes[i] + sizes[j] + sizes[k]) / 3
    excess = norm_squared(a - b) * norm_squared(b - c) * norm_squared(c - a) / (bound * bound)
    return min(int(1 + math.log2(min(excess, 1e30))), RANKS - 2) if excess > 1 else 0


@compiled
def _update_front(half_edges: Array, ranks: Array, links: Array, triangle: int) -> int:
    """Put a triangle in the list of its rank if it is just ahead of the front, else in none.

    The lists are rings through `links`, whose first rows are their heads. Returns the list, or 0.
    """
    item = triangle + RANKS
    earlier, later = links[item, 0], links[item, 1]
    if earlier >= 0:
        links[earlier, 1], links[later, 0], links[item, 0] = later, earlier, -1
    rank = 0
    if ranks[triangle]:
        for half in range(3 * triangle, 3 * triangle + 3):
            if half_edges[half, WALL] >= 0:
                rank = RANKS - 1
            elif not ranks[half_edges[half, TWIN] // 3]:
                rank = max(rank, ranks[triangle])
    if rank:
        later = links[rank, 1]
        links[item, 0], links[item, 1] = rank, later
        links[rank, 1] = links[later, 0] = item
    return rank


@compiled
def advance(
    points: Array,
    sizes: Array,
    half_edges: Array,
    home: Array,
    count: int,
    ranks: Array,
    links: Array,
    pending: Array,
    hints: Array,
    field_points: Array,
    field_sizes: Array,
    field_halves: Array,
) -> int:
    """Advance the front until it closes or `points` is full. Return the number of vertices.

    The front parts the accepted triangles from the rest. On one of its sides, a vertex is set
    where it makes the ideal triangle (George), unless one is near that place already. The area
    ahead is kept triangulated (Rebay), which shows what is near, and lets no two fronts overlap.
    The walls get their layer first. Then the front goes where most room is left, which keeps both
    the work for each vertex and the number of seams between fronts small.
    """
    for triangle in range(2 * count - 5):
        ranks[triangle] = _size_rank(points, sizes, half_edges, triangle)
    for triangle in range(2 * count - 5):
        _update_front(half_edges, ranks, links, triangle)
    top = RANKS - 1
    while top and count < len(points):
        if links[top, 1] == top:
            top -= 1
            continue
        triangle = links[top, 1] - RANKS
        base, least = -1, math.inf
        for half in range(3 * triangle, 3 * triangle + 3):
            walled = half_edges[half, WALL] >= 0
            if walled or not ranks[half_edges[half, TWIN] // 3]:
                length = norm_squared(
                    points[half_edges[half, START]] - points[half_edges[next_half(half), START]]
                )
                if (-1 / length if walled else length) < least:
                    base, least = half, -1 / length if walled else length
        container = -1
        if base >= 0:
            i, j = half_edges[base, START], half_edges[next_half(base), START]
            a, b, c = points[i], points[j], points[half_edges[previous_half(base), START]]
            length, size = math.sqrt(norm_squared(b - a)), (sizes[i] + sizes[j]) / 2
            # Heights are in units of the base. Beyond the circumcentre, nothing is known.
            max_height = ((a - c).conjugate() * (b - c)).real / (2 * orient2d(a, b, c))
            ahead = (a + b) / 2 + 1j * (b - a) * min(max_height, 0.866 * size / length)
            hint, target_size = wide(hints[i]), size
            if max_height > 0.3:
                hint = locate(field_points, field_halves, hint, ahead)
                if field_halves[hint, ZONE] >= 0:
                    u, v = field_halves[hint, START], field_halves[next_half(hint), START]
                    w = field_halves[previous_half(hint), START]
                    p, q, r = field_points[u], field_points[v], field_points[w]
                    target_size = field_sizes[u]
                    target_size += (field_sizes[v] - target_size) * orient2d(
                        r, p, ahead
                    ) / orient2d(p, q, r) + (field_sizes[w] - target_size) * orient2d(
                        p, q, ahead
                    ) / orient2d(p, q, r)
                leg = min(max((size + target_size) / (2 * length), 0.75), 1.5)
                point = (a + b) / 2 + 1j * (b - a) * min(max_height, math.sqrt(leg * leg - 0.25))
                container, nearest, _, cosine = _inspect_cavity(
                    points, half_edges, base, point, pending
                )
                if nearest < (_CROWDED * leg * length) ** 2 or cosine < _FLAT:
                    container = -1
                points[count], sizes[count], hints[count] = point, target_size, hint
        if container < 0:
            if base >= 0:
                ranks[triangle] = 0
            _update_front(half_edges, ranks, links, triangle)
            for half in range(3 * triangle, 3 * triangle + 3):
                top = max(top, _update_front(half_edges, ranks, links, half_edges[half, TWIN] // 3))
            continue
        insert(points, half_edges, home, container, count)
        for sweep in range(2):
            half = wide(home[count])
            while True:
                if sweep:
                    top = max(
                        top,
                        _update_front(
                            half_edges, ranks, links, half_edges[next_half(half), TWIN] // 3
                        ),
                    )
                    top = max(top, _update_front(half_edges, ranks, links, half // 3))
                else:
                    ranks[half // 3] = _size_rank(points, sizes, half_edges, half // 3)
                half = wide(half_edges[previous_half(half), TWIN])
                if half == home[count]:
                    break
        count += 1
    return count


@compiled
def refine_ruppert(
    points: Array,
    half_edges: Array,
    home: Array,
    count: int,
    angle: float,
    finest: float,
    doomed: Array,
    divisible: Array,
    yielding: Array,
    crowded: Array,
    pending: Array,
) -> int:
    """Make one pass of Ruppert's Delaunay refinement, and return the number of vertices.

    A triangle that is `doomed`, or has an angle under `angle`, gets a vertex at its circumcentre,
    or nearer to its shortest side if that is enough (Üngör). Where a wall is encroached, its chord
    is flagged as `crowded` instead, if it is `divisible`, or for a doomed triangle `yielding`.
    An angle between two walls is left as it is.
    """
    sine, reach = math.sin(angle) ** 2, 0.45 / math.tan(angle / 2)
    for triangle in range(2 * count - 5):
        base = 3 * triangle
        if half_edges[base, ZONE] < 0 or count == len(points):
            continue
        a, b = points[half_edges[base, START]], points[half_edges[base + 1, START]]
        c = points[half_edges[base + 2, START]]
        if norm_squared(b - c) < min(norm_squared(a - b), norm_squared(c - a)):
            base, a, b, c = base + 1, b, c, a
        elif norm_squared(c - a) < norm_squared(a - b):
            base, a, b, c = base + 2, c, a, b
        double_area = orient2d(a, b, c)
        height = ((a - c).conjugate() * (b - c)).real / (2 * double_area)
        if not doomed[triangle]:
            if (
                double_area * double_area >= sine * norm_squared(b - c) * norm_squared(c - a)
                or min(half_edges[next_half(base), WALL], half_edges[previous_half(base), WALL])
                >= 0
                or norm_squared(a - b) < finest * finest
            ):
                continue
            height = min(height, reach)
        forced, doomed[triangle] = doomed[triangle], False
        point = (a + b) / 2 + 1j * (b - a) * height
        container, nearest, wall, cosine = _inspect_cavity(points, half_edges, base, point, pending)
        chord = half_edges[max(wall, 0), WALL] // 2
        if cosine < -0.05 and (yielding[chord] if forced else divisible[chord]):
            crowded[chord] = True
        elif (
            container >= 0
            and cosine > -0.6
            and nearest > (0.2 if forced else 0.8) * norm_squared(a - b)
        ):
            points[count] = point
            insert(points, half_edges, home, container, count)
            half = wide(home[count])
            while True:
                doomed[half // 3] = False
                half = wide(half_edges[previous_half(half), TWIN])
                if half == home[count]:
                    break
            count += 1
    return count
