"""Sides that are cut into pieces, and how groups and curves follow them."""

import dataclasses
from functools import cached_property

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CurvedSides, EdgeGroup
from mefisto.modules.geometry.topology import side_keys


@dataclasses.dataclass(frozen=True)
class SplitSides:
    """Sides that are each cut into a chain of pieces.

    The new vertices are numbered from `first`, side by side, each from its lower end.
    """

    ends: Array  # (sides, 2) vertices, the lower first; the rows are sorted
    first: int
    pieces: int
    fractions: Array | None = None  # (sides,) for two unequal pieces: where each side is cut

    @cached_property
    def keys(self) -> Array:
        """The sorted integer key of each side."""
        return side_keys(self.ends[:, 0], self.ends[:, 1])

    def find(self, starts: Array, ends: Array) -> Array:
        """Find the chain that joins each start to its end, or -1 where that side stays whole."""
        wanted = side_keys(starts, ends)
        rows = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[rows] == wanted, rows, -1)

    def vertices(self, chains: Array, starts: Array) -> Array:
        """Return all the vertices (chains, pieces + 1) of some chains, each from the given end."""
        rows = np.empty((len(chains), self.pieces + 1), np.int32)
        rows[:, 0], rows[:, -1] = self.ends[chains].T
        inner = self.pieces - 1
        rows[:, 1:-1] = self.first + chains[:, None] * inner + np.arange(inner, dtype=np.int32)
        return np.where(rows[:, :1] == starts[:, None], rows, rows[:, ::-1])

    def split_groups(self, groups: tuple[EdgeGroup, ...]) -> tuple[EdgeGroup, ...]:
        """Replace each split side in the edge groups by its pieces."""
        return tuple(
            dataclasses.replace(group, sides=self._split_pairs(group.sides)[0]) for group in groups
        )

    def split_bends(self, bends: CurvedSides) -> CurvedSides:
        """Replace each split curved side by its pieces, each a share of the same curve."""
        sides, cut = self._split_pairs(bends.sides)
        stops = np.linspace(bends.spans[cut, 0], bends.spans[cut, 1], self.pieces + 1, axis=1)
        if self.fractions is not None:
            pairs = bends.sides[cut]
            shares = self.fractions[self.find(pairs[:, 0], pairs[:, 1])]
            shares = np.where(pairs[:, 0] < pairs[:, 1], shares, 1 - shares)
            stops[:, 1] = stops[:, 0] + shares * (stops[:, 2] - stops[:, 0])
        carriers = np.repeat(bends.carriers[cut], self.pieces)
        return dataclasses.replace(
            bends,
            sides=sides,
            carriers=np.concatenate([bends.carriers[~cut], carriers]),
            spans=np.concatenate([bends.spans[~cut], _consecutive_pairs(stops)]),
        )

    def _split_pairs(self, pairs: Array) -> tuple[Array, Array]:
        """Return the sides that stay whole, then the others' pieces; and a mask of those cut."""
        chains = self.find(pairs[:, 0], pairs[:, 1])
        cut = chains >= 0
        pieces = _consecutive_pairs(self.vertices(chains[cut], pairs[cut, 0]))
        return np.concatenate([pairs[~cut], pieces]), cut


def _consecutive_pairs(rows: Array) -> Array:
    """List the pairs (count, 2) of consecutive entries in each row."""
    return np.stack([rows[:, :-1], rows[:, 1:]], axis=-1).reshape(-1, 2)
