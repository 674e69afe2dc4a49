"""A coefficient that is a Python function of the arrays x and y."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.expressions.data import Bindings, Bounds
from mefisto.modules.fem.data.by_cell import list_corners
from mefisto.modules.fem.data.ranges import GridRanges, index_cells
from mefisto.modules.fem.data.recorded import RecordedField, sample_cells
from mefisto.modules.fem.data.scoped import ScopedFunction
from mefisto.modules.geometry.mapped_cells import MappedCells

STEPS = (1e-5, 1e-3)  # of the mesh's size: the differences for first, and for higher derivatives
MAX_SMOOTH_SHARE = 0.05  # of the range in a box: a greater fourth difference counts as a kink


class UserFunction:
    """A function f(x, y) of the user's, as one that expressions may call.

    It is called at the very points that are asked for, and differentiated by differences. Its
    values in each cell are recorded too, since what it reads may change after the solve.
    """

    def __init__(self, label: str, function: Callable[[Array, Array], Any]) -> None:
        self.label, self._function = label, function
        self._box = np.array([[-np.inf] * 2, [np.inf] * 2])  # it is called within these corners

    def attach(self, cells: MappedCells) -> None:
        """Sample the function in each cell of the mesh that it is to be used on."""
        self._cells, vertices = cells, cells.mesh.vertices
        self._box = np.array([vertices.min(axis=0), vertices.max(axis=0)])
        self._samples = sample_cells(cells, self._evaluate)

    def restore(self) -> None:
        """Go over to the recorded values, if the function no longer gives them."""
        if self._function == self._interpolate:
            return
        try:
            samples = sample_cells(self._cells, self._evaluate)
            is_changed = not np.array_equal(samples, self._samples, equal_nan=True)
        except BadInput:
            is_changed = True
        if is_changed:
            self._function = self._interpolate

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(float, copy=False)
        values = self._differentiate(points, by, STEPS[len(by) > 1])
        if not (is_missing := np.isnan(values)).any():
            return values, ""
        return values, f"{self.label} is not a number at {format_point(points[is_missing][0])}."

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Estimate the range and the kinks in boxes, from a grid of 5 × 5 points in each.

        A box that spans several cells takes in their recorded values too.
        """
        ends = np.array(np.broadcast_arrays(*(end for pair in ranges for end in pair)), float)
        shape = ends.shape[1:]
        lows, highs = np.clip(ends.reshape(2, 2, -1).transpose(1, 2, 0), *self._box)
        fractions = np.indices((5, 5)).T[:, :, None] / 4
        grid = self._differentiate(lows + fractions * (highs - lows), by, STEPS[len(by) > 1])
        low, high = np.fmin.reduce(grid, axis=(0, 1)), np.fmax.reduce(grid, axis=(0, 1))
        fourth = np.fmax(*(abs(np.diff(grid, 4, axis=k)).max(axis=(0, 1)) for k in (0, 1)))
        if not by and np.isfinite(self._box).all():
            is_wide = (highs - lows).max(axis=1) > self._cell_width
            least, greatest = self._ranges.over(lows, highs)
            low = np.where(is_wide, np.fmin(low, least), low)
            high = np.where(is_wide, np.fmax(high, greatest), high)
        kinks = np.where(fourth > MAX_SMOOTH_SHARE * (high - low), high - low, 0.0)
        return low.reshape(shape), high.reshape(shape), kinks.reshape(shape)

    @cached_property
    def _cell_width(self) -> float:
        """A width that no cell's box exceeds, with room for rounding."""
        return 1.5 * float(np.ptp(list_corners(self._cells.mesh), axis=1).max())

    @cached_property
    def _ranges(self) -> GridRanges:
        """The recorded values' extremes, by place."""
        return index_cells(list_corners(self._cells.mesh), self._samples)

    def _evaluate(self, points: Array) -> Array:
        """Call the function at points (..., 2), on flat copies of x and y, and check its answer."""
        x, y = points.reshape(-1, 2).T.copy()
        try:
            with np.errstate(all="ignore"):
                values = np.array(self._function(x, y))
        except Exception as error:
            raise BadInput(
                f"{self.label} failed, when called with the arrays x and y. "
                f"{type(error).__name__}: {error}"
            ) from error
        if values.dtype.kind not in "fiub" or values.shape not in ((), x.shape):
            raise BadInput(f"{self.label} must return a real number for each point (x, y).")
        return np.broadcast_to(values.astype(float), x.shape).reshape(points.shape[:-1])

    def _differentiate(self, points: Array, by: tuple[int, ...], share: float) -> Array:
        """Take central differences along the axes `by`, moved inwards at the rim of the mesh."""
        if not by:
            return self._evaluate(points)
        size = np.ptp(self._box, axis=0).min() if np.isfinite(self._box).all() else 1.0
        step = np.eye(2)[by[0]] * share * size
        middles = np.clip(points, self._box[0] + step, self._box[1] - step)
        ahead, behind = (self._differentiate(middles + s, by[1:], share) for s in (step, -step))
        return np.asarray((ahead - behind) / (2 * share * size))

    @cached_property
    def _record(self) -> RecordedField:
        """The polynomials that fit the recorded values."""
        return RecordedField(self.label, self._cells, self._samples)

    def _interpolate(self, x: Array, y: Array) -> Array:
        """Evaluate the polynomial that best fits the recorded values of each point's cell."""
        return self._record((x, y), ())[0]


def restore_functions(bindings: Bindings) -> None:
    """Make each Python function among a solve's data give the values that it gave in the solve."""
    for function in bindings.values():
        if isinstance(function, UserFunction):
            function.restore()
        elif isinstance(function, ScopedFunction):
            restore_functions(function.bindings)
