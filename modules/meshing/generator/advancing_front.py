"""Kernels that add vertices: the advancing front, and the mending of thin triangles."""

import math

from mefisto.interfaces.container.record import Array
from mefisto.modules.meshing.generator.delaunay import (
    START,
    TWIN,
    WALL,
    ZONE,
    after,
    area,
    before,
    in_circle,
    insert,
    locate,
    squared,
    wide,
)
from mefisto.modules.runtime.jit import compiled

RANKS = 40  # the front's triangles wait in this many lists, by size
_ACCEPTED = 0.75  # a triangle's circumradius over the size; it is 0.58 if equilateral
_CROWDED = 0.7  # the distance to the nearest vertex over the size
_FLAT = -0.5  # the cosine of the widest angle under which a new vertex may see a wall


@compiled
def _survey(
    points: Array, halves: Array, half: int, point: complex, pending: Array
) -> tuple[int, float, int, float]:
    """Look over the triangles that a point would replace, from one whose circle holds it.

    Gives a half-side of the one that holds it (-1 if a wall hides it), the squared distance to the
    nearest vertex, the wall that it sees under the widest angle, and that angle's cosine.
    """
    holder, nearest, wall, cosine = -1, math.inf, -1, 1.0
    pending[0], top, fresh = half, 1, True
    for _ in range(len(pending) - 3):
        top -= 1
        half, inside = pending[top], True
        for k in range(3):
            onward, twin = after(half), wide(halves[half, TWIN])
            a, b = points[halves[half, START]], points[halves[onward, START]]
            nearest = min(nearest, squared(a - point))
            ahead = area(a, b, point)
            inside = inside and ahead >= 0
            if halves[half, WALL] >= 0:
                turn = (a - point).conjugate() * (b - point)
                seen = turn.real / math.sqrt(squared(turn)) if ahead > 0 else -2.0
                if seen < cosine:
                    wall, cosine = half, seen
            elif (k or fresh) and in_circle(b, a, points[halves[before(twin), START]], point):
                pending[top] = twin
                top += 1
            half = onward
        fresh = False
        if inside:
            holder = half
        if not top:
            break
    return holder, nearest, wall, cosine


@compiled
def _rank(points: Array, sizes: Array, halves: Array, triangle: int) -> int:
    """0 if the triangle is small enough to be accepted, and more the larger it is."""
    half = 3 * triangle
    if halves[half, ZONE] < 0:
        return 0
    i, j, k = halves[half, START], halves[half + 1, START], halves[half + 2, START]
    a, b, c = points[i], points[j], points[k]
    bound = 2 * area(a, b, c) * _ACCEPTED * (sizes[i] + sizes[j] + sizes[k]) / 3
    excess = squared(a - b) * squared(b - c) * squared(c - a) / (bound * bound)
    return min(int(1 + math.log2(min(excess, 1e30))), RANKS - 2) if excess > 1 else 0


@compiled
def _enlist(halves: Array, ranks: Array, links: Array, triangle: int) -> int:
    """Put a triangle in the list of its rank if it is just ahead of the front, else in none.

    The lists are rings through `links`, whose first rows are their heads. Gives the list, or 0.
    """
    item = triangle + RANKS
    earlier, later = links[item, 0], links[item, 1]
    if earlier >= 0:
        links[earlier, 1], links[later, 0], links[item, 0] = later, earlier, -1
    rank = 0
    if ranks[triangle]:
        for half in range(3 * triangle, 3 * triangle + 3):
            if halves[half, WALL] >= 0:
                rank = RANKS - 1
            elif not ranks[halves[half, TWIN] // 3]:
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
    halves: Array,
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
    """Advance the front until it closes or `points` is full. Gives the number of vertices.

    The front parts the accepted triangles from the rest. On one of its sides, a vertex is set
    where it makes the ideal triangle (George), unless one is near that place already. The area
    ahead is kept triangulated (Rebay), which shows what is near, and lets no two fronts overlap.
    The walls get their layer first. Then the front goes where most room is left, which keeps both
    the work for each vertex and the number of seams between fronts small.
    """
    for triangle in range(2 * count - 5):
        ranks[triangle] = _rank(points, sizes, halves, triangle)
    for triangle in range(2 * count - 5):
        _enlist(halves, ranks, links, triangle)
    top = RANKS - 1
    while top and count < len(points):
        if links[top, 1] == top:
            top -= 1
            continue
        triangle = links[top, 1] - RANKS
        base, least = -1, math.inf
        for half in range(3 * triangle, 3 * triangle + 3):
            walled = halves[half, WALL] >= 0
            if walled or not ranks[halves[half, TWIN] // 3]:
                length = squared(points[halves[half, START]] - points[halves[after(half), START]])
                if (-1 / length if walled else length) < least:
                    base, least = half, -1 / length if walled else length
        holder = -1
        if base >= 0:
            i, j = halves[base, START], halves[after(base), START]
            a, b, c = points[i], points[j], points[halves[before(base), START]]
            length, size = math.sqrt(squared(b - a)), (sizes[i] + sizes[j]) / 2
            # Heights are in units of the base. Beyond the circumcentre, nothing is known.
            room = ((a - c).conjugate() * (b - c)).real / (2 * area(a, b, c))
            ahead = (a + b) / 2 + 1j * (b - a) * min(room, 0.866 * size / length)
            hint, wanted = wide(hints[i]), size
            if room > 0.3:
                hint = locate(field_points, field_halves, hint, ahead)
                if field_halves[hint, ZONE] >= 0:
                    u, v = field_halves[hint, START], field_halves[after(hint), START]
                    w = field_halves[before(hint), START]
                    p, q, r = field_points[u], field_points[v], field_points[w]
                    wanted = field_sizes[u]
                    wanted += (field_sizes[v] - wanted) * area(r, p, ahead) / area(p, q, r) + (
                        field_sizes[w] - wanted
                    ) * area(p, q, ahead) / area(p, q, r)
                leg = min(max((size + wanted) / (2 * length), 0.75), 1.5)
                point = (a + b) / 2 + 1j * (b - a) * min(room, math.sqrt(leg * leg - 0.25))
                holder, nearest, _, cosine = _survey(points, halves, base, point, pending)
                if nearest < (_CROWDED * leg * length) ** 2 or cosine < _FLAT:
                    holder = -1
                points[count], sizes[count], hints[count] = point, wanted, hint
        if holder < 0:
            if base >= 0:
                ranks[triangle] = 0
            _enlist(halves, ranks, links, triangle)
            for half in range(3 * triangle, 3 * triangle + 3):
                top = max(top, _enlist(halves, ranks, links, halves[half, TWIN] // 3))
            continue
        insert(points, halves, home, holder, count)
        for sweep in range(2):
            half = wide(home[count])
            while True:
                if sweep:
                    top = max(top, _enlist(halves, ranks, links, halves[after(half), TWIN] // 3))
                    top = max(top, _enlist(halves, ranks, links, half // 3))
                else:
                    ranks[half // 3] = _rank(points, sizes, halves, half // 3)
                half = wide(halves[before(half), TWIN])
                if half == home[count]:
                    break
        count += 1
    return count


@compiled
def mend(
    points: Array,
    halves: Array,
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
    """One pass of Ruppert's refinement. Gives the number of vertices.

    A triangle that is `doomed`, or has an angle under `angle`, gets a vertex at its circumcentre,
    or nearer to its shortest side if that is enough (Üngör). Where a wall is in the way, its chord
    is flagged as `crowded` instead, if it is `divisible`, or for a doomed triangle `yielding`.
    An angle between two walls is left as it is.
    """
    sine, reach = math.sin(angle) ** 2, 0.45 / math.tan(angle / 2)
    for triangle in range(2 * count - 5):
        base = 3 * triangle
        if halves[base, ZONE] < 0 or count == len(points):
            continue
        a, b = points[halves[base, START]], points[halves[base + 1, START]]
        c = points[halves[base + 2, START]]
        if squared(b - c) < min(squared(a - b), squared(c - a)):
            base, a, b, c = base + 1, b, c, a
        elif squared(c - a) < squared(a - b):
            base, a, b, c = base + 2, c, a, b
        twice = area(a, b, c)
        height = ((a - c).conjugate() * (b - c)).real / (2 * twice)
        if not doomed[triangle]:
            if (
                twice * twice >= sine * squared(b - c) * squared(c - a)
                or min(halves[after(base), WALL], halves[before(base), WALL]) >= 0
                or squared(a - b) < finest * finest
            ):
                continue
            height = min(height, reach)
        forced, doomed[triangle] = doomed[triangle], False
        point = (a + b) / 2 + 1j * (b - a) * height
        holder, nearest, wall, cosine = _survey(points, halves, base, point, pending)
        chord = halves[max(wall, 0), WALL] // 2
        if cosine < -0.05 and (yielding[chord] if forced else divisible[chord]):
            crowded[chord] = True
        elif holder >= 0 and cosine > -0.6 and nearest > (0.2 if forced else 0.8) * squared(a - b):
            points[count] = point
            insert(points, halves, home, holder, count)
            half = wide(home[count])
            while True:
                doomed[half // 3] = False
                half = wide(halves[before(half), TWIN])
                if half == home[count]:
                    break
            count += 1
    return count
