"""Orders that keep the profile small and the front narrow, and the measures of both."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mefisto.interfaces.record import Array
from mefisto.modules.compiling import compiled

ROUNDS = 3  # how often the search for a start crosses a part
STARTS = 4  # how many points of the far end it tries each time


def incidence(cliques: Sequence[Array], count: int) -> Any:
    """A sparse row of flags for each row of `cliques`, in which a negative number is no member."""
    from scipy.sparse import csr_array

    sizes = np.concatenate([[0], *((each >= 0).sum(axis=1) for each in cliques)])
    members = np.concatenate([np.empty(0, np.int32), *(each[each >= 0] for each in cliques)])
    starts = np.cumsum(sizes, dtype=np.int32 if len(members) < 2**31 else np.int64)
    return csr_array((np.ones(len(members), bool), members, starts), (len(sizes) - 1, count))


def graph_of(cliques: Sequence[Array], count: int) -> Any:
    """The sparse matrix that joins any two of `count` points which share a row of `cliques`."""
    members = incidence(cliques, count)
    return members.T.tocsr() @ members


def cuthill_mckee(graph: Any) -> Array:
    """Order points so that neighbours get close numbers (Cuthill and McKee, 1969).

    The order is reversed, which keeps the bandwidth and never enlarges the profile. Each connected
    part is walked from several of its ends, and keeps the walk with the least profile.
    """
    count = graph.shape[0]
    # Once points are numbered by degree, a sorted row lists the neighbours in the order to visit.
    by_degree = np.argsort(np.diff(graph.indptr), kind="stable").astype(np.int32)
    graph = graph[by_degree][:, by_degree]
    graph.sort_indices()
    order, walk, depth = (np.empty(count, np.int32) for _ in range(3))
    rank = np.full(count, -1, np.int32)
    _order_parts(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), order, walk, rank, depth)  # fmt: skip
    return np.ascontiguousarray(by_degree[order[::-1]])


@compiled
def _order_parts(
    starts: Array, neighbours: Array, order: Array, walk: Array, rank: Array, depth: Array
) -> None:
    done = np.int64(0)
    ends = np.empty(STARTS, np.int32)
    for seed in range(len(order)):
        if rank[seed] >= 0:
            continue
        ends[0], candidates, least, size = seed, 1, np.int64(-1), np.int64(0)
        for _ in range(ROUNDS + 1):
            tried = ends[:candidates].copy()
            best = np.int64(-1)
            for start in tried:
                for k in range(size):
                    rank[walk[k]] = -1
                size, profile = _breadth_first(starts, neighbours, start, walk, rank, depth)
                if least < 0 or profile < least:
                    least = profile
                    for k in range(size):
                        order[done + k] = walk[k]
                if best < 0 or profile < best:
                    best = profile
                    candidates = _far_ends(walk, size, depth, ends)
        done += size


@compiled
def _breadth_first(
    starts: Array, neighbours: Array, start: int, walk: Array, rank: Array, depth: Array
) -> tuple[Any, Any]:
    """The number of points reached, and the profile of the walk once it is reversed."""
    walk[0], rank[start], depth[0] = start, 0, 0
    size, profile, k = np.int64(1), np.int64(0), 0
    while k < size:
        point, last = walk[k], k
        for at in range(starts[point], starts[point + 1]):
            other = neighbours[at]
            if rank[other] < 0:
                walk[size], rank[other], depth[size] = other, size, depth[k] + 1
                size += 1
            if rank[other] > last:
                last = rank[other]
        profile += last - k
        k += 1
    return size, profile


@compiled
def _far_ends(walk: Array, size: Any, depth: Array, ends: Array) -> int:
    """Points of the last level: that of least degree, then others spread along it."""
    first = size - 1
    ends[0] = walk[first]
    while first > 0 and depth[first - 1] == depth[size - 1]:
        first -= 1
        if walk[first] < ends[0]:
            ends[0] = walk[first]
    found = 1
    for k in range(len(ends) - 1):
        point = walk[first + k * (size - 1 - first) // (len(ends) - 2)]
        if point != ends[0] and point != ends[found - 1]:
            ends[found] = point
            found += 1
    return found


def lowest(members: Array, count: int) -> Array:
    """The least member of each row; `count` if it has none."""
    least = np.full(len(members), count, np.int32)
    for column in members.T:
        np.minimum(least, np.where(column < 0, count, column), out=least)
    return least


def narrow_front(cliques: Sequence[Array], count: int) -> Array:
    """An order of cells, given their renumbered points: each comes just when it is first needed.

    The front is then at no time wider than a row of the profile.
    """
    firsts = np.concatenate([lowest(each, count) for each in cliques])
    return np.argsort(firsts, kind="stable").astype(np.int32)


def first_rows(cliques: Sequence[Array], count: int) -> Array:
    """The first row that holds an entry, in each column of the assembled matrix."""
    first = np.arange(count + 1, dtype=np.int32)  # the last takes what belongs to no column
    for members in cliques:
        least = lowest(members, count)
        for column in members.T:
            np.minimum.at(first, column, least)
    return first[:count]
