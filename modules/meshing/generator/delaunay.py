"""Kernels that keep a constrained Delaunay triangulation, by edge flips (Lawson).

Triangle t is the rows 3t, 3t + 1 and 3t + 2 of `half_edges`, anticlockwise. All lies within one
huge super-triangle, so n vertices make 2n - 5 triangles. `home` holds, for each vertex, a half-edge
that starts there. A wall is a constrained edge: it lies on a curve, and is never flipped.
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
def next_half(half: int) -> int:
    """Return the next half-edge of the same triangle."""
    return half - 2 if half % 3 == 2 else half + 1


@compiled
def previous_half(half: int) -> int:
    """Return the previous half-edge of the same triangle."""
    return half + 2 if half % 3 == 0 else half - 1


@compiled
def orient2d(a: complex, b: complex, c: complex) -> float:
    """Compute twice the signed area. Exchanging a and b changes the sign and no other bit."""
    return (a.real - c.real) * (b.imag - c.imag) - (a.imag - c.imag) * (b.real - c.real)


@compiled
def norm_squared(z: complex) -> float:
    """Compute the squared length of a vector."""
    return z.real * z.real + z.imag * z.imag


@compiled
def in_circle(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Test whether d is inside the circle through a, b and c, beyond doubt from rounding."""
    turn = (a - c).conjugate() * (b - c) * (b - d).conjugate() * (a - d)
    return turn.imag < -1e-14 * abs(turn.real)


@compiled
def _take_over(half_edges: Array, half: int, source: int) -> None:
    """Give a half-edge the twin and the wall of `source`."""
    twin = half_edges[source, TWIN]
    half_edges[half, TWIN], half_edges[half, WALL] = twin, half_edges[source, WALL]
    if twin >= 0:
        half_edges[twin, TWIN] = half


@compiled
def flip(half_edges: Array, home: Array, half: int) -> None:
    """Flip the edge `half`, a-b: from (a, b, c) and (b, a, d), make (d, b, c) and (c, a, d)."""
    twin = wide(half_edges[half, TWIN])
    ca, db = previous_half(half), previous_half(twin)
    a, b, c, d = (
        half_edges[half, START],
        half_edges[twin, START],
        half_edges[ca, START],
        half_edges[db, START],
    )
    half_edges[half, START], half_edges[twin, START] = d, c
    _take_over(half_edges, half, db)
    _take_over(half_edges, twin, ca)
    half_edges[ca, TWIN], half_edges[db, TWIN] = db, ca
    half_edges[ca, WALL] = half_edges[db, WALL] = -1
    home[a], home[b], home[c], home[d] = next_half(twin), next_half(half), twin, half


@compiled
def _should_flip(points: Array, half_edges: Array, half: int) -> bool:
    """Test whether an edge is unconstrained, fails the Delaunay criterion, and can be flipped."""
    twin = wide(half_edges[half, TWIN])
    if twin < 0 or half_edges[half, WALL] >= 0:
        return False
    a, b = points[half_edges[half, START]], points[half_edges[twin, START]]
    c, d = (
        points[half_edges[previous_half(half), START]],
        points[half_edges[previous_half(twin), START]],
    )
    return in_circle(a, b, c, d) and orient2d(d, b, c) > 0 and orient2d(c, a, d) > 0


@compiled
def locate(points: Array, half_edges: Array, half: int, point: complex) -> int:
    """Walk from `half` to the triangle that holds a point, and return one of its half-edges.

    The walk is stochastic, or it could circle.
    """
    random_state = half
    for _ in range(10 * len(half_edges)):  # rounding could trap it among slivers, next to the point
        random_state = (random_state * 1103515245 + 12345) & 0x7FFFFFFF
        half += (random_state >> 16) % 3 - half % 3
        for _ in range(3):
            onward = next_half(half)
            if (
                orient2d(points[half_edges[half, START]], points[half_edges[onward, START]], point)
                < 0
            ):
                break
            half = onward
        else:
            return half
        half = wide(half_edges[half, TWIN])
    return half


@compiled
def insert(points: Array, half_edges: Array, home: Array, half: int, vertex: int) -> None:
    """Join the newest vertex to the triangle that holds it, and flip the edges around it."""
    bc, ca = next_half(half), previous_half(half)
    a, b, c = half_edges[half, START], half_edges[bc, START], half_edges[ca, START]
    one, other = 6 * vertex - 15, 6 * vertex - 12
    for new in range(one, one + 6):
        half_edges[new, WALL], half_edges[new, ZONE] = -1, half_edges[half, ZONE]
    half_edges[one, START], half_edges[one + 1, START], half_edges[one + 2, START] = b, c, vertex
    half_edges[other, START], half_edges[other + 1, START], half_edges[other + 2, START] = (
        c,
        a,
        vertex,
    )
    _take_over(half_edges, one, bc)
    _take_over(half_edges, other, ca)
    half_edges[ca, START] = vertex
    half_edges[bc, WALL] = half_edges[ca, WALL] = -1
    half_edges[bc, TWIN], half_edges[one + 2, TWIN] = one + 2, bc
    half_edges[one + 1, TWIN], half_edges[other + 2, TWIN] = other + 2, one + 1
    half_edges[other + 1, TWIN], half_edges[ca, TWIN] = ca, other + 1
    home[c], home[vertex] = other, ca
    while True:
        if _should_flip(points, half_edges, half):
            twin = wide(half_edges[half, TWIN])
            flip(half_edges, home, half)
            half = next_half(twin)
        elif half_edges[next_half(half), START] == a:
            return
        else:
            half = next_half(wide(half_edges[next_half(half), TWIN]))


@compiled
def insert_all(points: Array, half_edges: Array, home: Array, first: int, last: int) -> None:
    """Locate and insert the vertices from `first` up to, but not including, `last`."""
    for vertex in range(first, last):
        half = locate(points, half_edges, wide(home[vertex - 1]), points[vertex])
        insert(points, half_edges, home, half, vertex)


@compiled
def locate_all(points: Array, half_edges: Array, sought: Array, containers: Array) -> None:
    """Fill `containers` with a half-edge of the triangle that holds each point sought."""
    half = wide(0)
    for k in range(len(sought)):
        half = locate(points, half_edges, half, sought[k])
        containers[k] = half


@compiled
def flip_all(points: Array, half_edges: Array, home: Array) -> int:
    """Make one pass of flips towards the Delaunay triangulation, and return their number.

    That triangulation has the greatest least angle.
    """
    flips = 0
    for half in range(len(half_edges)):
        if half_edges[half, TWIN] > half and _should_flip(points, half_edges, half):
            flip(half_edges, home, half)
            flips += 1
    return flips


@compiled
def _find_half_edge(half_edges: Array, home: Array, a: int, b: int) -> int:
    """Return the half-edge from a to b, or -1."""
    hub = max(a, b)  # the triangles around the three outermost vertices make no full ring
    half: int = wide(home[hub])
    while half_edges[next_half(half), START] != min(a, b):
        half = wide(half_edges[previous_half(half), TWIN])
        if half == home[hub]:
            return -1
    if hub != a:
        half = wide(half_edges[half, TWIN])
    return half


@compiled
def recover_edges(
    points: Array, half_edges: Array, home: Array, ends: Array, first: int, queue: Array
) -> int:
    """Recover each chord from `first` on as an edge, by flipping those that cross it (Sloan).

    Returns -1, or a chord that crosses another or runs through a vertex.
    """
    for chord in range(first, len(ends)):
        a, b = ends[chord, 0], ends[chord, 1]
        p, q = points[a], points[b]
        if p == q:
            return chord
        if _find_half_edge(half_edges, home, a, b) < 0:
            half = wide(home[a])
            while not (
                orient2d(q, points[half_edges[next_half(half), START]], p) <= 0
                and orient2d(q, points[half_edges[previous_half(half), START]], p) > 0
            ):
                half = wide(half_edges[previous_half(half), TWIN])
                if half == home[a]:
                    return chord
            half, head, tail = next_half(half), 0, 0
            while True:
                queue[tail, 0], queue[tail, 1] = (
                    half_edges[half, START],
                    half_edges[next_half(half), START],
                )
                tail += 1
                if (
                    half_edges[half, WALL] >= 0
                    or orient2d(q, points[half_edges[half, START]], p) == 0
                ):
                    return chord
                half = wide(half_edges[half, TWIN])
                apex = half_edges[previous_half(half), START]
                if apex == b:
                    break
                half = next_half(half) if orient2d(q, points[apex], p) > 0 else previous_half(half)
            idle, max_steps = 0, 100 + 10 * tail * tail
            while head < tail:
                c, d = queue[head % len(queue), 0], queue[head % len(queue), 1]
                head += 1
                half = _find_half_edge(half_edges, home, c, d)
                e = wide(half_edges[previous_half(half), START])
                f = wide(half_edges[previous_half(wide(half_edges[half, TWIN])), START])
                least = 1e-13 * norm_squared(points[e] - points[f])
                idle += 1
                if (
                    min(
                        orient2d(points[f], points[d], points[e]),
                        orient2d(points[e], points[c], points[f]),
                    )
                    > least
                ):
                    flip(half_edges, home, half)
                    c, d, idle = e, f, 0
                if idle > tail - head + 1 or head > max_steps:
                    return chord
                if orient2d(q, points[c], p) * orient2d(q, points[d], p) < 0:
                    queue[tail % len(queue), 0], queue[tail % len(queue), 1] = c, d
                    tail += 1
        half = _find_half_edge(half_edges, home, a, b)
        if half < 0:
            return chord
        half_edges[half, WALL], half_edges[half_edges[half, TWIN], WALL] = 2 * chord, 2 * chord + 1
    return -1


@compiled
def flood_fill(half_edges: Array, faces: Array, pending: Array) -> int:
    """Number the areas that walls enclose by a flood fill, and return how many there are.

    `faces` starts as -1, and receives the number of each triangle's area.
    """
    count = 0
    for seed in range(len(faces)):
        if faces[seed] < 0:
            faces[seed], pending[0], top = count, seed, 1
            while top:
                top -= 1
                triangle = pending[top]
                for half in range(3 * triangle, 3 * triangle + 3):
                    twin = half_edges[half, TWIN]
                    if twin >= 0 and half_edges[half, WALL] < 0 and faces[twin // 3] < 0:
                        faces[twin // 3], pending[top] = count, twin // 3
                        top += 1
            count += 1
    return count
