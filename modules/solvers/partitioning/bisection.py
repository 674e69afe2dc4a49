"""Recursive bisection of connected cells, by straight cuts where those leave two sound halves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from mefisto.interfaces.container.record import Array
from mefisto.modules.geometry.ragged import expand_ranges

SLACK = 0.03  # of the smaller half: how far a cut may move, to run along the cells' sides
BALANCED = 1.1
NARROWER = 1.15  # than the cut that is aimed at


@dataclass(frozen=True)
class CellGraph:
    """Some cells with their centres, and the pairs of them that share a side (the dual graph)."""

    cells: Array  # (count,) in the mesh
    centres: Array  # (count, 2)
    pairs: Array  # (inner sides, 2) the rows of the two cells at each

    def split(self, label: Array) -> list["CellGraph"]:
        """Split the cells into one graph for each label."""
        sizes = np.bincount(label)
        order = np.argsort(label, kind="stable")
        row = np.empty(len(label), np.int32)
        row[order] = expand_ranges(sizes)[1]
        pairs = self.pairs[label[self.pairs[:, 0]] == label[self.pairs[:, 1]]]
        owner = label[pairs[:, 0]]
        ends = np.cumsum(np.bincount(owner, minlength=len(sizes)))[:-1]
        inner = np.split(row[pairs[np.argsort(owner, kind="stable")]], ends)
        return [
            CellGraph(self.cells[rows], self.centres[rows], inner_pairs)
            for rows, inner_pairs in zip(np.split(order, np.cumsum(sizes)[:-1]), inner, strict=True)
        ]


def label_graph_components(count: int, pairs: Array) -> Array:
    """Label the connected components of a graph that is given by its pairs of nodes."""
    return np.asarray(csgraph.connected_components(_build_graph(count, pairs), directed=False)[1])


def bisect_recursively(patch: CellGraph, count: int) -> Iterator[Array]:
    """Yield the cells of `count` connected subdomains. Neighbours tend to follow one another."""
    if count == 1:
        yield patch.cells
        return
    size, tried = len(patch.cells), []
    for far in (
        smoothed for cut in _propose_cuts(patch, count) for smoothed in _smooth_cut(patch, cut)
    ):
        far = _connect_halves(patch, far)
        near = size - int(far.sum())
        share = round(count * near / size)
        share = min(max(share, 1, count - (size - near)), count - 1, near)
        excess = max(near / share, (size - near) / (count - share)) * count / size
        tried.append((excess, share, far))
        if excess <= BALANCED:
            break
    _, share, far = min(tried, key=lambda trial: trial[0])
    for half, part in zip(patch.split(far.view(np.int8)), (share, count - share), strict=True):
        yield from bisect_recursively(half, part)


def _propose_cuts(patch: CellGraph, count: int) -> Iterator[Array]:
    """Yield cuts, as flags for the far half.

    Straight cuts come first, the shortest leading; then breadth-first fronts from the two ends.
    """
    xy = patch.centres - patch.centres.mean(axis=0)
    moments = np.einsum("ci,cj->ij", xy, xy)
    spreads, axes = np.linalg.eigh(moments)
    directions = list(np.eye(2))
    if np.abs(axes).min() > 0.1 and spreads[1] > 1.2 * spreads[0]:
        directions.append(axes[:, 1])
    straight = []
    for along in directions:
        across = np.array([-along[1], along[0]])
        length, width = (max(axis @ moments @ axis, 0) ** 0.5 for axis in (along, across))
        # So many columns of square subdomains would fit along it; the cut falls between two.
        columns = min(max(round((count * length / width) ** 0.5), 2), count) if width else count
        share = round(count * (columns // 2) / columns)
        reach = np.round(xy @ along / (length or 1), 12)
        sides, far = _cut_along(patch, np.lexsort((xy @ across, reach)), share, count)
        straight.append((sides, -length, far))
    yield from (far for _, _, far in sorted(straight, key=lambda cut: cut[:2]))
    graph, end = _build_graph(len(xy), patch.pairs), 0
    for sweep in range(3):
        walk = csgraph.breadth_first_order(graph, end, directed=False, return_predecessors=False)
        end = walk[-1]
        if sweep:
            yield _cut_along(patch, walk, count // 2, count)[1]


def _cut_along(patch: CellGraph, order: Array, share: int, count: int) -> tuple[int, Array]:
    """Cut an order of the cells, near `share` subdomains into it, where the fewest sides part.

    A much narrower place, between two holes, is taken if it leaves whole subdomains on each side.
    Returns the number of sides that are parted, and flags for the far half.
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


def _smooth_cut(patch: CellGraph, far: Array) -> Iterator[Array]:
    """Yield a cut with the teeth of one half, or of the other, given away; then as it is.

    A tooth is a cell with more neighbours in the other half. It bends too easily for its size.
    """
    parted = patch.pairs[far[patch.pairs[:, 0]] != far[patch.pairs[:, 1]]]
    outside, neighbours = (
        np.bincount(pairs.ravel(), minlength=len(far)) for pairs in (parted, patch.pairs)
    )
    for half in (False, True):
        teeth = (2 * outside > neighbours) & (far == half)
        if 0 < teeth.sum() < (far == half).sum():
            yield far ^ teeth
    yield far


def _connect_halves(patch: CellGraph, far: Array) -> Array:
    """Make both halves connected: each keeps its largest piece, and gives the others away."""
    for half in (False, True):
        label = label_graph_components(
            len(far), patch.pairs[far[patch.pairs[:, 0]] == far[patch.pairs[:, 1]]]
        )
        if label.max() == 1:
            break
        kept = label == np.bincount(label[far == half]).argmax()
        far = kept if half else ~kept
    return far


def _build_graph(count: int, pairs: Array) -> Any:
    """Build the sparse adjacency matrix of some pairs, with each pair in one direction."""
    return coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (count, count)).tocsr()
