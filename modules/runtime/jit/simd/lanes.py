"""Lanes: a few numbers that a kernel adds and multiplies as one, in vector registers.

A kernel that is written for one right-hand side serves several at once if it is given an array of
lanes. It reaches their items through `at`.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.sources import Primitive

WIDTHS = (2, 4, 8)  # each is compiled apart; more would not fit in the registers
CACHE_LINE = 64  # bytes of a cache line

# quads(array or pointer, offset) points to that item and those after it, in lanes of four.
quads: Any = Primitive("lanes", ("4",))
octets: Any = Primitive("lanes", ("8",))  # likewise, of eight
# A strip is as many quads as fill a register: see `make_strip_template`.
# strips(like, array or pointer, offset) points to that item and those after it, in such strips.
strips: Any = Primitive("strips")
# spread(pointer, lane) fills each quad of the strip there with its item in that lane.
spread: Any = Primitive("spread")
# folded(strip) is the sum of its quads.
folded: Any = Primitive("folded")
# zero_like(array or pointer) is a zero of the type of its items.
zero_like: Any = Primitive("zero_like")
# prefetch(array or pointer, offset) asks for that item's cache line. Any address is harmless.
prefetch: Any = Primitive("prefetch")


def empty_aligned(count: int, number: Any) -> Array:
    """Allocate an array that begins on a cache line, so that no lanes lie across two."""
    buffer = np.empty(count * np.dtype(number).itemsize + CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))  # `buffer.ctypes` is slow
    return np.ndarray(count, number, buffer, -address % CACHE_LINE)


def choose_lanes_dtype(rows: Array) -> np.dtype:
    """Choose the narrowest lanes that hold an item of each row, or else the widest."""
    width = next((size for size in WIDTHS if size >= len(rows)), WIDTHS[-1])
    return _make_lanes_dtype(rows.dtype, width)


@cache
def _make_lanes_dtype(number: np.dtype, width: int) -> np.dtype:
    """Make the type of so many lanes of a number."""
    return np.dtype([("lanes", number, (width,))])


@cache
def make_strip_template(number: np.dtype) -> Array:
    """Make the array that gives `strips` their type.

    Its length is the number of quads in a strip: two if real with AVX-512, or else one.
    """
    from mefisto.modules.runtime.jit.linking import describe_host_cpu

    count = 2 if number.kind == "f" and "+avx512f" in describe_host_cpu() else 1
    return np.empty(count, _make_lanes_dtype(number, 4 * count))


def split_into_lane_batches(count: int) -> list[slice]:
    """Split `count` rows into slices of as many as the widest lanes hold."""
    return [slice(first, first + WIDTHS[-1]) for first in range(0, count, WIDTHS[-1])]


def interleave(rows: Array, lanes: Array) -> None:
    """Put each row in its lane, and zeros in those that are left."""
    _interleave(rows, lanes["lanes"])


def deinterleave(lanes: Array, rows: Array) -> None:
    """Copy each lane out to its row, which undoes `interleave`."""
    _deinterleave(lanes["lanes"], rows)


@compiled
def _interleave(rows: Array, table: Array) -> None:
    """Transpose rows into `table` in chunks that stay in the cache, which numpy does not do."""
    for begin in range(0, len(table), 256):
        for lane in range(table.shape[1]):
            for i in range(begin, min(begin + 256, len(table))):
                table[np.uint64(i), lane] = rows[lane, np.uint64(i)] if lane < len(rows) else 0


@compiled
def _deinterleave(table: Array, rows: Array) -> None:
    """Transpose `table` into rows, in chunks that stay in the cache."""
    for begin in range(0, len(table), 256):
        for lane in range(len(rows)):
            for i in range(begin, min(begin + 256, len(table))):
                rows[lane, np.uint64(i)] = table[np.uint64(i), lane]
