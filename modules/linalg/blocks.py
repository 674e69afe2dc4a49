"""A sparse matrix as an unassembled sum of elemental blocks: its products and its diagonal."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.system import Blocks
from mefisto.modules.linalg.distributed_blocks import DistributedBlocks, accumulate_over_blocks
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.runtime.jit.simd.lanes import (
    choose_lanes_dtype,
    deinterleave,
    empty_aligned,
    interleave,
    prefetch,
    split_into_lane_batches,
)
from mefisto.modules.runtime.threads import parallel_for

PARALLEL_FROM = 500_000  # entries; a smaller product is not worth a thread
PREFETCH_DISTANCE = (
    8  # blocks: their equations lie anywhere, so they are asked for before their turn
)


def multiply_with_magnitudes(
    blocks: Sequence[Blocks], symmetric: bool, x: Array
) -> tuple[Array, Array]:
    """Compute K x for each row of x, and |K| |x|, the size of the terms that were summed in it."""
    dtype = blocks[0].values.dtype
    if x.dtype.kind == "c" and dtype.kind != "c":
        real, imaginary = (
            multiply_with_magnitudes(blocks, symmetric, part) for part in (x.real, x.imag)
        )
        return real[0] + 1j * imaginary[0], np.hypot(real[1], imaginary[1])
    sums, sizes = np.zeros(x.shape, dtype), np.zeros(x.shape)
    _add_products(blocks, symmetric, np.ascontiguousarray(x, dtype), [sums, sizes])
    return sums, sizes


def multiply_blocks(blocks: Sequence[Blocks], symmetric: bool, x: Array) -> Array:
    """Compute K x for each row of x (count, equations)."""
    dtype = blocks[0].values.dtype
    if x.dtype.kind == "c" and dtype.kind != "c":
        real, imaginary = (multiply_blocks(blocks, symmetric, part) for part in (x.real, x.imag))
        return real + 1j * imaginary
    sums = np.zeros(x.shape, dtype)
    _add_products(blocks, symmetric, np.ascontiguousarray(x, dtype), [sums])
    return sums


def _add_products(blocks: Sequence[Blocks], symmetric: bool, x: Array, totals: list[Array]) -> None:
    """Add K x to `totals[0]`, and |K| |x| to `totals[1]` if there is one."""
    entries = sum(group.values.size for group in blocks)
    is_distributed = any(isinstance(group, DistributedBlocks) for group in blocks)
    if len(x) > 2 and x.dtype.kind != "c" and entries > x.shape[1] and not is_distributed:
        _add_in_lanes(blocks, symmetric, x, totals)
        return
    for group in blocks:
        if not isinstance(group, DistributedBlocks):
            _add_rows(symmetric, group, [x], totals)
            continue
        for row in range(len(x)):  # one at a time, so that the first rank holds few copies
            rows = slice(row, row + 1)
            accumulate_over_blocks(
                partial(_add_rows, symmetric), group, [x[rows]], [total[rows] for total in totals]
            )


def _add_rows(
    symmetric: bool, group: Blocks, inputs: Sequence[Array], totals: Sequence[Array]
) -> None:
    """Add one group's products to the totals, with one task for each row of x."""
    (x,) = inputs

    def multiply(row: int) -> None:
        sizes = totals[1][row] if len(totals) > 1 else np.empty(0)
        _multiply(group.equations, group.values, symmetric, x[row], totals[0][row], sizes)

    _run_all(multiply, len(x), group.values.size)


def _add_in_lanes(blocks: Sequence[Blocks], symmetric: bool, x: Array, totals: list[Array]) -> None:
    """Multiply several rows of x in one pass over the blocks, in SIMD lanes.

    It pays unless the blocks are few beside the length of the rows.
    """
    parts, lanes, count = split_into_lane_batches(len(x)), choose_lanes_dtype(x), x.shape[1]

    def multiply(part: int) -> None:
        x_lanes, sums = empty_aligned(count, lanes), empty_aligned(count, lanes)
        sizes = empty_aligned(count if len(totals) > 1 else 0, lanes)
        interleave(x[parts[part]], x_lanes)
        sums["lanes"] = sizes["lanes"] = 0
        for group in blocks:
            _multiply(group.equations, group.values, symmetric, x_lanes, sums, sizes)
        for in_lanes, total in zip((sums, sizes), totals, strict=False):
            deinterleave(in_lanes, total[parts[part]])

    _run_all(multiply, len(parts), sum(group.values.size for group in blocks))


def _run_all(work: Callable[[int], None], count: int, entries: int) -> None:
    """Run `count` tasks, on threads if the matrix has enough `entries` to be worth it."""
    if entries > PARALLEL_FROM:
        parallel_for(work, count)
    else:
        for task in range(count):
            work(task)


def extract_block_diagonals(group: Blocks) -> Array:
    """Extract the diagonals (blocks, size) of packed symmetric blocks."""
    return group.values[:, np.cumsum(np.arange(1, group.equations.shape[1] + 1)) - 1]


def assemble_abs_diagonal(blocks: Sequence[Blocks], size: int) -> Array:
    """Sum the absolute diagonals of symmetric blocks by equation, into a vector (size,)."""
    sums = np.zeros(size + 1)  # the first takes those of no equation
    for group in blocks:
        sizes = abs(extract_block_diagonals(group)).ravel()
        sums += np.bincount(group.equations.ravel() + 1, sizes, size + 1)
    return sums[1:]


def unpack_blocks(values: Array, size: int, symmetric: bool) -> Array:
    """Unpack the values of blocks, lower triangles if symmetric, to (blocks, size, size)."""
    if not symmetric:
        return values.reshape(-1, size, size)
    i, j = np.indices((size, size))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return values[:, high * (high + 1) // 2 + low]


def transpose_blocks(group: Blocks) -> Blocks:
    """Transpose each block of an unsymmetric matrix."""
    size = group.equations.shape[1]
    squares = np.asarray(group.values).reshape(-1, size, size)
    return Blocks(group.equations, squares.mT.reshape(-1, size * size))


def assemble_csr(blocks: Sequence[Blocks], symmetric: bool, equations: int) -> Any:
    """Assemble the whole matrix, both triangles, as a SciPy `csr_array` with sorted rows."""
    from scipy.sparse import coo_array

    parts = []
    for group in blocks:
        rows, columns = np.broadcast_arrays(group.equations[:, :, None], group.equations[:, None])
        kept = (rows >= 0) & (columns >= 0)
        values = unpack_blocks(group.values, group.equations.shape[1], symmetric)
        parts.append((values[kept], rows[kept], columns[kept]))
    values, rows, columns = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
    return coo_array((values, (rows, columns)), (equations, equations)).tocsr()


@compiled
def _multiply(
    equations: Array, values: Array, symmetric: bool, x: Array, sums: Array, sizes: Array
) -> None:
    """Add K x to `sums`, and |K| |x| to `sizes` unless that array is empty."""
    size, sized = equations.shape[1], len(sizes) > 0
    for block in range(len(equations)):
        block_equations, entries = at(equations, block * size), at(values, block * values.shape[1])
        later = at(equations, min(block + PREFETCH_DISTANCE, len(equations) - 1) * size)
        for i in range(size):
            prefetch(x, later[i])
            prefetch(sums, later[i])
            prefetch(sizes, later[i] * sized)
            row = block_equations[i]
            if row >= 0:
                x_row = at(x, row)[0]
                total = entries[i] * x_row
                magnitude = abs(total)
                for j in range(i if symmetric else size):
                    column = block_equations[j]
                    if column >= 0 and j != i:
                        term = entries[j] * at(x, column)[0]
                        total += term
                        magnitude += abs(term)
                        if symmetric:
                            term = entries[j] * x_row
                            at(sums, column)[0] += term
                            if sized:
                                at(sizes, column)[0] += abs(term)
                at(sums, row)[0] += total
                if sized:
                    at(sizes, row)[0] += magnitude
            entries = at(entries, i + 1 if symmetric else size)
