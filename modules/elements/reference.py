"""The reference triangle and square."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape

VERTICES: dict[Shape, tuple[tuple[int, int], ...]] = {
    "triangle": ((0, 0), (1, 0), (0, 1)),
    "quad": ((0, 0), (1, 0), (1, 1), (0, 1)),
}


def corners(shape: Shape) -> Array:
    """Return the reference cell's vertices (corners, 2), anticlockwise."""
    return np.array(VERTICES[shape], float)


def centre(shape: Shape) -> Array:
    """Return the reference cell's centroid."""
    return np.asarray(corners(shape).mean(axis=0))


def lattice(shape: Shape, degree: int) -> Array:
    """Return the integer points (count, 2) of the cell enlarged `degree` times, row by row."""
    j, i = np.mgrid[: degree + 1, : degree + 1].reshape(2, -1)
    return np.column_stack([i, j])[(i + j <= degree) | (shape == "quad")]


def points_on_side(shape: Shape, side: Array, fraction: Array) -> Array:
    """Return the points (..., 2) at a fraction of the way along a side.

    Side k starts at vertex k.
    """
    starts = corners(shape)
    steps = np.roll(starts, -1, axis=0) - starts
    return np.asarray(starts[side] + fraction[..., None] * steps[side])


def corner_weights(shape: Shape, points: Array) -> Array:
    """Return the weights (..., corners) of the vertices in the straight cell's map."""
    x, y = points[..., 0], points[..., 1]
    if shape == "triangle":
        return np.stack([1 - x - y, x, y], axis=-1)
    return np.stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y], axis=-1)
