"""Recursive bisection of connected cells, by straight cuts where those leave two sound halves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from mefisto.interfaces.container.record import Array

SLACK = 0.03  # of the smaller half: how far a cut may move, to run along the cells' sides
BALANCED = 1.1
NARROWER = 1.15  # than the cut that is aimed at


@dataclass(frozen=True)
class Patch:
    cells: Array  # (count,) in the mesh
    centres: Array  # (count, 2)
    pairs: Array  # (inner sides, 2) the rows of the two cells at each

    def parted(self, label: Array) -> list["Patch"]:
        """A patch for each label."""
        sizes = np.bincount(label)
        order = np.argsort(label, kind="stable")
        row = np.empty(len(label), np.int32)
        row[order] = np.arange(len(label)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        pairs = self.pairs[label[self.pairs[:, 0]] == label[self.pairs[:, 1]]]
        owner = label[pairs[:, 0]]
        ends = np.cumsum(np.bincount(owner, minlength=len(sizes)))[:-1]
        inner = np.split(row[pairs[np.argsort(owner, kind="stable")]], ends)
        return [
            Patch(self.cells[rows], self.centres[rows], own)
            for rows, own in zip(np.split(order, np.cumsum(sizes)[:-1]), inner, strict=True)
        ]


def components(count: int, pairs: Array) -> Array:
    return np.asarray(csgraph.connected_components(_graph(count, pairs), directed=False)[1])


def divided(patch: Patch, count: int) -> Iterator[Array]:
    """The cells of `count` connected subdomains. Neighbours tend to follow one another."""
    if count == 1:
        yield patch.cells
        return
    size, tried = len(patch.cells), []
    for far in (each for cut in _cuts(patch, count) for each in _smoothed(patch, cut)):
        far = _mended(patch, far)
        near = size - int(far.sum())
        share = round(count * near / size)
        share = min(max(share, 1, count - (size - near)), count - 1, near)
        excess = max(near / share, (size - near) / (count - share)) * count / size
        tried.append((excess, share, far))
        if excess <= BALANCED:
            break
    _, share, far = min(tried, key=lambda each: each[0])
    for half, part in zip(patch.parted(far.view(np.int8)), (share, count - share), strict=True):
        yield from divided(half, part)


def _cuts(patch: Patch, count: int) -> Iterator[Array]:
    """Flags for the far half: straight cuts, the shortest first; then fronts from its two ends."""
    xy = patch.centres - patch.centres.mean(axis=0)
    moments = np.einsum("ci,cj->ij", xy, xy)
    spreads, axes = np.linalg.eigh(moments)
    directions = list(np.eye(2))
    if np.abs(axes).min() > 0.1 and spreads[1] > 1.2 * spreads[0]:
        directions.append(axes[:, 1])
    straight = []
    for along in directions:
        across = np.array([-along[1], along[0]])
        length, width = (max(each @ moments @ each, 0) ** 0.5 for each in (along, across))
        # So many columns of square subdomains would fit along it; the cut falls between two.
        columns = min(max(round((count * length / width) ** 0.5), 2), count) if width else count
        share = round(count * (columns // 2) / columns)
        reach = np.round(xy @ along / (length or 1), 12)
        sides, far = _cut(patch, np.lexsort((xy @ across, reach)), share, count)
        straight.append((sides, -length, far))
    yield from (far for _, _, far in sorted(straight, key=lambda each: each[:2]))
    graph, end = _graph(len(xy), patch.pairs), 0
    for sweep in range(3):
        walk = csgraph.breadth_first_order(graph, end, directed=False, return_predecessors=False)
        end = walk[-1]
        if sweep:
            yield _cut(patch, walk, count // 2, count)[1]


def _cut(patch: Patch, order: Array, share: int, count: int) -> tuple[int, Array]:
    """Near `share` subdomains into the order, the place that parts the fewest sides.

    A much narrower place, between two holes, is taken if it leaves whole subdomains on each side.
    """
    size = len(order)
    rank = np.empty(size, np.int32)
    rank[order] = np.arange(size)
    one, other = rank[patch.pairs[:, 0]], rank[patch.pairs[:, 1]]
    opened = np.bincount(np.minimum(one, other), minlength=size)
    parted = np.cumsum(opened - np.bincount(np.maximum(one, other), minlength=size))
    aim = min(max(round(share / count * size), 1), size - 1)
    places = np.arange(min(aim, 1 + size // 4), max(aim + 1, size - size // 4))
    near = np.abs(places - aim) <= SLACK * min(aim, size - aim)
    shares = places * (count / size)
    whole = np.abs(shares - shares.round()) <= 2 * SLACK * np.minimum(shares, count - shares)
    cost = parted[places - 1] * (1 + np.abs(places - aim) / size)
    place = places[np.argmin(cost * np.where(near, 1, np.where(whole, NARROWER, np.inf)))]
    return int(parted[place - 1]), rank >= place


def _smoothed(patch: Patch, far: Array) -> Iterator[Array]:
    """The cut with the teeth of one half, or of the other, given away; then as it is.

    A tooth is a cell with more neighbours in the other half. It bends too easily for its size.
    """
    parted = patch.pairs[far[patch.pairs[:, 0]] != far[patch.pairs[:, 1]]]
    outside, all_told = (np.bincount(e.ravel(), minlength=len(far)) for e in (parted, patch.pairs))
    for half in (False, True):
        teeth = (2 * outside > all_told) & (far == half)
        if 0 < teeth.sum() < (far == half).sum():
            yield far ^ teeth
    yield far


def _mended(patch: Patch, far: Array) -> Array:
    """Each half keeps its largest piece, and gives the others away. Both are then connected."""
    for half in (False, True):
        label = components(len(far), patch.pairs[far[patch.pairs[:, 0]] == far[patch.pairs[:, 1]]])
        if label.max() == 1:
            break
        kept = label == np.bincount(label[far == half]).argmax()
        far = kept if half else ~kept
    return far


def _graph(count: int, pairs: Array) -> Any:
    return coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (count, count)).tocsr()
