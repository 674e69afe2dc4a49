"""The regions of like stiffness, which no subdomain should straddle."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.solvers.partitioning.bisection import CellGraph, label_graph_components

JUMP = 30  # between two cells; their shapes and sizes alone seldom make so much
SMALLEST = 0.4  # of a subdomain's fair size; a smaller region joins a neighbour
LARGEST = 1.6  # the most that following the regions may leave in one subdomain


def find_stiffness_jumps(whole: CellGraph, stiffness: Array) -> Array:
    """Flag the pairs of neighbouring cells whose stiffnesses differ more than `JUMP` times."""
    first, second = (stiffness[cells] for cells in whole.pairs.T)
    return np.asarray(((first > JUMP * second) | (second > JUMP * first)).any(axis=1))


def find_stiffness_regions(whole: CellGraph, jumps: Array, count: int) -> list[CellGraph]:
    """Split the cells at the jumps into connected regions, and merge those that are too small.

    They end up few enough for `count` balanced subdomains, unless the mesh is in pieces.
    """
    label = label_graph_components(len(whole.cells), whole.pairs[~jumps])
    fair = len(label) / count
    while True:
        sizes, borders = np.bincount(label), label[whole.pairs]
        borders = borders[borders[:, 0] != borders[:, 1]]
        if not len(borders):
            break
        borders = np.concatenate([borders, borders[:, ::-1]])
        joining = sizes[borders[:, 0]] < SMALLEST * fair
        if not joining.any():
            if (
                len(sizes) <= count
                and (sizes / apportion_subdomains(sizes, count)).max() <= LARGEST * fair
            ):
                break
            joining = borders[:, 0] == borders[sizes[borders[:, 0]].argmin(), 0]
        label = label_graph_components(
            len(sizes), _pair_with_smallest_neighbour(borders[joining], sizes)
        )[label]
    return whole.split(label)


def apportion_subdomains(sizes: Array, count: int) -> Array:
    """Share `count` subdomains among regions: one at least each, and the largest kept small."""
    spare = max(count - len(sizes), 0)
    shares = np.maximum(sizes * spare // sizes.sum(), 1)
    for _ in range(count - int(shares.sum())):
        shares[np.argmax(sizes / shares)] += 1
    return np.asarray(shares)


def _pair_with_smallest_neighbour(borders: Array, sizes: Array) -> Array:
    """Keep, for each region that comes first in some pair, the pair with its smallest neighbour."""
    borders = borders[np.lexsort((borders[:, 1], sizes[borders[:, 1]], borders[:, 0]))]
    return np.asarray(borders[np.unique(borders[:, 0], return_index=True)[1]])
