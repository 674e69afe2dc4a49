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


def runs_of(count: int) -> Array:
    """(ranks + 1,) where each rank's run of so many things begins, from the last rank to the first.

    The first has less than the others, since it also has the mesh and the vectors.
    """
    weights = np.ones(mpi.count())
    weights[-1] = max(1 - mpi.count() / 8, 0.25)
    return np.asarray(np.rint(np.append(0, weights.cumsum()) / weights.sum() * count), np.int64)


def owners_of(numbering: Numbering) -> list[Array]:
    """For each group, the rank of each block.

    A rank has a run of subdomains. With none, it has the blocks whose first equation is in its run
    of the equations, which a dissection makes a compact region.
    """
    groups = numbering.pattern.groups
    if numbering.subdomains.size:
        owners = ranks_of_subdomains(numbering)[numbering.subdomains]
        return np.split(owners, np.cumsum([len(group) for group in groups])[:-1])
    firsts = (group.view(np.uint32).min(axis=1) for group in groups)  # so -1 comes last
    return [_rank_at(each, numbering.equations) for each in firsts]


def ranks_of_subdomains(numbering: Numbering) -> Array:
    """They rise."""
    sizes = np.bincount(numbering.subdomains)
    return _rank_at(sizes.sum() - np.cumsum(sizes) + sizes // 2, int(sizes.sum()))


def _rank_at(places: Array, count: int) -> Array:
    runs = np.searchsorted(runs_of(count)[1:-1], places, "right")
    return np.asarray(mpi.count() - 1 - runs, np.int32)


@dataclass(frozen=True)
class Local:
    """Rows that a rank has already, as an argument of an order to it."""

    member: mpi.Member
    batch: int
    places: Array | None  # None for all that it has


def at_hand(values: Array | Local) -> Array:
    if not isinstance(values, Local):
        return values
    own: Array = values.member.here()[values.batch]
    return own if values.places is None else own[values.places]


@dataclass(frozen=True)
class Scattered:
    """Stands for an array (cells, entries). Indexing it, or making an array of it, fetches rows."""

    team: mpi.Team[tuple[Array, ...]]
    batch: int
    owners: Array  # (cells,) the rank that has each row
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self if dtype == self.dtype and not copy else np.asarray(self, dtype)

    def __getitem__(self, key: Any) -> Array:
        """By a slice or an array of rows, and perhaps by columns."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        rows = np.arange(len(self))[rows]
        owners = self.owners[rows]
        parts = self.team.each(
            _fetched, lambda rank: (self.on(rank, rows[owners == rank]), columns)
        )
        values = np.empty((len(rows), *parts[0].shape[1:]), self.dtype)
        for rank, part in enumerate(parts):
            values[owners == rank] = part
        return values

    def on(self, rank: int, rows: Array) -> Local:
        own = np.flatnonzero(self.owners == rank)
        assert (self.owners[rows] == rank).all()
        places = None if np.array_equal(own, rows) else np.searchsorted(own, rows)
        return Local(self.team.member, self.batch, places)


def _fetched(member: Any, rows: Local, columns: Any) -> Array:
    return at_hand(rows)[:, columns]


def rows_for(rank: int, values: Any, rows: Array) -> Array | Local:
    """Some of a rank's own blocks, to be taken with `at_hand` there."""
    if isinstance(values, Scattered):
        return values.on(rank, rows)
    return np.asarray(values if len(rows) == len(values) else values[rows])


class ScatteredMatrices(Matrices):
    def __post_init__(self) -> None:
        """Its arrays stay where they are."""


def scattered_matrices(
    integrate: Callable[..., Matrices], numbering: Numbering, **arguments: Any
) -> Matrices:
    """The stiffness, from `integrate(**arguments, share=rows)` on every rank."""
    owners = owners_of(numbering)[: len(numbering.rim)]
    team = mpi.Team(
        _stiffness,
        lambda rank: (integrate, arguments, tuple(np.flatnonzero(each == rank) for each in owners)),
    )
    stiffness: tuple[Any, ...] = tuple(
        Scattered(team, batch, each, (len(each), own.shape[1]), own.dtype)
        for batch, (each, own) in enumerate(zip(owners, team.own, strict=True))
    )
    return ScatteredMatrices(arguments["bilinear"].symmetric, stiffness)


def _stiffness(
    integrate: Callable[..., Matrices], arguments: dict[str, Any], share: tuple[Array, ...]
) -> tuple[Array, ...]:
    return integrate(**arguments, share=share).stiffness


class ScatteredBlocks(Blocks):
    def __post_init__(self) -> None:
        """Its values stay where they are."""

    @cached_property
    def shares(self) -> tuple[mpi.Team[Blocks], list[Array]]:
        """Each rank's blocks in its own numbering, and the equations that it has."""
        values: Any = self.values
        maps: list[Array] = [np.empty(0)] * mpi.count()

        def arguments(rank: int) -> tuple[Array, Local]:
            rows = np.flatnonzero(values.owners == rank)
            maps[rank], (own,) = localised([self.equations[rows]])
            return own, values.on(rank, rows)

        return mpi.Team(_blocks, arguments), maps


def _blocks(equations: Array, values: Local) -> Blocks:
    return Blocks(equations, at_hand(values))


def blocks_of(equations: Array, values: Any) -> Blocks:
    """With values that may be scattered."""
    return (ScatteredBlocks if isinstance(values, Scattered) else Blocks)(equations, values)


def localised(groups: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The equations that some blocks hold, rising (NULG), and the blocks in that order (NUGL)."""
    met = np.zeros(max(group.max(initial=0) for group in groups) + 2, bool)
    for group in groups:
        met[group] = True
    held = np.flatnonzero(met[:-1]).astype(np.int32)
    number = np.full(len(met), -1, np.int32)
    number[held] = np.arange(len(held), dtype=np.int32)
    return held, [number[group] for group in groups]


def add_up(summand: Summand, group: Blocks, given: Sequence[Array], sums: Sequence[Array]) -> None:
    """`summand(group, given, sums)`, wherever the blocks are."""
    if not isinstance(group, ScatteredBlocks):
        summand(group, given, sums)
        return
    team, maps = group.shares

    def arguments(rank: int) -> tuple[Any, ...]:
        layouts = [((*each.shape[:-1], len(maps[rank])), each.dtype) for each in sums]
        return summand, [each.take(maps[rank], axis=-1) for each in given], layouts

    for held, parts in zip(maps, team.each(_summed, arguments), strict=True):
        for total, part in zip(sums, parts, strict=True):
            for row, own in zip(np.atleast_2d(total), np.atleast_2d(part), strict=True):
                row[held] += own


def _summed(
    group: Blocks, summand: Summand, given: Sequence[Array], layouts: Sequence[tuple[Any, Any]]
) -> list[Array]:
    sums = [np.zeros(*layout) for layout in layouts]
    summand(group, given, sums)
    return sums
