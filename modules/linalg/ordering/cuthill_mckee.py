"""Reverse Cuthill-McKee ordering, and the bandwidth, profile and front width that it reduces."""

from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.numbering import BlockPattern
from mefisto.modules.runtime.jit import compiled

ROUNDS = 3  # how often the search for a start crosses a part
STARTS = 4  # how many points of the far end it tries each time


def cuthill_mckee(pattern: BlockPattern) -> Array:
    """Order equations so that neighbours get close numbers (Cuthill and McKee, 1969).

    The order is reversed, which keeps the bandwidth and never enlarges the profile. Each connected
    part is walked from several of its ends, and keeps the walk with the least profile.
    """
    graph = build_adjacency_graph(pattern)
    # Once points are numbered by degree, a sorted row lists the neighbours in the order to visit.
    by_degree = np.argsort(np.diff(graph.indptr), kind="stable").astype(np.int32)
    graph = graph[by_degree][:, by_degree]
    graph.sort_indices()
    starts, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)
    order, walk, rank, depth = np.full((4, pattern.equations), -1, np.int32)
    ends, tried = np.empty((2, STARTS), np.int32)
    _order_parts(starts, neighbours, order, walk, rank, depth, ends, tried)
    return np.ascontiguousarray(by_degree[order[::-1]])


def postpone_pressures(pattern: BlockPattern, numbers: Array, late: Array) -> Array:
    """Order the equations by `numbers`, but put each `late` one after all those that it meets.

    So a pressure has a pivot by the time that it is eliminated.
    """
    early = np.append(np.where(late, -1, numbers), -1)
    last = np.concatenate([early[group].max(axis=1) for group in pattern.groups], dtype=np.int32)
    places = np.where(late, -min_over_blocks(pattern, -last), numbers)
    return np.lexsort((numbers, late, places)).astype(np.int32)


def order_blocks_for_front(pattern: BlockPattern) -> Array:
    """Order the blocks by their lowest equation, which keeps the front narrow."""
    return np.argsort(find_lowest_equations(pattern), kind="stable").astype(np.int32)


def measure_widths(pattern: BlockPattern, order: Array) -> dict[str, int]:
    """Measure the bandwidth, the profile and the front width of a pattern.

    They are the tallest column above the diagonal, the entries under the skyline, and the widest
    front if blocks are assembled in `order` and each equation leaves as soon as it is complete.
    """
    above = np.arange(pattern.equations) - min_over_blocks(pattern, find_lowest_equations(pattern))
    steps = len(order)
    turn = np.empty(steps, np.int32)
    turn[order] = np.arange(steps)
    enters, leaves = (
        min_over_blocks(pattern, turn),
        1 - min_over_blocks(pattern, -turn).astype(np.int64),
    )
    met = enters < steps
    change = np.bincount(enters[met], minlength=steps + 1)
    change -= np.bincount(leaves[met], minlength=steps + 1)
    return {
        "bandwidth": int(above.max(initial=0)),
        "profile": int(above[met].sum()) + pattern.equations,
        "front": int(change.cumsum().max()),
    }


def build_adjacency_graph(pattern: BlockPattern) -> Any:
    """Build the adjacency graph: a SciPy matrix of flags that joins a block's equations."""
    from scipy.sparse import csr_array

    sizes = np.concatenate([[0], *((group >= 0).sum(axis=1) for group in pattern.groups)])
    members = np.concatenate([group[group >= 0] for group in pattern.groups])
    starts = np.cumsum(sizes, dtype=np.int32 if len(members) < 2**31 else np.int64)
    shape = (pattern.blocks, pattern.equations)
    incidence = csr_array((np.ones(len(members), bool), members, starts), shape)
    return incidence.T.tocsr() @ incidence


def find_lowest_equations(pattern: BlockPattern) -> Array:
    """Find each block's lowest equation; a block that has none gets the number of equations."""
    # Seen as unsigned, -1 is greater than any equation.
    lowest = [group.view(np.uint32).min(axis=1) for group in pattern.groups]
    return np.asarray(np.minimum(np.concatenate(lowest), pattern.equations), np.int32)


def min_over_blocks(pattern: BlockPattern, turns: Array) -> Array:
    """Take, for each equation, the minimum of `turns` (blocks,) over the blocks that hold it."""
    least = np.full(pattern.equations + 1, np.iinfo(np.int32).max, np.int32)  # the last takes -1
    start = 0
    for group in pattern.groups:
        for members in group.T:
            np.minimum.at(least, members, turns[start : start + len(group)])
        start += len(group)
    return least[:-1]


@compiled
def _order_parts(
    starts: Array,
    neighbours: Array,
    order: Array,
    walk: Array,
    rank: Array,
    depth: Array,
    ends: Array,
    tried: Array,
) -> None:
    """Write into `order` the Cuthill-McKee walk of least profile for each connected component."""
    done = np.int64(0)
    for seed in range(len(order)):
        if rank[seed] >= 0:
            continue
        ends[0], candidates, least, size = seed, 1, np.int64(-1), np.int64(0)
        for _ in range(ROUNDS + 1):
            for k in range(candidates):
                tried[k] = ends[k]
            best = np.int64(-1)
            for start in tried[:candidates]:
                for k in range(size):
                    rank[walk[k]] = -1
                size, profile = _walk_breadth_first(starts, neighbours, start, walk, rank, depth)
                if least < 0 or profile < least:
                    least = profile
                    for k in range(size):
                        order[done + k] = walk[k]
                if best < 0 or profile < best:
                    best = profile
                    candidates = _find_far_ends(walk, size, depth, ends)
        done += size


@compiled
def _walk_breadth_first(
    starts: Array, neighbours: Array, start: int, walk: Array, rank: Array, depth: Array
) -> tuple[Any, Any]:
    """Walk breadth first; return how many points it reaches, and its profile once reversed."""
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
def _find_far_ends(walk: Array, size: Any, depth: Array, ends: Array) -> int:
    """Pick pseudo-peripheral points from a walk's last level into `ends`, and count them.

    That of least degree comes first, then others spread along the level.
    """
    first = size - 1
    ends[0] = walk[first]
    while first > 0 and depth[first - 1] == depth[size - 1]:
        first -= 1
        if walk[first] < ends[0]:
            ends[0] = walk[first]
    count = 1
    for k in range(len(ends) - 1):
        point = walk[first + k * (size - 1 - first) // (len(ends) - 2)]
        if point != ends[0] and point != ends[count - 1]:
            ends[count] = point
            count += 1
    return count
