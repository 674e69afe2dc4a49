"""Kernels that keep a constrained Delaunay triangulation, by swapping diagonals (Lawson).

Triangle t is the rows 3t, 3t + 1 and 3t + 2 of `halves`: its three half-sides, anticlockwise. All
lies within one huge triangle, so n vertices make 2n - 5 triangles. `home` holds, for each vertex, a
half-side that starts there. A wall is a side that lies on a curve, and is never swapped.
"""

from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.jit import compiled

START = 0  # the vertex at which it starts
TWIN = 1  # the same side in the other triangle, or -1
WALL = 2  # twice the chord, plus 1 if it runs against the chord; or -1
ZONE = 3  # of its triangle; negative outside the domain

# Indices are stored in 32 bits. Widening them as they are read leaves each kernel one signature.
wide: Any = np.int64


@compiled
def after(half: int) -> int:
    return half - 2 if half % 3 == 2 else half + 1


@compiled
def before(half: int) -> int:
    return half + 2 if half % 3 == 0 else half - 1


@compiled
def area(a: complex, b: complex, c: complex) -> float:
    """Twice the signed area. Exchanging a and b changes the sign and no other bit."""
    return (a.real - c.real) * (b.imag - c.imag) - (a.imag - c.imag) * (b.real - c.real)


@compiled
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@compiled
def in_circle(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Whether d is inside the circle through a, b and c, beyond doubt from rounding."""
    turn = (a - c).conjugate() * (b - c) * (b - d).conjugate() * (a - d)
    return turn.imag < -1e-14 * abs(turn.real)


@compiled
def _take_over(halves: Array, half: int, source: int) -> None:
    twin = halves[source, TWIN]
    halves[half, TWIN], halves[half, WALL] = twin, halves[source, WALL]
    if twin >= 0:
        halves[twin, TWIN] = half


@compiled
def flip(halves: Array, home: Array, half: int) -> None:
    """From (a, b, c) and (b, a, d), where `half` is a-b, make (d, b, c) and (c, a, d)."""
    twin = wide(halves[half, TWIN])
    ca, db = before(half), before(twin)
    a, b, c, d = halves[half, START], halves[twin, START], halves[ca, START], halves[db, START]
    halves[half, START], halves[twin, START] = d, c
    _take_over(halves, half, db)
    _take_over(halves, twin, ca)
    halves[ca, TWIN], halves[db, TWIN] = db, ca
    halves[ca, WALL] = halves[db, WALL] = -1
    home[a], home[b], home[c], home[d] = after(twin), after(half), twin, half


@compiled
def _should_flip(points: Array, halves: Array, half: int) -> bool:
    twin = wide(halves[half, TWIN])
    if twin < 0 or halves[half, WALL] >= 0:
        return False
    a, b = points[halves[half, START]], points[halves[twin, START]]
    c, d = points[halves[before(half), START]], points[halves[before(twin), START]]
    return in_circle(a, b, c, d) and area(d, b, c) > 0 and area(c, a, d) > 0


@compiled
def locate(points: Array, halves: Array, half: int, point: complex) -> int:
    """A half-side of the triangle that holds the point. The walk wavers, or it could circle."""
    chance = half
    for _ in range(10 * len(halves)):  # rounding could trap it among slivers, next to the point
        chance = (chance * 1103515245 + 12345) & 0x7FFFFFFF
        half += (chance >> 16) % 3 - half % 3
        for _ in range(3):
            onward = after(half)
            if area(points[halves[half, START]], points[halves[onward, START]], point) < 0:
                break
            half = onward
        else:
            return half
        half = wide(halves[half, TWIN])
    return half


@compiled
def insert(points: Array, halves: Array, home: Array, half: int, vertex: int) -> None:
    """Join the newest vertex to the triangle that holds it, and swap the sides around it."""
    bc, ca = after(half), before(half)
    a, b, c = halves[half, START], halves[bc, START], halves[ca, START]
    one, other = 6 * vertex - 15, 6 * vertex - 12
    for new in range(one, one + 6):
        halves[new, WALL], halves[new, ZONE] = -1, halves[half, ZONE]
    halves[one, START], halves[one + 1, START], halves[one + 2, START] = b, c, vertex
    halves[other, START], halves[other + 1, START], halves[other + 2, START] = c, a, vertex
    _take_over(halves, one, bc)
    _take_over(halves, other, ca)
    halves[ca, START] = vertex
    halves[bc, WALL] = halves[ca, WALL] = -1
    halves[bc, TWIN], halves[one + 2, TWIN] = one + 2, bc
    halves[one + 1, TWIN], halves[other + 2, TWIN] = other + 2, one + 1
    halves[other + 1, TWIN], halves[ca, TWIN] = ca, other + 1
    home[c], home[vertex] = other, ca
    while True:
        if _should_flip(points, halves, half):
            twin = wide(halves[half, TWIN])
            flip(halves, home, half)
            half = after(twin)
        elif halves[after(half), START] == a:
            return
        else:
            half = after(wide(halves[after(half), TWIN]))


@compiled
def insert_all(points: Array, halves: Array, home: Array, first: int, last: int) -> None:
    for vertex in range(first, last):
        half = locate(points, halves, wide(home[vertex - 1]), points[vertex])
        insert(points, halves, home, half, vertex)


@compiled
def locate_all(points: Array, halves: Array, sought: Array, found: Array) -> None:
    half = wide(0)
    for k in range(len(sought)):
        half = locate(points, halves, half, sought[k])
        found[k] = half


@compiled
def swap_all(points: Array, halves: Array, home: Array) -> int:
    """One pass towards Delaunay's triangulation, which has the greatest least angle."""
    swaps = 0
    for half in range(len(halves)):
        if halves[half, TWIN] > half and _should_flip(points, halves, half):
            flip(halves, home, half)
            swaps += 1
    return swaps


@compiled
def _side(halves: Array, home: Array, a: int, b: int) -> int:
    """The half-side from a to b, or -1."""
    hub = max(a, b)  # the triangles around the three outermost vertices make no full ring
    half: int = wide(home[hub])
    while halves[after(half), START] != min(a, b):
        half = wide(halves[before(half), TWIN])
        if half == home[hub]:
            return -1
    if hub != a:
        half = wide(halves[half, TWIN])
    return half


@compiled
def build_walls(
    points: Array, halves: Array, home: Array, ends: Array, first: int, queue: Array
) -> int:
    """Make each chord from `first` on a side, by swapping those that cross it (Sloan).

    Gives -1, or a chord that crosses another or runs through a vertex.
    """
    for chord in range(first, len(ends)):
        a, b = ends[chord, 0], ends[chord, 1]
        p, q = points[a], points[b]
        if p == q:
            return chord
        if _side(halves, home, a, b) < 0:
            half = wide(home[a])
            while not (
                area(q, points[halves[after(half), START]], p) <= 0
                and area(q, points[halves[before(half), START]], p) > 0
            ):
                half = wide(halves[before(half), TWIN])
                if half == home[a]:
                    return chord
            half, head, tail = after(half), 0, 0
            while True:
                queue[tail, 0], queue[tail, 1] = halves[half, START], halves[after(half), START]
                tail += 1
                if halves[half, WALL] >= 0 or area(q, points[halves[half, START]], p) == 0:
                    return chord
                half = wide(halves[half, TWIN])
                apex = halves[before(half), START]
                if apex == b:
                    break
                half = after(half) if area(q, points[apex], p) > 0 else before(half)
            idle, most = 0, 100 + 10 * tail * tail
            while head < tail:
                c, d = queue[head % len(queue), 0], queue[head % len(queue), 1]
                head += 1
                half = _side(halves, home, c, d)
                e = wide(halves[before(half), START])
                f = wide(halves[before(wide(halves[half, TWIN])), START])
                least = 1e-13 * squared(points[e] - points[f])
                idle += 1
                if (
                    min(
                        area(points[f], points[d], points[e]), area(points[e], points[c], points[f])
                    )
                    > least
                ):
                    flip(halves, home, half)
                    c, d, idle = e, f, 0
                if idle > tail - head + 1 or head > most:
                    return chord
                if area(q, points[c], p) * area(q, points[d], p) < 0:
                    queue[tail % len(queue), 0], queue[tail % len(queue), 1] = c, d
                    tail += 1
        half = _side(halves, home, a, b)
        if half < 0:
            return chord
        halves[half, WALL], halves[halves[half, TWIN], WALL] = 2 * chord, 2 * chord + 1
    return -1


@compiled
def flood(halves: Array, faces: Array, pending: Array) -> int:
    """Number the areas that walls enclose, by triangle, in `faces`, which starts as -1."""
    count = 0
    for seed in range(len(faces)):
        if faces[seed] < 0:
            faces[seed], pending[0], top = count, seed, 1
            while top:
                top -= 1
                triangle = pending[top]
                for half in range(3 * triangle, 3 * triangle + 3):
                    twin = halves[half, TWIN]
                    if twin >= 0 and halves[half, WALL] < 0 and faces[twin // 3] < 0:
                        faces[twin // 3], pending[top] = count, twin // 3
                        top += 1
            count += 1
    return count
