"""A copy of a function of x and y: a polynomial on each cell, fitted to its values there."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import format_point
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions.data import Bounds
from mefisto.modules.fem.data.by_cell import list_corners
from mefisto.modules.fem.data.ranges import CellRanges
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.search.bulk_locate import BulkLocator

DEGREE = 4
POWERS = np.array([(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)])
MAX_MISFIT = 0.01  # of the range in a cell: beyond it, the function counts as rough there


class RecordedField:
    """A function's values (cells, nodes) from `sample_cells`, as one that expressions may call.

    In a cell where it is rough, the fit is kept within the recorded values, lest it overshoot.
    """

    def __init__(self, label: str, cells: MappedCells, samples: Array) -> None:
        self.label, self._cells = label, cells
        self._samples: dict[tuple[int, ...], Array] = {(): samples}  # by derivative
        self._coefficients: dict[tuple[int, ...], Array] = {}  # likewise

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(float, copy=False)
        flat = points.reshape(-1, 2)
        owners, local = self._locator.find(flat)
        values = np.einsum("pm,pm->p", _tabulate_monomials(local), self._fit(by)[owners])
        if not by and not np.iscomplexobj(values):
            values = values.clip(*self._limits[:, owners])
        values[owners < 0] = np.nan
        lost = flat[np.isnan(values)]
        error = f"{self.label} has no value at {format_point(lost[0])}." if len(lost) else ""
        return values.reshape(points.shape[:-1]), error

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Estimate the range over boxes, from the recorded values of the cells that they meet."""
        return self._ranges.bound(ranges, by, self._derive)

    @cached_property
    def _locator(self) -> BulkLocator:
        """The search structure that finds the cell of a point."""
        return BulkLocator(self._cells)

    @cached_property
    def _ranges(self) -> CellRanges:
        """The recorded values' extremes, by place."""
        return CellRanges(list_corners(self._cells.mesh))

    @cached_property
    def _limits(self) -> Array:
        """The least and the greatest value (2, cells) that the fit may take."""
        samples, coefficients = self._samples[()], self._fit(())
        misfit = np.empty(len(samples))
        for batch, _, members in self._cells.split(np.arange(len(samples))):
            fitted = coefficients[members] @ _tabulate_monomials(_list_nodes(batch.shape)).T
            misfit[members] = abs(fitted - samples[members]).max(axis=1)
        low, high = samples.min(axis=1), samples.max(axis=1)
        return np.where(misfit > MAX_MISFIT * (high - low), [low, high], [[-np.inf], [np.inf]])

    def _fit(self, by: tuple[int, ...]) -> Array:
        """Fit the coefficients (cells, monomials) of a derivative, by least squares."""
        if by not in self._coefficients:
            samples = self._derive(by)
            coefficients = np.empty((len(samples), len(POWERS)), samples.dtype)
            for batch, _, members in self._cells.split(np.arange(len(samples))):
                inverse = np.linalg.pinv(_tabulate_monomials(_list_nodes(batch.shape)))
                coefficients[members] = samples[members] @ inverse.T
            self._coefficients[by] = coefficients
        return self._coefficients[by]

    def _derive(self, by: tuple[int, ...]) -> Array:
        """Give a derivative's values (cells, nodes), by the chain rule on the one below it."""
        if by not in self._samples:
            coefficients, slopes = self._fit(by[1:]), np.empty_like(self._samples[()])
            for batch, rows, members in self._cells.split(np.arange(len(slopes))):
                nodes = _list_nodes(batch.shape)
                terms = coefficients[members, None] * _tabulate_monomials(nodes)
                f_s, f_t = np.moveaxis(terms @ POWERS / nodes, -1, 0)  # ∂(s^i)/∂s = i s^i/s
                (x_s, y_s), (x_t, y_t) = self._cells.mapping(batch, rows, nodes).jacobian
                above = f_t * x_s - f_s * x_t if by[0] else f_s * y_t - f_t * y_s
                slopes[members] = above / (x_s * y_t - x_t * y_s)
            self._samples[by] = slopes
        return self._samples[by]


def sample_cells(cells: MappedCells, function: Callable[[Array], Array]) -> Array:
    """Evaluate a function of points (..., 2) at the nodes of each cell: (cells, nodes)."""
    count = len(cells.mesh.cells)
    points = np.empty((count, (DEGREE + 1) ** 2, 2))
    for batch, rows, members in cells.split(np.arange(count)):
        points[members] = np.stack(
            list(cells.mapping(batch, rows, _list_nodes(batch.shape)).xy), -1
        )
    return function(points)


def _list_nodes(shape: str) -> Array:
    """List the reference points (nodes, 2) at which a cell is sampled: Gauss points, all inside."""
    line = quadrature.interval_rule(2 * DEGREE)[0]
    s, t = (grid.ravel() for grid in np.meshgrid(line, line))
    return np.column_stack([s * (1 - t) if shape == "triangle" else s, t])


def _tabulate_monomials(points: Array) -> Array:
    """Evaluate s^i t^j with i + j ≤ DEGREE at points (points, 2): (points, monomials)."""
    s, t = (np.vander(axis, DEGREE + 1, increasing=True) for axis in points.T)
    return np.asarray(s[:, POWERS[:, 0]] * t[:, POWERS[:, 1]])
