"""Polynomials on the reference cell, and their derivatives, at many points."""

import math
from functools import cache, lru_cache

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.reference import centre, lattice

Orders = tuple[int, int]  # of a derivative, by the first and by the second coordinate
ArrayKey = tuple[tuple[int, ...], str, bytes]  # an array's shape, type and content
MAX_CACHED_COORDINATES = 256


def tabulate_monomials(monomials: Array, points: Array, orders: Orders = (0, 0)) -> Array:
    """Evaluate a derivative (..., monomials) of each monomial at points (..., 2)."""
    # Powers are built by products, each on all the points at once: `**` costs ten times as much.
    flat = points.reshape(-1, 2).T
    ladder = np.ones((int(monomials.max(initial=0)) + 1, *flat.shape))
    for power in range(1, len(ladder)):
        np.multiply(ladder[power - 1], flat, out=ladder[power])
    result = np.zeros((len(monomials), flat.shape[1]))
    for row, (i, j) in zip(result, monomials.tolist(), strict=True):
        if factor := math.perm(i, orders[0]) * math.perm(j, orders[1]):
            np.multiply(ladder[i - orders[0], 0], ladder[j - orders[1], 1], out=row)
            row *= factor
    return result.T.reshape(*points.shape[:-1], len(monomials))


def tabulate_basis(functions: ReferenceBasis, points: Array, orders: Orders = (0, 0)) -> Array:
    """Evaluate a reference derivative (..., functions) of each of an element's functions."""
    shape, powers = functions.element.shape, functions.monomials
    if points.ndim <= 2 and points.size <= MAX_CACHED_COORDINATES:
        monomials = _tabulate_cached(shape, _array_key(powers), _array_key(points), orders)
    else:
        monomials = tabulate_monomials(powers, points - centre(shape), orders)
    return _combine_monomials(monomials, functions.centred.T)


def _combine_monomials(monomials: Array, coefficients: Array) -> Array:
    """Combine monomials into functions by one matrix product, and not one for each cell."""
    flat = monomials.reshape(-1, len(coefficients)) @ coefficients
    return np.asarray(flat.reshape(*monomials.shape[:-1], coefficients.shape[1]))


def _array_key(array: Array) -> ArrayKey:
    """Return a hashable form of an array."""
    return array.shape, array.dtype.str, array.tobytes()


@lru_cache(512)
def _tabulate_cached(shape: Shape, powers: ArrayKey, points: ArrayKey, orders: Orders) -> Array:
    """Tabulate centred monomials once, since each chunk of cells asks for the same few points."""
    monomials, at = (np.ndarray(*key) for key in (powers, points))
    return tabulate_monomials(monomials, at - centre(shape), orders)


def tabulate_lagrange(shape: Shape, degree: int, points: Array, orders: Orders = (0, 0)) -> Array:
    """Evaluate a reference derivative (..., nodes) of the Lagrange basis on the regular lattice."""
    monomials = tabulate_monomials(lattice(shape, degree), points - centre(shape), orders)
    return _combine_monomials(monomials, _lagrange_coefficients(shape, degree))


@cache
def _lagrange_coefficients(shape: Shape, degree: int) -> Array:
    """Invert the Vandermonde matrix of the centred monomials on the regular lattice."""
    nodes = lattice(shape, degree)
    return np.linalg.inv(tabulate_monomials(nodes, nodes / degree - centre(shape)))
