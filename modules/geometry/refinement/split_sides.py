"""Sides that are cut into pieces, and how groups and curves follow them."""

import dataclasses
from functools import cached_property

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Bends, EdgeGroup
from mefisto.modules.geometry.topology import side_keys


@dataclasses.dataclass(frozen=True)
class Chains:
    """The new vertices are numbered from `first`, side by side, each from its lower end."""

    ends: Array  # (sides, 2) vertices, the lower first; the rows are sorted
    first: int
    pieces: int
    fractions: Array | None = None  # (sides,) for two unequal pieces: where each side is cut

    @cached_property
    def keys(self) -> Array:
        return side_keys(self.ends[:, 0], self.ends[:, 1])

    def find(self, starts: Array, ends: Array) -> Array:
        """The chain that joins each start to its end, or -1 where that side stays whole."""
        wanted = side_keys(starts, ends)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, found, -1)

    def vertices(self, chains: Array, starts: Array) -> Array:
        """All the vertices (chains, pieces + 1) of some chains, each from the given end."""
        rows = np.empty((len(chains), self.pieces + 1), np.int32)
        rows[:, 0], rows[:, -1] = self.ends[chains].T
        inner = self.pieces - 1
        rows[:, 1:-1] = self.first + chains[:, None] * inner + np.arange(inner, dtype=np.int32)
        return np.where(rows[:, :1] == starts[:, None], rows, rows[:, ::-1])

    def groups(self, groups: tuple[EdgeGroup, ...]) -> tuple[EdgeGroup, ...]:
        return tuple(dataclasses.replace(each, sides=self._cut(each.sides)[0]) for each in groups)

    def bends(self, bends: Bends) -> Bends:
        """Each piece is its share of the same curve or polynomial."""
        sides, cut = self._cut(bends.sides)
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
            spans=np.concatenate([bends.spans[~cut], _links(stops)]),
        )

    def _cut(self, pairs: Array) -> tuple[Array, Array]:
        """The sides that stay whole, then the pieces of the others; and which those are."""
        found = self.find(pairs[:, 0], pairs[:, 1])
        cut = found >= 0
        pieces = _links(self.vertices(found[cut], pairs[cut, 0]))
        return np.concatenate([pairs[~cut], pieces]), cut


def _links(rows: Array) -> Array:
    return np.stack([rows[:, :-1], rows[:, 1:]], axis=-1).reshape(-1, 2)
