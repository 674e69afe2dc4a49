"""Eliminate the first `pivots` equations of a dense front, real or complex.

No pivot is put off to a later front, so the plan holds whatever the numbers. One that is too small
is replaced, as the protocol says. Each function returns how many were.
"""

import numpy as np

from mefisto.interfaces.record import Array
from mefisto.modules.compiling import compiled, compiled_loosely
from mefisto.modules.methods.blas import (
    LEFT,
    LOWER,
    PLAIN,
    TRANSPOSED,
    UNIT,
    at,
    gemm,
    syrk,
    trsm,
)
from mefisto.modules.methods.protocol import NOISE, SHIFT

STRIP = 4  # the columns that are eliminated without BLAS
PANEL = 32


@compiled
def _update(front: Array, size: int, begin: int, end: int, stop: int, signs: Array) -> None:
    """Take L S Lᵀ, over the columns from `begin` to `end`, from those from `end` to `stop`."""
    width, target = stop - end, at(front, end * size + end)
    while begin < end and width > 0:
        run = 1
        while begin + run < end and signs[begin + run] == signs[begin]:
            run += 1
        source, sign = at(front, begin * size + end), -1.0 * signs[begin]
        done = width if width > 32 else 0  # a small triangle is cheaper as a square
        if done:
            syrk(LOWER, PLAIN, width, run, sign, source, size, 1.0, target, size)
        if size - end > done:
            gemm(
                PLAIN, TRANSPOSED, size - end - done, width, run, sign, at(source, done), size,
                source, size, 1.0, at(target, done), size,
            )  # fmt: skip
        begin += run


@compiled_loosely
def eliminate_symmetric(
    front: Array, size: int, pivots: int, scale: Array, hollow: Array, signs: Array, signed: bool
) -> int:
    """L S Lᵀ, which is Cholesky's L Lᵀ unless a real pivot is negative.

    This is the recursive method with its recursion unrolled: after strip t, the last 2^k strips
    update the next 2^k, where 2^k divides t. So all but a sliver of the work is matrix products,
    which BLAS does far better than triangular solves.
    """
    perturbed = 0
    for begin in range(0, pivots, STRIP):
        end = min(begin + STRIP, pivots)
        for j in range(begin, end):
            column, below = at(front, j * size + j), size - j
            for k in range(begin, j):
                earlier = at(front, k * size + j)
                times = earlier[0] * signs[k]
                for i in range(below):
                    column[i] -= times * earlier[i]
            pivot, unit = column[0], scale[j] * scale[j]
            if not abs(pivot) * unit >= (SHIFT if hollow[j] else NOISE):
                column[0] = (-SHIFT if hollow[j] else SHIFT) / unit
                pivot = column[0]
                perturbed += 1
            if signed and pivot.real < 0:
                signs[j] = -1
            inverse = 1 / np.sqrt(pivot * signs[j])
            times = inverse * signs[j]
            for i in range(below):
                column[i] *= times
            column[0] = inverse
        if end < pivots:
            span = end & -end
            _update(front, size, end - span, end, min(end + span, pivots), signs)
    _update(front, size, size - size, pivots, size, signs)
    return perturbed


@compiled_loosely
def eliminate_unsymmetric(
    front: Array, size: int, pivots: int, scale: Array, hollow: Array, swaps: Array
) -> int:
    """P F = L U, with the pivots' rows exchanged among themselves: row j was row `swaps[j]`."""
    perturbed = 0
    for j in range(pivots):
        swaps[j] = j
    for begin in range(0, pivots, PANEL):
        end = min(begin + PANEL, pivots)
        for j in range(begin, end):
            column = at(front, j * size)
            best, most = j, 4 * abs(column[j]) * scale[swaps[j]]  # the diagonal is preferred
            for i in range(j + 1, pivots):
                if abs(column[i]) * scale[swaps[i]] > most:
                    best, most = i, abs(column[i]) * scale[swaps[i]]
            if best != j:
                swaps[j], swaps[best] = swaps[best], swaps[j]
                for k in range(size):
                    other = at(front, k * size)
                    other[j], other[best] = other[best], other[j]
            unit = scale[j] * scale[swaps[j]]
            if not abs(column[j]) * unit >= (SHIFT if hollow[j] else NOISE):
                column[j] = (-SHIFT if hollow[j] else SHIFT) / unit
                perturbed += 1
            inverse, below = 1 / column[j], at(column, j + 1)
            for i in range(size - j - 1):
                below[i] *= inverse
            for k in range(j + 1, end):
                later, times = at(front, k * size + j + 1), at(front, k * size)[j]
                for i in range(size - j - 1):
                    later[i] -= times * below[i]
        if end < size:
            width, rest = end - begin, size - end
            corner, right = at(front, begin * size + begin), at(front, end * size + begin)
            trsm(LEFT, LOWER, PLAIN, UNIT, width, rest, 1.0, corner, size, right, size)
            gemm(
                PLAIN, PLAIN, rest, rest, width, -1.0, at(corner, width), size, right, size, 1.0,
                at(right, width), size,
            )  # fmt: skip
    return perturbed
