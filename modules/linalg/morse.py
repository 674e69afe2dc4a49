"""Morse storage (STOC_MORSE): only the entries that blocks bring, column by column.

The structure is symmetric, so that of the upper triangle describes it. Values are an array
(sides, entries): side 0 is the upper triangle, and side 1, unless the matrix is symmetric, holds
the mirror image of each entry. So side -1 is always the lower triangle. Both have the diagonal.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mefisto.interfaces.container.record import Array, Indices, Offsets, Record, require
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.linalg.ordering.cuthill_mckee import build_adjacency_graph
from mefisto.modules.linalg.out_of_core import MISMATCHED_FILES, read_checked_array
from mefisto.modules.runtime.jit import compiled


@dataclass(frozen=True)
class Morse(Record):
    """The sparsity structure of a matrix's upper triangle, in compressed columns (CSC)."""

    diagonal: Offsets  # (equations,) SMDI: where each column ends in `rows`
    rows: Indices  # (entries,) SMHC: rising in each column, down to the diagonal

    @classmethod
    def from_pattern(cls, pattern: BlockPattern) -> Self:
        """Build the structure that the blocks of a pattern fill."""
        graph = build_adjacency_graph(pattern)
        graph.sort_indices()
        columns = np.repeat(np.arange(pattern.equations, dtype=np.int32), np.diff(graph.indptr))
        upper = graph.indices <= columns
        counts = np.bincount(columns[upper], minlength=pattern.equations)
        return cls(counts.cumsum() - 1, graph.indices[upper])

    @classmethod
    def from_plan(cls, plan: Plan, equations: int) -> Self:
        """Read the structure from a plan, and check it, since kernels trust it."""
        diagonal = read_checked_array(plan.arrays, "morse_diagonal", np.int64, equations)
        morse = cls(
            diagonal, read_checked_array(plan.arrays, "morse_rows", np.int32, int(diagonal[-1]) + 1)
        )
        require((np.diff(diagonal, prepend=-1) > 0).all(), MISMATCHED_FILES)
        rising = morse.rows[:-1] < morse.rows[1:]
        rising[diagonal[:-1]] = True
        ends = np.array_equal(morse.rows[diagonal], np.arange(equations))
        require(ends and rising.all() and morse.rows.min() >= 0, MISMATCHED_FILES)
        return morse

    def arrays(self) -> dict[str, Array]:
        """Name the structure's arrays as a plan stores them."""
        return {"morse_diagonal": self.diagonal, "morse_rows": self.rows}

    def values(self, system: System) -> Array:
        """Read the values (sides, entries) that `assemble` has left in a system."""
        sides, dtype = 2 - system.symmetric, system.blocks[0].values.dtype
        return read_checked_array(system.arrays, "morse_values", dtype, sides, len(self.rows))

    def multiply(self, upper: Array, lower: Array, x: Array) -> Array:
        """Multiply a vector by the matrix that has these upper and lower triangles."""
        product = np.empty_like(x)
        _multiply(self.diagonal, self.rows, upper, lower, x, product)
        return product


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Sum a system's blocks into Morse storage."""
    morse = Morse.from_plan(plan, system.equations)
    values = np.zeros((2 - system.symmetric, len(morse.rows)), system.blocks[0].values.dtype)
    for group in system.blocks:
        require(
            _add_blocks(group.equations, group.values, morse.diagonal, morse.rows, values),
            MISMATCHED_FILES,
        )
    return {"morse_values": values}


@compiled
def _add_blocks(
    equations: Array, blocks: Array, diagonal: Array, rows: Array, values: Array
) -> bool:
    """Add blocks into Morse `values`, and tell whether every entry found its place."""
    size, symmetric = equations.shape[1], len(values) == 1
    for block in range(len(equations)):
        for j in range(size):
            column = equations[block, j]
            for i in range(size):
                row = equations[block, i]
                if not 0 <= row <= column:
                    continue
                low, high = diagonal[column - 1] + 1 if column else 0, diagonal[column]
                while low < high:
                    middle = (low + high) >> 1
                    low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
                if rows[low] != row:
                    return False
                if symmetric:
                    packed = i * (i + 1) // 2 + j if j <= i else j * (j + 1) // 2 + i
                    values[0, low] += blocks[block, packed]
                else:
                    values[0, low] += blocks[block, i * size + j]
                    values[1, low] += blocks[block, j * size + i]
    return True


@compiled
def _multiply(
    diagonal: Array, rows: Array, upper: Array, lower: Array, x: Array, product: Array
) -> None:
    """Write K x into `product`, in one pass over the columns."""
    start = 0
    for column in range(len(diagonal)):
        end, x_column = diagonal[column], x[column]
        total = upper[end] * x_column
        for entry in range(start, end):
            row = np.uint32(rows[entry])  # unsigned, to spare the test for a negative index
            total += lower[entry] * x[row]
            product[row] += upper[entry] * x_column
        product[column] = total
        start = end + 1
