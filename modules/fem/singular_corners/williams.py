"""Williams' exponent at a vertex of a plate: near it w goes as r^(1 + λ) f(θ).

The moments go as r^(λ − 1), so they have no bound if 0 < Re λ < 1. With r^(1 − λ) g(θ) as the test
function, the bending energy loses r, and leaves an eigenproblem of degree 4 in λ on the arc round
the vertex. Each cell there is one element of high degree in θ. So any rigidities and any supports
are served, on the boundary or inside (Williams 1951; Leguillon and Sanchez-Palencia 1987).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from mefisto.interfaces.container.record import Array

BUBBLES = 6  # beside Hermite's four cubics, for degree 9
MIN_EXPONENT = 3e-3  # a lesser one is that of a rigid rotation, 0, after rounding
MAX_CONTRAST = 1e3  # of rigidities: a greater one changes the exponent less than rounding does
SHIFT = -0.3718281828  # near the exponents that matter, and that of no ordinary corner
MIN_ANGLE = 0.02  # radians, as at a cusp


@dataclass(frozen=True)
class Wedge:
    """The cells at a vertex, between the rays that their sides make."""

    rays: Array  # (cells, 2) the first and the last ray of each, anticlockwise
    directions: Array  # (rays,) complex, away from the vertex
    held: Array  # (rays, 2) whether the value, and the slope across it, are held
    rigidities: Array  # (cells, 3, 3) D of the energy κᵀ D κ, with κ = (w_xx, w_xy, w_yy)


def find_exponent(wedge: Wedge) -> float:
    """Find the least Re λ above 0, or 1 if the moments are bounded."""
    free = _list_free_dofs(wedge)
    exponents = _solve_quartic(_assemble_wedge(wedge, -1)[:, free[:, None], free]).real
    return float(exponents[exponents > MIN_EXPONENT].min(initial=1))


def find_turning_stiffness(wedge: Wedge, exponent: float) -> float:
    """Find the k for which the mode of a small real λ has the energy k |∇w|²/2 within any radius.

    Twice that energy is r^(2λ)/(2λ) ∫ κᵀ D κ dθ, and |∇w|² is r^(2λ) ((1 + λ)² f² + f'²).
    """
    free = _list_free_dofs(wedge)
    pencil, energy = (
        np.tensordot(exponent ** np.arange(5), _assemble_wedge(wedge, sign), 1) for sign in (-1, 1)
    )
    mode = np.zeros(len(pencil))
    mode[free] = np.linalg.svd(pencil[free[:, None], free])[2][-1]
    on_rays = mode[: wedge.held.size].reshape(-1, 2) * [1 + exponent, 1]
    scale = np.trace(wedge.rigidities, axis1=1, axis2=2).max()
    return float(scale * (mode @ energy @ mode) / (2 * exponent * (on_rays**2).sum(axis=1).mean()))


def _list_free_dofs(wedge: Wedge) -> Array:
    """List the dofs on the arc that no support holds: f and f' on the rays, then the bubbles."""
    return np.flatnonzero(np.append(~wedge.held.ravel(), np.ones(BUBBLES * len(wedge.rays), bool)))


def _assemble_wedge(wedge: Wedge, sign: int) -> Array:
    """Assemble ∫ B(±λ)ᵀ D B(λ) dθ as the matrices (5, dofs, dofs) of λ⁰ to λ⁴.

    D is divided by its greatest trace.
    """
    size = wedge.held.size + BUBBLES * len(wedge.rays)
    scales = np.trace(wedge.rigidities, axis1=1, axis2=2)
    weights = np.maximum(scales / scales.max(), 1 / MAX_CONTRAST) / scales
    powers = np.zeros((5, size, size))
    for cell, (first, last) in enumerate(wedge.rays):
        start, end = wedge.directions[[first, last]]
        angle = max((np.angle(end / start) + MIN_ANGLE) % (2 * np.pi) - MIN_ANGLE, MIN_ANGLE)
        bubbles = wedge.held.size + BUBBLES * cell + np.arange(BUBBLES)
        dofs = np.array([2 * first, 2 * first + 1, 2 * last, 2 * last + 1, *bubbles])
        rigidity = weights[cell] * wedge.rigidities[cell]
        sector = _integrate_sector(float(np.angle(start)), angle, rigidity, sign)
        powers[:, dofs[:, None], dofs] += sector
    return powers


def _integrate_sector(start: float, angle: float, rigidity: Array, sign: int) -> Array:
    """Integrate B(±λ)ᵀ D B(λ) over a sector, as the matrices (5, dofs, dofs) of λ⁰ to λ⁴.

    In polar axes the curvatures are B f = (λ (λ + 1) f, λ f', (λ + 1) f + f'').
    """
    points, weights, shapes = _tabulate_shapes()
    scaling = np.ones(4 + BUBBLES)
    scaling[[1, 3]] = angle / 2
    f, df, ddf = (shapes[order] * scaling * (2 / angle) ** order for order in range(3))
    zero = np.zeros_like(f)
    polar = np.array([[zero, zero, f + ddf], [f, df, f], [f, zero, zero]])
    theta = start + angle * (points + 1) / 2
    c, s = np.cos(theta), np.sin(theta)
    rotation = np.array(
        [[c * c, -2 * c * s, s * s], [c * s, c * c - s * s, -c * s], [s * s, 2 * c * s, c * c]]
    )
    curvatures = np.einsum("abq,kbqi->kaqi", rotation, polar)
    moments = np.einsum("ab,kbqi->kaqi", rigidity, curvatures) * (weights * angle / 2)[:, None]
    powers = np.zeros((5, 4 + BUBBLES, 4 + BUBBLES))
    for test in range(3):
        for trial in range(3):
            product = np.tensordot(curvatures[test], moments[trial], ((0, 1), (0, 1)))
            powers[test + trial] += sign**test * product
    return powers


@cache
def _tabulate_shapes() -> tuple[Array, Array, Array]:
    """Give Gauss' points and weights on [−1, 1], and the shapes' derivatives (3, points, dofs)."""
    points, weights = legendre.leggauss(14)
    cubics = np.array([[2, -3, 0, 1], [1, -1, -1, 1], [2, 3, 0, -1], [-1, -1, 1, 1]]) / 4
    shapes: list[Polynomial | Legendre] = [Polynomial(cubic) for cubic in cubics]
    shapes += [Legendre.basis(degree).integ(2, lbnd=-1) for degree in range(2, 2 + BUBBLES)]
    table = [[shape.deriv(order)(points) for shape in shapes] for order in range(3)]
    return points, weights, np.array(table).transpose(0, 2, 1)


def _solve_quartic(powers: Array) -> Array:
    """Find the λ at which Σ λᵏ Aₖ is singular, from the companion matrix of μ = 1/(λ − SHIFT).

    The least exponents are then the greatest eigenvalues, and rounding harms them least.
    """
    size = powers.shape[1]
    shifted = np.zeros(powers.shape)
    for power, matrix in enumerate(powers):
        for lower, factor in enumerate((Polynomial([SHIFT, 1]) ** power).coef):
            shifted[lower] += factor * matrix
    companion = np.eye(4 * size, k=-size)
    companion[:size] = -np.linalg.solve(shifted[0], np.hstack(list(shifted[1:])))
    inverses = np.linalg.eigvals(companion)
    return np.asarray(SHIFT + 1 / inverses[abs(inverses) > 0.05])
