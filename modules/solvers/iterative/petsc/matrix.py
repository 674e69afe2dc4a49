"""The scaled system as a PETSc matrix. Each rank adds its own blocks, and holds a run of rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import BlockPattern, Numbering
from mefisto.interfaces.system import System
from mefisto.modules.linalg.blocks import unpack_blocks
from mefisto.modules.linalg.distributed_blocks import (
    LocalRows,
    assign_blocks_to_ranks,
    renumber_locally,
    resolve_local_rows,
    select_rows_for_rank,
    split_among_ranks,
)
from mefisto.modules.linalg.ordering.cuthill_mckee import build_adjacency_graph
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.iterative.petsc.library import (
    communicator,
    petsc,
    translate_petsc_errors,
)

CHUNK = 500_000  # entries that are handed over at once


@dataclass(frozen=True)
class RowLayout:
    """Where the equations are among the matrix's rows. Any other row is one of the identity."""

    rows: Array | None  # (equations,); None if each equation is its own row
    starts: Array  # (ranks + 1,) where each run of rows begins
    block: int = 1  # the rows of a point

    @classmethod
    def plain(cls, equations: int) -> Self:
        """Lay out one row for each equation, in their order."""
        return cls(None, split_among_ranks(equations))

    @classmethod
    def by_points(cls, numbering: Numbering) -> Self:
        """Lay out a point's unknowns together, for multigrid, if every point has as many."""
        counts = np.bincount(numbering.dof_point)
        block = int(counts.max())
        if block == 1 or counts.min() < block or numbering.role.any():
            return cls.plain(numbering.equations)
        point, slot = np.divmod(numbering.equation_dof, block)
        _, first, place = np.unique(point, return_index=True, return_inverse=True)
        turn = np.empty(len(first), np.int32)
        turn[np.argsort(first)] = np.arange(len(first))
        return cls(block * turn[place] + slot, block * split_among_ranks(len(first)), block)

    def rank_rows(self, rank: int) -> slice:
        """Return the slice of rows that a rank holds. PETSc counts the ranks backwards."""
        index = len(self.starts) - 2 - rank
        return slice(*self.starts[index : index + 2].tolist())

    def spread(self, values: Array) -> Array:
        """Scatter values from (count, equations) to (count, rows), with zeros in the padding."""
        if self.rows is None:
            return values
        spread = np.zeros((len(values), self.starts[-1]))
        spread[:, self.rows] = values
        return spread


@dataclass
class RankMatrix:
    """One rank's part of the PETSc matrix, and of its solver."""

    method: str
    matrix: Any
    krylov: Any = None  # PETSc's KSP

    def make_vector(self, values: Array) -> Any:
        """Make a PETSc vector from this rank's values."""
        vector = self.matrix.createVecRight()
        vector.array[:] = values
        return vector

    def solve(self, rhs: Array, transpose: bool) -> tuple[Array, int]:
        """Solve with this rank's part of a load, and return its part of x and the steps taken."""
        with translate_petsc_errors(self.method):
            load, answer = self.make_vector(rhs), self.matrix.createVecLeft()
            (self.krylov.solveTranspose if transpose else self.krylov.solve)(load, answer)
            x = answer.array_r.copy()
            load.destroy()
            answer.destroy()
        return x, self.krylov.getIterationNumber()


@dataclass(frozen=True)
class PetscMatrix:
    """The scaled matrix on all the ranks, as the first rank sees it."""

    team: mpi.Team[RankMatrix]
    layout: RowLayout
    scale: Array

    @classmethod
    def from_system(
        cls, numbering: Numbering, system: System, layout: RowLayout, upper: bool
    ) -> Self:
        """Have each rank assemble its blocks. With `upper`, only that triangle is kept."""
        owners = assign_blocks_to_ranks(numbering)

        def arguments(rank: int) -> tuple[Any, ...]:
            rank_rows = [np.flatnonzero(ranks == rank) for ranks in owners]
            pairs = list(zip(system.blocks, rank_rows, strict=True))
            to_global, groups = renumber_locally([group.equations[rows] for group, rows in pairs])
            values = [select_rows_for_rank(rank, group.values, rows) for group, rows in pairs]
            run = layout.rank_rows(rank)
            padding = np.zeros(run.stop - run.start, bool)
            if layout.rows is not None:
                padding = ~np.isin(np.arange(run.start, run.stop), layout.rows, kind="table")
            rows = to_global if layout.rows is None else layout.rows[to_global]
            piece = RankBlocks(groups, values, rows, system.scale[to_global], system.symmetric)
            return system.method, piece, layout.starts, layout.block, padding, upper

        return cls(mpi.Team(_assemble_on_rank, arguments), layout, system.scale.copy())

    def solve(
        self, rhs: Array, work: Callable[..., tuple[Array, int]], *settings: Any
    ) -> tuple[Array, int]:
        """Solve for each row of `rhs`, by `work(share, its part of the row, *settings)`.

        Returns the answers, and the most steps that any took.
        """
        layout, x = self.layout, np.empty_like(rhs)

        def solve(row: int) -> int:
            (load,) = layout.spread(rhs[row, None] * self.scale)
            parts = self.team.call_all(work, lambda rank: (load[layout.rank_rows(rank)], *settings))
            for rank, (part, _) in enumerate(parts):
                load[layout.rank_rows(rank)] = part
            np.multiply(load if layout.rows is None else load[layout.rows], self.scale, out=x[row])
            return parts[0][1]

        return x, max(map(solve, range(len(rhs))), default=0)


@dataclass(frozen=True)
class RankBlocks:
    """A rank's blocks, in a numbering of its own."""

    groups: list[Array]
    values: list[Array | LocalRows]
    rows: Array  # the matrix's row for each of its equations
    scale: Array
    symmetric: bool


def _assemble_on_rank(
    method: str, piece: RankBlocks, starts: Array, block: int, padding: Array, upper: bool
) -> RankMatrix:
    """Add this rank's scaled blocks to a new PETSc matrix, with ones on the padding's diagonal."""
    with translate_petsc_errors(method):
        library, comm = petsc(), communicator()
        library.garbage_cleanup(comm)  # the objects of teams that have been dismissed
        size = (len(padding), int(starts[-1]))
        matrix = library.Mat().create(comm)
        matrix.setSizes((size, size), block)
        matrix.setType("sbaij" if upper else "aij")
        matrix.setPreallocationNNZ(_bound_row_lengths(piece, starts, size, upper))
        # A rank with no rows would leave this unset, and then wait for the others in `assemble`.
        matrix.setOption(library.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        if upper:
            matrix.setOption(library.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        index, add = library.IntType, library.InsertMode.ADD_VALUES
        owned_rows = np.arange(*matrix.getOwnershipRange(), dtype=index)[:, None]
        matrix.setValuesRCV(owned_rows, owned_rows, padding[:, None].astype(float), add)
        rows, scale = np.append(piece.rows, -1).astype(index), np.append(piece.scale, 0)
        for group, values in zip(piece.groups, map(resolve_local_rows, piece.values), strict=True):
            width = group.shape[1]
            for start in range(0, len(group), step := 1 + CHUNK // width**2):
                equations = group[start : start + step]
                dense = unpack_blocks(values[start : start + step], width, piece.symmetric)
                dense = dense * scale[equations][:, None] * scale[equations][:, :, None]
                matrix.setValuesRCV(rows[equations], rows[equations], dense, add)
        matrix.assemble()
        matrix.setOption(library.Mat.Option.SYMMETRIC, piece.symmetric)
        matrix.setOption(library.Mat.Option.SYMMETRY_ETERNAL, True)
    return RankMatrix(method, matrix)


def _bound_row_lengths(
    piece: RankBlocks, starts: Array, size: tuple[int, int], upper: bool
) -> list[Array]:
    """Bound the entries of each of a rank's rows, in that rank's columns and in the others."""
    library = petsc()
    graph = build_adjacency_graph(BlockPattern(len(piece.rows), tuple(piece.groups)))
    run = np.searchsorted(starts, piece.rows, "right")
    counts = np.zeros((2, len(piece.rows)))
    for start in range(0, len(run), step := CHUNK // 10):
        part = graph[start : start + step].tocoo()
        row, column = part.row + start, part.col
        kept = piece.rows[column] > piece.rows[row] if upper else column != row
        inside = run[row] == run[column]
        for count, chosen in zip(counts, (kept & inside, kept & ~inside), strict=True):
            count[start : start + step] = np.bincount(part.row[chosen], minlength=part.shape[0])
    lengths = []
    for count, diagonal, limit in zip(counts, (1, 0), (size[0], size[1] - size[0]), strict=True):
        sums = library.Vec().createMPI(size, comm=communicator())
        sums.set(diagonal)
        sums.setValues(piece.rows.astype(library.IntType), count, library.InsertMode.ADD_VALUES)
        sums.assemble()
        lengths.append(np.minimum(sums.array_r, limit).astype(library.IntType))
        sums.destroy()
    return lengths
