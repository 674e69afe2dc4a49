"""Polynomials on the reference cell, and their derivatives, at many points."""

import math
from functools import cache

import numpy as np

from mefisto.interfaces.basis import Functions
from mefisto.interfaces.mesh import Shape
from mefisto.interfaces.record import Array
from mefisto.modules.elements.reference import centre, lattice

Orders = tuple[int, int]  # of a derivative, by the first and by the second coordinate


def monomials_at(monomials: Array, points: Array, orders: Orders = (0, 0)) -> Array:
    """The derivative (..., monomials) of each monomial at points (..., 2)."""
    result = np.ones((*points.shape[:-1], len(monomials)))
    for axis, order in enumerate(orders):
        powers = monomials[:, axis]
        ladder = points[..., axis, None] ** np.arange(powers.max() + 1)
        factors = np.array([math.perm(power, order) for power in powers.tolist()])
        result *= factors * ladder[..., np.maximum(powers - order, 0)]
    return result


def functions_at(functions: Functions, points: Array, orders: Orders = (0, 0)) -> Array:
    """The derivative (..., functions) of each function, by the reference cell's axes."""
    monomials = monomials_at(functions.monomials, points - centre(functions.element.shape), orders)
    return np.asarray(monomials @ functions.centred.T)


def lagrange_at(shape: Shape, degree: int, points: Array, orders: Orders = (0, 0)) -> Array:
    """The same for the functions that interpolate on the regular lattice."""
    monomials = monomials_at(lattice(shape, degree), points - centre(shape), orders)
    return np.asarray(monomials @ _lagrange(shape, degree))


@cache
def _lagrange(shape: Shape, degree: int) -> Array:
    nodes = lattice(shape, degree)
    return np.linalg.inv(monomials_at(nodes, nodes / degree - centre(shape)))
