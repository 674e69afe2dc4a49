"""Facets on a grid of pixels: which facet each pixel sees, and a field's value there."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array

AT_A_TIME = 50_000  # facets


@dataclass(frozen=True)
class Raster:
    """The facet that each pixel sees, with the weights that interpolate from its nodes."""

    box: Array  # (2, 2) the lower left and the upper right corner
    size: tuple[int, int]  # rows, columns
    pixels: Array  # (seen,) those whose centre a facet covers, counted row by row
    facets: Array  # (seen,)
    nodes: Array  # (3, seen)
    weights: Array  # (3, seen)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of the grid, as `imshow` takes them."""
        (left, bottom), (right, top) = self.box.tolist()
        return left, right, bottom, top

    @property
    def centres(self) -> tuple[Array, Array]:
        """The x of the centre of each column of pixels, and the y of each row."""
        x, y = (
            low + (np.arange(count) + 0.5) * (high - low) / count
            for low, high, count in zip(*self.box, self.size[::-1], strict=True)
        )
        return x, y

    def at_pixels(self, values: Array) -> Array:
        """Interpolate nodal values at the pixels that a facet covers."""
        return np.asarray((values.take(self.nodes) * self.weights).sum(axis=0))

    def image(self, values: Array) -> Array:
        """Interpolate nodal values as an image (rows, columns), with NaN where no facet is."""
        image = np.full(self.size, np.nan)
        image.flat[self.pixels] = self.at_pixels(values)
        return image


def rasterise(
    xy: Array, triangles: Array, box: Array, longer: int, depth: Array | None = None
) -> Raster:
    """Rasterise triangles, with `longer` pixels along the box's longer side.

    With a `depth` at the nodes, the nearest of several facets wins (a z-buffer).
    """
    span = box[1] - box[0]
    columns, rows = np.maximum(np.rint(longer * span / span.max()), 4).astype(int).tolist()
    z = ((xy - box[0]) * ([columns, rows] / span) - 0.5).view(complex).ravel()
    owner, nearest = np.full(rows * columns, -1), np.full(rows * columns, np.inf)
    for first in range(0, len(triangles), AT_A_TIME):
        nodes = triangles[first : first + AT_A_TIME].T
        facet, column, row = _scan_convert(z.take(nodes), rows, columns)
        pixel = row * columns + column
        if depth is not None:
            facet_nodes = nodes[:, facet]
            deep = (
                depth.take(facet_nodes) * _barycentric(z.take(facet_nodes), column + 1j * row)
            ).sum(axis=0)
            np.minimum.at(nearest, pixel, deep)
            front = deep == nearest[pixel]
            pixel, facet = pixel[front], facet[front]
        owner[pixel] = first + facet
    pixels = np.flatnonzero(owner >= 0)
    nodes = triangles.take(owner[pixels], axis=0).T
    weights = _barycentric(z.take(nodes), pixels % columns + 1j * (pixels // columns))
    return Raster(box, (rows, columns), pixels, owner[pixels], nodes, weights)


def list_integers_between(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """List every pair of integers (k, n) with low[k] ≤ n < high[k] and 0 ≤ n < count."""
    first, last = (np.ceil(bound).clip(0, count).astype(int) for bound in (low, high))
    counts = last - first
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (last - np.cumsum(counts))[which]


def _scan_convert(corners: Array, rows: int, columns: int) -> tuple[Array, Array, Array]:
    """List the facet, the column and the row of each pixel that a facet covers, by scan lines."""
    facet, row = list_integers_between(corners.imag.min(axis=0), corners.imag.max(axis=0), rows)
    corners = corners[:, facet]
    low, middle, high = np.take_along_axis(corners, corners.imag.argsort(axis=0), axis=0)
    below = row < middle.imag
    starts = np.array([low, np.where(below, low, middle)])
    steps = np.array([high, np.where(below, middle, high)]) - starts
    one, other = starts.real + (row - starts.imag) * steps.real / steps.imag
    line, column = list_integers_between(np.minimum(one, other), np.maximum(one, other), columns)
    return facet[line], column, row[line]


def _barycentric(corners: Array, points: Array) -> Array:
    """Compute barycentric coordinates (3, points), of points given as complex numbers."""
    a, b, c = corners - points
    areas = abs(np.array([(b.conj() * c).imag, (c.conj() * a).imag, (a.conj() * b).imag])) + 1e-30
    return np.asarray(areas / areas.sum(axis=0))
