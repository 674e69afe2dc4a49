"""Eliminate the first equations of a symmetric front, real or complex, that is stored in tiles.

The rows come in bands of four. A band holds its columns one after another, up to its own diagonal
tile of 4 × 4, and each column is one quad. This is the order in which a matrix product wants its
operands. BLAS would copy them into it at every call, which on most fronts takes longer than the
product. Rows of zeros fill the last band of the pivots, and the last of the boundary.
"""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import folded, quads, spread, strips, zero_like
from mefisto.modules.solvers.protocol import NOISE, SHIFT

CACHED = 6000  # quads: the bands that are worked on together stay in the second cache


@compiled
def row_start(row: int) -> int:
    """Return where a row begins in tiled storage. Entry (row, column) is 4 × column further on."""
    band = row >> 2
    return 8 * band * (band + 1) + (row & 3)


@compiled
def eliminate_tiled(
    front: Array,
    pivots: int,
    boundary: int,
    scale: Array,
    hollow: Array,
    signs: Array,
    signed: bool,
    spare: Array,
    update: Array,
    strip: Array,
) -> int:
    """Eliminate a front's pivots as L S Lᵀ: Cholesky's L Lᵀ, unless one is negative and `signed`.

    L takes the place of the pivots' columns, with its diagonal inverted. The Schur complement on
    the boundary goes to `update`, in tiles too. Each tile is finished in one visit, from the
    finished columns to its left. Returns how many pivots were replaced, as the protocol says.
    """
    pivot_bands = (pivots + 3) >> 2
    bands, together = pivot_bands + ((boundary + 3) >> 2), 3 * max(CACHED // (3 * pivots), 2)
    perturbed = negative = 0
    for first in range(0, bands, together):
        last = min(first + together, bands)
        for j in range(last):
            depth, across, begin = min(4 * j, pivots), at(front, 8 * j * (j + 1)), max(first, j)
            tile = at(across, 16 * j)
            if negative:
                for k in range(depth):
                    quads(spare, 0)[k] = quads(across, 0)[k] * signs[k]
                quads(spare, 0)[depth] = 0
                across = spare
            if j >= pivot_bands:
                _subtract(front, begin, last, j, across, depth, update, pivot_bands, strip)
                continue
            if depth:
                _subtract(
                    front, begin, last, j, across, depth, front, pivot_bands - pivot_bands, strip
                )
            count, sign = min(pivots - depth, 4), at(signs, depth)
            if begin == j:
                sizes, empty = at(scale, depth), at(hollow, depth)
                perturbed += _factorise_tile(tile, count, sizes, empty, sign, signed)
                for k in range(count):
                    negative += sign[k] < 0
            _divide(front, max(begin, j + 1), last, j, tile, count, sign)
    return perturbed


@compiled
def _subtract(
    front: Array,
    band: int,
    last: int,
    j: int,
    across: Array,
    depth: int,
    into: Array,
    shift: int,
    strip: Array,
) -> None:
    """Take the product with the band `across` from the tiles of some bands in tile column j.

    They go `into` a matrix that lacks the first `shift` bands. Three tiles at a time fill twelve
    of the sixteen registers, and keep the multipliers busy. Sums start from zero, to round less.
    A `strip` of two quads takes two columns at a step; a last one that is no pivot's holds zeros.
    """
    zero, step = zero_like(strip), len(strip)
    steps, times = (depth + step - 1) >> (step - 1), strips(strip, across, 0)
    while band < last:
        start, to = 8 * band * (band + 1), band - shift
        a, p = strips(strip, front, start), quads(front, start + 16 * j)
        out = quads(into, 8 * to * (to + 1) + 16 * (j - shift))
        p0 = p1 = p2 = p3 = zero
        if band + 3 <= last:
            b = strips(strip, front, start + 16 * band + 16)
            c = strips(strip, front, start + 32 * band + 48)
            q0 = q1 = q2 = q3 = r0 = r1 = r2 = r3 = zero
            for k in range(steps):
                x, y, z, factors = a[k], b[k], c[k], at(times, k)
                t = spread(factors, 0)
                p0, q0, r0 = p0 - x * t, q0 - y * t, r0 - z * t
                t = spread(factors, 1)
                p1, q1, r1 = p1 - x * t, q1 - y * t, r1 - z * t
                t = spread(factors, 2)
                p2, q2, r2 = p2 - x * t, q2 - y * t, r2 - z * t
                t = spread(factors, 3)
                p3, q3, r3 = p3 - x * t, q3 - y * t, r3 - z * t
            _add_tile(at(p, 4 * band + 4), q0, q1, q2, q3, at(out, 4 * to + 4))
            _add_tile(at(p, 8 * band + 12), r0, r1, r2, r3, at(out, 8 * to + 12))
            band += 3
        else:
            for k in range(steps):
                x, factors = a[k], at(times, k)
                p0, p1 = p0 - x * spread(factors, 0), p1 - x * spread(factors, 1)
                p2, p3 = p2 - x * spread(factors, 2), p3 - x * spread(factors, 3)
            band += 1
        _add_tile(p, p0, p1, p2, p3, out)


@compiled
def _add_tile(old: Array, a: Array, b: Array, c: Array, d: Array, new: Array) -> None:
    """Write into `new` the tile `old` plus four columns of sums, each folded to a quad."""
    new[0], new[1] = old[0] + folded(a), old[1] + folded(b)
    new[2], new[3] = old[2] + folded(c), old[3] + folded(d)


@compiled
def _factorise_tile(
    tile: Array, count: int, scale: Array, hollow: Array, signs: Array, signed: bool
) -> int:
    """Factorise the first `count` columns of a diagonal tile, and count the replaced pivots."""
    perturbed, columns = 0, quads(tile, 0)
    for j in range(count):
        for k in range(j):
            columns[j] -= columns[k] * (tile[4 * k + j] * signs[k])
        pivot, unit = tile[5 * j], scale[j] * scale[j]
        if not abs(pivot) * unit >= (SHIFT if hollow[j] else NOISE):
            pivot = (-SHIFT if hollow[j] else SHIFT) / unit
            perturbed += 1
        if signed and pivot.real < 0:
            signs[j] = -1
        inverse = 1 / np.sqrt(pivot * signs[j])
        for i in range(j):
            tile[4 * j + i] = 0
        columns[j] *= inverse * signs[j]
        tile[5 * j] = inverse
    return perturbed


@compiled
def _divide(
    front: Array, first: int, last: int, j: int, tile: Array, count: int, signs: Array
) -> None:
    """Solve for the tiles of some bands, below the factorised `tile` of column j."""
    s0, s1, s2, s3 = signs[0], signs[min(1, count - 1)], signs[min(2, count - 1)], signs[count - 1]
    for band in range(first, last):
        p = quads(front, 8 * band * (band + 1) + 16 * j)
        p0 = p[0] * tile[0]
        p1 = (p[1] - p0 * tile[1]) * tile[5]
        p2 = (p[2] - p0 * tile[2] - p1 * tile[6]) * tile[10]
        p3 = (p[3] - p0 * tile[3] - p1 * tile[7] - p2 * tile[11]) * tile[15]
        p[0], p[1], p[2], p[3] = p0 * s0, p1 * s1, p2 * s2, p3 * s3
