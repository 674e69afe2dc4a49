"""A table, interpolated linearly: along a line, on a grid, or on triangles between its points."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.case.data import Datum, MeasuredTable
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions.data import Bounds
from mefisto.modules.fem.data.ranges import GridRanges, index_cells

RANGE_TOLERANCE = (
    1e-6  # of its range: how far beyond an end that is typed with seven digits a point may be
)


class InterpolatedTable:
    """A table of measured data, as a piecewise linear function that expressions may call.

    A call returns the values, or their derivative by the arguments `by`, and an error message that
    is empty unless a point lies beyond the rows.
    """

    def __init__(self, datum: Datum, table: MeasuredTable) -> None:
        self.key, self.datum, self.table = datum.key, datum, table
        self.axes = [np.unique(column) for column in table.where.T]
        self.low, self.size = table.where.min(axis=0), np.ptp(table.where, axis=0)
        self.is_grid = np.prod([len(axis) for axis in self.axes]) == len(table.values)
        self._ranges: dict[tuple[int, ...], GridRanges] = {}  # by derivative

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        if len(by) > 1 or any(map(np.iscomplexobj, arguments)):
            raise BadInput(f"{self.datum.label} is linear between its rows: it has no curvature.")
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        flat = points.reshape(-1, len(arguments))
        is_grid = self.is_grid
        values = (self._interpolate_on_grid if is_grid else self._interpolate_on_triangles)(
            flat, by
        )
        if not (beyond := np.isnan(values)).any():
            return values.reshape(points.shape[:-1]), ""
        named = list(zip(self.datum.of, flat[beyond.argmax()], self.axes, strict=True))
        return values.reshape(points.shape[:-1]), (
            f"{self.datum.label} has no value at "
            f"{', '.join(f'{name} = {value:.8g}' for name, value, _ in named)}: its rows cover "
            f"{' and '.join(f'{name} from {a[0]:.8g} to {a[-1]:.8g}' for name, _, a in named)}"
            f"{'' if is_grid else ', inside their outline'}. A table is never extended."
        )

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Bound the table, or a slope of it, over boxes. What lies beyond its rows is left out."""
        ends = np.array(np.broadcast_arrays(*(end for pair in ranges for end in pair)), float)
        shape, ends = ends.shape[1:], ends.reshape(len(ranges), 2, -1)
        lows, highs = np.clip(ends.transpose(1, 2, 0), self.low, self.low + self.size)
        if by not in self._ranges:
            self._ranges[by] = self._index_grid(by) if self.is_grid else self._index_triangles(by)
        low, high = self._ranges[by].over(lows, highs)
        corners = [np.where(picks, highs, lows) for picks in np.ndindex((2,) * len(ranges))]
        interpolate = self._interpolate_on_grid if self.is_grid else self._interpolate_on_triangles
        values = np.array([interpolate(corner, by) for corner in corners])
        if self.is_grid:
            kinks = high - low if by else self._bound_kinks(lows, highs)
        else:
            cells = [self._triangles.find_simplex((c - self.low) / self._scale) for c in corners]
            kinks = np.where((np.ptp(cells, axis=0) == 0) & (cells[0] >= 0), 0.0, high - low)
        low = np.fmax(low, values.min(axis=0) - kinks)
        high = np.fmin(high, values.max(axis=0) + kinks)
        return low.reshape(shape), high.reshape(shape), kinks.reshape(shape)

    def _bound_kinks(self, lows: Array, highs: Array) -> Array:
        """Bound how far a grid departs from its chords: by width × range of slopes / 4."""
        kinks = np.zeros(len(lows))
        for index, axis in enumerate(self.axes):
            if (index,) not in self._ranges:
                self._ranges[index,] = self._index_grid((index,))
            least, greatest = self._ranges[index,].over(lows, highs)
            start, end = lows[:, index], highs[:, index]
            has_row = np.searchsorted(axis, start, "right") < np.searchsorted(axis, end)
            kinks += has_row * (greatest - least) * (end - start) / 4
        return kinks

    def _index_grid(self, by: tuple[int, ...]) -> GridRanges:
        """Index the range of the values, or of a slope, in each cell of the grid."""
        low = high = self.table.values.reshape([len(axis) for axis in self.axes])
        for index, axis in enumerate(self.axes):
            low, high = low.swapaxes(index, -1), high.swapaxes(index, -1)
            if index in by:
                low, high = np.diff(low) / np.diff(axis), np.diff(high) / np.diff(axis)
            low, high = low.swapaxes(index, -1), high.swapaxes(index, -1)
        for index in set(range(len(self.axes))) - set(by):
            low = np.minimum(np.delete(low, 0, index), np.delete(low, -1, index))
            high = np.maximum(np.delete(high, 0, index), np.delete(high, -1, index))
        return GridRanges(self.axes, low, high)

    def _index_triangles(self, by: tuple[int, ...]) -> GridRanges:
        """Index the range of the values, or of a slope, in each triangle."""
        simplices = self._triangles.simplices
        corners, values = self.table.where[simplices], self.table.values[simplices]
        if by:
            values = self._interpolate_on_triangles(corners.mean(axis=1), by)[:, None]
        return index_cells(corners, values)

    def _interpolate_on_grid(self, points: Array, by: tuple[int, ...]) -> Array:
        """Interpolate multilinearly at points (count, axes), with NaN outside the grid."""
        grid = self.table.values.reshape([len(axis) for axis in self.axes])
        corners: list[tuple[tuple[Array, ...], Any]] = [((), 1.0)]
        for index, (axis, coordinates) in enumerate(zip(self.axes, points.T, strict=True)):
            before = (np.searchsorted(axis, coordinates, "right") - 1).clip(0, len(axis) - 2)
            step = axis[before + 1] - axis[before]
            onward = ((coordinates - axis[before]) / step).clip(0, 1)
            weights = (-1 / step, 1 / step) if index in by else (1 - onward, onward)
            corners = [((*at, before + k), w * weights[k]) for at, w in corners for k in (0, 1)]
        inside = (abs((points - self.low) / self.size - 0.5) <= 0.5 + RANGE_TOLERANCE).all(axis=1)
        return np.where(inside, sum(grid[at] * weight for at, weight in corners), np.nan)

    @cached_property
    def _scale(self) -> Array:
        """The scale of each axis: one for both if they are x and y, or else each one's range."""
        return np.full(2, self.size.max()) if set(self.datum.of) == {"x", "y"} else self.size

    @cached_property
    def _triangles(self) -> Any:
        """The Delaunay triangulation of the scaled rows."""
        from scipy.spatial import Delaunay, QhullError

        try:
            return Delaunay((self.table.where - self.low) / self._scale)
        except QhullError:
            raise BadInput(f"the rows of {self.datum.label} lie on one line.") from None

    def _interpolate_on_triangles(self, points: Array, by: tuple[int, ...]) -> Array:
        """Interpolate linearly between scattered rows, with NaN outside their convex hull."""
        points, triangles = (points - self.low) / self._scale, self._triangles
        cells = triangles.find_simplex(points)
        cells[cells < 0] = triangles.find_simplex(points[cells < 0], tol=1e-4)
        maps, values = triangles.transform[cells], self.table.values[triangles.simplices[cells]]
        slopes = np.einsum("pi,pij->pj", values[:, :2] - values[:, 2:], maps[:, :2])
        linear = values[:, 2] + np.einsum("pj,pj->p", slopes, points - maps[:, 2])
        return np.where(cells < 0, np.nan, (slopes / self._scale)[:, by[0]] if by else linear)
