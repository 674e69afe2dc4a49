"""Quadrature rules, exact for polynomials up to a degree."""

import math
from functools import cache

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape

MAX_DEGREE = 40


@cache
def interval_rule(degree: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre points and weights on [0, 1] that are exact to a degree."""
    return _gauss_jacobi_rule(degree // 2 + 1, 0)


@cache
def cell_rule(shape: Shape, degree: int) -> tuple[Array, Array]:
    """Return quadrature points (count, 2) and weights on the reference cell, exact to a degree.

    On the square, the degree is that in each variable.
    """
    t, weights = interval_rule(degree)
    if shape == "quad":
        x, y = np.meshgrid(t, t)
        return np.column_stack([x.ravel(), y.ravel()]), np.outer(weights, weights).ravel()
    if degree <= 1:
        return np.full((1, 2), 1 / 3), np.array([1 / 2])
    if degree == 2:
        return _orbit(1 / 6), np.full(3, 1 / 6)
    if degree <= 5:  # Radon's seven points
        root = math.sqrt(15)
        points = [np.full((1, 2), 1 / 3), _orbit((6 - root) / 21), _orbit((6 + root) / 21)]
        return np.vstack(points), np.repeat([270, 155 - root, 155 + root], [1, 3, 3]) / 2400
    # The square with one side collapsed, whose Jacobian 1 - y is the weight of the rule along y.
    heights, across = _gauss_jacobi_rule(len(t), 1)
    points = [np.outer(1 - heights, t).ravel(), np.repeat(heights, len(t))]
    return np.column_stack(points), np.outer(across, weights).ravel()


def _orbit(a: float) -> Array:
    """Return the three symmetric points with barycentric coordinates (a, a, 1 - 2a)."""
    return np.array([[a, a], [1 - 2 * a, a], [a, 1 - 2 * a]])


def _gauss_jacobi_rule(count: int, alpha: int) -> tuple[Array, Array]:
    """Compute the Gauss-Jacobi rule for the weight (1 - t)^alpha on [0, 1] (Golub-Welsch)."""
    k = np.arange(count, dtype=float)
    s = 2 * k + alpha
    diagonal = -(alpha**2) / np.maximum(s * (s + 2), 1)
    off_diagonal = 2 * k[1:] * (k[1:] + alpha) / (s[1:] * np.sqrt(s[1:] ** 2 - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal, -1))
    return (roots + 1) / 2, vectors[0] ** 2 / (alpha + 1)
