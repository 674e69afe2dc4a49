"""The least and the greatest of a datum's values within boxes, found in constant time."""

from collections.abc import Callable, Sequence

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.data import Bounds
from mefisto.modules.geometry.ragged import expand_ranges

MAX_LINES = 256  # on each axis of the grid that indexes scattered cells


class GridRanges:
    """A sparse table (Bender and Farach-Colton, 2000) on a grid of one or two axes.

    Level (j, k) holds the extremes of the blocks of 2^j × 2^k cells, and four such cover any box.
    """

    def __init__(self, axes: Sequence[Array], low: Array, high: Array) -> None:
        self.axes = axes
        self._levels = {(0,) * len(axes): np.stack([-low, high], axis=-1)}

    def over(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """Find the extremes (boxes,) in the cells that boxes (boxes, axes) meet, or 0 in none."""
        first, last = locate_boxes(self.axes, lows, highs)
        levels = np.log2(last - first + 1).astype(int)
        codes = levels @ 64 ** np.arange(len(self.axes))
        extremes = np.full((len(lows), 2), -np.inf)
        for code in np.unique(codes):
            boxes = np.flatnonzero(codes == code)
            level = levels[boxes[0]]
            table = self._build_level(tuple(level.tolist()))
            for picks in np.ndindex((2,) * len(self.axes)):
                starts = np.where(picks, last[boxes] + 1 - 2**level, first[boxes])
                extremes[boxes] = np.fmax(extremes[boxes], table[*starts.T])
        extremes[np.isinf(extremes)] = 0.0
        return -extremes[:, 0], extremes[:, 1]

    def _build_level(self, level: tuple[int, ...]) -> Array:
        """Make a level from the one below it, once."""
        if level not in self._levels:
            axis = int(np.argmax(level))
            below = self._build_level((*level[:axis], level[axis] - 1, *level[axis + 1 :]))
            below, half = below.swapaxes(0, axis), 2 ** (level[axis] - 1)
            self._levels[level] = np.fmax(below[:-half], below[half:]).swapaxes(0, axis)
        return self._levels[level]


class CellRanges:
    """The ranges of a field and of its derivatives on cells with corners (cells, corners, 2)."""

    def __init__(self, corners: Array) -> None:
        self._corners = corners
        self._sizes = index_cells(corners, np.ptp(corners, axis=1).max(axis=1, keepdims=True))
        self._ranges: dict[tuple[int, ...], GridRanges] = {}  # by derivative

    def bound(
        self,
        ranges: Sequence[tuple[Array, Array]],
        by: tuple[int, ...],
        sample: Callable[[tuple[int, ...]], Array],
    ) -> Bounds:
        """Estimate a derivative's range over boxes, from `sample`'s values (cells, any) of it.

        It counts as rough in a box that is more than twice as wide as the least cell that it meets.
        """
        ends = np.array(np.broadcast_arrays(*(end for pair in ranges for end in pair)), float)
        shape, (lows, highs) = ends.shape[1:], ends.reshape(2, 2, -1).transpose(1, 2, 0)
        if by not in self._ranges:
            values = sample(by)
            values = abs(values) if np.iscomplexobj(values) else values
            self._ranges[by] = index_cells(self._corners, values)
        low, high = self._ranges[by].over(lows, highs)
        is_rough = (highs - lows).max(axis=1) > 2 * self._sizes.over(lows, highs)[0]
        return low.reshape(shape), high.reshape(shape), ((high - low) * is_rough).reshape(shape)


def locate_boxes(axes: Sequence[Array], lows: Array, highs: Array) -> tuple[Array, Array]:
    """Find the first and the last cell (boxes, axes) of a grid that each box meets."""
    first = [np.searchsorted(axis[1:-1], lows[:, i], "right") for i, axis in enumerate(axes)]
    last = [np.searchsorted(axis[1:-1], highs[:, i]) for i, axis in enumerate(axes)]
    return np.transpose(first), np.maximum(first, last).T


def index_cells(corners: Array, values: Array) -> GridRanges:
    """Index values (cells, any) of cells (cells, corners, 2), on a grid as dense as they are."""
    lows, highs = corners.min(axis=1), corners.max(axis=1)
    shares = np.linspace(0, 1, min(MAX_LINES, 4 * int(len(corners) ** 0.5) + 2))
    lines = np.quantile(np.vstack([lows, highs]), shares, axis=0, method="nearest")
    axes = [np.unique(column) for column in lines.T]
    first, last = locate_boxes(axes, lows, highs)
    sizes = last - first + 1
    cells, offsets = expand_ranges(sizes.prod(axis=1))
    covered = tuple(first[cells].T + np.divmod(offsets, sizes[cells, 1]))
    low = np.full([len(axis) - 1 for axis in axes], np.inf)
    high = -low
    np.fmin.at(low, covered, values.min(axis=1)[cells])
    np.fmax.at(high, covered, values.max(axis=1)[cells])
    return GridRanges(axes, low, high)
