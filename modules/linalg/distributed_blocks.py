"""Elemental matrices of which each rank makes and holds only those of its own cells.

The first rank has the equations of all blocks, and every vector. Each rank has a numbering of its
own, and the first keeps the map from that to the whole model's (NULG).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.system import Blocks
from mefisto.modules.runtime import mpi

# Adds a group's part to some arrays, from others. The last axis of each is by equation.
Summand = Callable[[Blocks, Sequence[Array], Sequence[Array]], None]


def split_among_ranks(count: int) -> Array:
    """Split `count` items into a run for each rank, and return the runs' starts (ranks + 1,).

    The runs go from the last rank to the first. The first rank gets fewer items than the others,
    since it also has the mesh and the vectors.
    """
    weights = np.ones(mpi.count())
    weights[-1] = max(1 - mpi.count() / 8, 0.25)
    return np.asarray(np.rint(np.append(0, weights.cumsum()) / weights.sum() * count), np.int64)


def assign_blocks_to_ranks(numbering: Numbering) -> list[Array]:
    """Assign each block to a rank, and return an array of ranks for each group.

    A rank has a run of subdomains. With none, it has the blocks whose first equation is in its run
    of the equations, which a dissection makes a compact region.
    """
    groups = numbering.pattern.groups
    if numbering.subdomains.size:
        owners = assign_subdomains_to_ranks(numbering)[numbering.subdomains]
        return np.split(owners, np.cumsum([len(group) for group in groups])[:-1])
    firsts = (group.view(np.uint32).min(axis=1) for group in groups)  # so -1 comes last
    return [_find_ranks(first, numbering.equations) for first in firsts]


def assign_subdomains_to_ranks(numbering: Numbering) -> Array:
    """Assign each subdomain to a rank, balancing their blocks. The ranks come out sorted."""
    sizes = np.bincount(numbering.subdomains)
    return _find_ranks(sizes.sum() - np.cumsum(sizes) + sizes // 2, int(sizes.sum()))


def _find_ranks(places: Array, count: int) -> Array:
    """Find the rank whose run holds each of these places among `count` items."""
    runs = np.searchsorted(split_among_ranks(count)[1:-1], places, "right")
    return np.asarray(mpi.count() - 1 - runs, np.int32)


@dataclass(frozen=True)
class LocalRows:
    """A reference to rows that a rank holds already, to be sent to it in place of the values."""

    member: mpi.Member
    batch: int
    places: Array | None  # None for all that it has


def resolve_local_rows(values: Array | LocalRows) -> Array:
    """Fetch the rows that a `LocalRows` refers to on this rank. An array is returned as it is."""
    if not isinstance(values, LocalRows):
        return values
    rows: Array = values.member.here()[values.batch]
    return rows if values.places is None else rows[values.places]


@dataclass(frozen=True)
class DistributedArray:
    """An array (cells, entries) whose rows are spread among the ranks.

    Indexing it, or making an array of it, fetches rows to the first rank.
    """

    team: mpi.Team[tuple[Array, ...]]
    batch: int
    owners: Array  # (cells,) the rank that has each row
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        """The number of entries, on all ranks together."""
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        """Gather the array as another type, unless it has that type and no copy is wanted."""
        return self if dtype == self.dtype and not copy else np.asarray(self, dtype)

    def __getitem__(self, key: Any) -> Array:
        """Gather a slice or an array of rows, and perhaps only some columns."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        rows = np.arange(len(self))[rows]
        owners = self.owners[rows]
        parts = self.team.call_all(
            _fetch_rows, lambda rank: (self.local_rows(rank, rows[owners == rank]), columns)
        )
        values = np.empty((len(rows), *parts[0].shape[1:]), self.dtype)
        for rank, part in enumerate(parts):
            values[owners == rank] = part
        return values

    def local_rows(self, rank: int, rows: Array) -> LocalRows:
        """Refer to some rows, all of which `rank` holds, without fetching them."""
        rank_rows = np.flatnonzero(self.owners == rank)
        assert (self.owners[rows] == rank).all()
        places = None if np.array_equal(rank_rows, rows) else np.searchsorted(rank_rows, rows)
        return LocalRows(self.team.member, self.batch, places)


def _fetch_rows(member: Any, rows: LocalRows, columns: Any) -> Array:
    """Return some columns of rows that this rank holds."""
    return resolve_local_rows(rows)[:, columns]


def select_rows_for_rank(rank: int, values: Any, rows: Array) -> Array | LocalRows:
    """Select some of a rank's own blocks, to be taken there with `resolve_local_rows`."""
    if isinstance(values, DistributedArray):
        return values.local_rows(rank, rows)
    return np.asarray(values if len(rows) == len(values) else values[rows])


class DistributedMatrices(Matrices):
    """Elemental matrices whose stiffness is held in a `DistributedArray` for each batch."""

    def __post_init__(self) -> None:
        """Skip the conversion of the arrays, which would gather them."""


def integrate_distributed(
    integrate: Callable[..., Matrices], numbering: Numbering, **arguments: Any
) -> Matrices:
    """Integrate the stiffness in parallel, by `integrate(**arguments, share=rows)` on each rank."""
    owners = assign_blocks_to_ranks(numbering)[: len(numbering.rim)]
    team = mpi.Team(
        _integrate_share,
        lambda rank: (
            integrate,
            arguments,
            tuple(np.flatnonzero(ranks == rank) for ranks in owners),
        ),
    )
    stiffness: tuple[Any, ...] = tuple(
        DistributedArray(team, batch, ranks, (len(ranks), local.shape[1]), local.dtype)
        for batch, (ranks, local) in enumerate(zip(owners, team.local, strict=True))
    )
    return DistributedMatrices(arguments["bilinear"].symmetric, stiffness)


def _integrate_share(
    integrate: Callable[..., Matrices], arguments: dict[str, Any], share: tuple[Array, ...]
) -> tuple[Array, ...]:
    """Integrate the stiffness of this rank's share of the cells."""
    return integrate(**arguments, share=share).stiffness


class DistributedBlocks(Blocks):
    """A group of blocks whose values are a `DistributedArray`."""

    def __post_init__(self) -> None:
        """Skip the conversion of the values, which would gather them."""

    @cached_property
    def shares(self) -> tuple[mpi.Team[Blocks], list[Array]]:
        """Each rank's blocks in its local numbering, and each rank's local-to-global map."""
        values: Any = self.values
        maps: list[Array] = [np.empty(0)] * mpi.count()

        def arguments(rank: int) -> tuple[Array, LocalRows]:
            rows = np.flatnonzero(values.owners == rank)
            maps[rank], (local_equations,) = renumber_locally([self.equations[rows]])
            return local_equations, values.local_rows(rank, rows)

        return mpi.Team(_make_local_blocks, arguments), maps


def _make_local_blocks(equations: Array, values: LocalRows) -> Blocks:
    """Pair local equations with the values that this rank holds."""
    return Blocks(equations, resolve_local_rows(values))


def make_blocks(equations: Array, values: Any) -> Blocks:
    """Make a group of blocks, which is distributed if its values are."""
    return (DistributedBlocks if isinstance(values, DistributedArray) else Blocks)(
        equations, values
    )


def renumber_locally(groups: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Number the equations that some blocks hold from zero.

    Returns the sorted local-to-global map (NULG), and the groups in local numbers (NUGL).
    """
    is_used = np.zeros(max(group.max(initial=0) for group in groups) + 2, bool)
    for group in groups:
        is_used[group] = True
    to_global = np.flatnonzero(is_used[:-1]).astype(np.int32)
    to_local = np.full(len(is_used), -1, np.int32)
    to_local[to_global] = np.arange(len(to_global), dtype=np.int32)
    return to_global, [to_local[group] for group in groups]


def accumulate_over_blocks(
    summand: Summand, group: Blocks, given: Sequence[Array], sums: Sequence[Array]
) -> None:
    """Call `summand(group, given, sums)` on the ranks that hold the blocks, and add up `sums`."""
    if not isinstance(group, DistributedBlocks):
        summand(group, given, sums)
        return
    team, maps = group.shares

    def arguments(rank: int) -> tuple[Any, ...]:
        layouts = [((*total.shape[:-1], len(maps[rank])), total.dtype) for total in sums]
        return summand, [array.take(maps[rank], axis=-1) for array in given], layouts

    for to_global, parts in zip(maps, team.call_all(_sum_on_rank, arguments), strict=True):
        for total, part in zip(sums, parts, strict=True):
            for row, local_row in zip(np.atleast_2d(total), np.atleast_2d(part), strict=True):
                row[to_global] += local_row


def _sum_on_rank(
    group: Blocks, summand: Summand, given: Sequence[Array], layouts: Sequence[tuple[Any, Any]]
) -> list[Array]:
    """Apply a summand to this rank's blocks, from zeros of the given shapes and types."""
    sums = [np.zeros(*layout) for layout in layouts]
    summand(group, given, sums)
    return sums
