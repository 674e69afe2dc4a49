"""The true shape of curved sides and cells."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, Curve, CurvedSides, Mesh, Shape
from mefisto.modules.elements.reference import corner_weights
from mefisto.modules.expressions.calculus import partial_derivative
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.geometry.topology import side_keys


@lru_cache(maxsize=4096)
def _parse_derivative(text: str, order: int) -> Expr:
    """Parse a coordinate of a curve, and differentiate it `order` times by s."""
    return partial_derivative(_parse_derivative(text, order - 1), "s") if order else parse(text)


def evaluate_curve(curve: Curve, s: Array, order: int = 0) -> Array:
    """Evaluate the points (..., 2) of an exact curve, or their derivative of some order by s."""
    values = (evaluate(_parse_derivative(text, order), {"s": s}) for text in (curve.x, curve.y))
    return np.stack([np.broadcast_to(coordinate, np.shape(s)) for coordinate in values], axis=-1)


def evaluate_carriers(bends: CurvedSides, carriers: Array, s: Array, order: int = 0) -> Array:
    """Evaluate carriers (count,), exact curves or polynomials, at s (count, points).

    The result (count, points, 2) holds the points, or their derivative of some order by s.
    """
    result = np.empty((*s.shape, 2))
    exact = carriers < len(bends.curves)
    for carrier in np.unique(carriers[exact]):
        chosen = carriers == carrier
        result[chosen] = evaluate_curve(bends.curves[carrier], s[chosen], order)
    if not exact.all():
        nodes = bends.polynomials[carriers[~exact] - len(bends.curves)]
        degree = nodes.shape[1] - 1
        lagrange = np.linalg.inv(polynomial.polyvander(np.linspace(0, 1, degree + 1), degree))
        weights = polynomial.polyval(s[~exact], polynomial.polyder(lagrange, order))
        start = nodes[:, :1]
        result[~exact] = np.einsum("ncp,cnd->cpd", weights, nodes - start) + start * (order == 0)
    return result


def find_bends(bends: CurvedSides, pairs: Array) -> Array:
    """Find the bend that joins each pair (..., 2) of vertices, or -1 for a straight side."""
    if not len(bends.sides):
        return np.full(pairs.shape[:-1], -1)
    keys = side_keys(bends.sides[:, 0], bends.sides[:, 1])
    order = np.argsort(keys)
    wanted = side_keys(pairs[..., 0], pairs[..., 1])
    rows = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[rows] == wanted, rows, -1)


def chord_offsets(mesh: Mesh, pairs: Array, fractions: Array, order: int = 0) -> Array:
    """Compute the offset (sides, points, 2) from chord to true side, or its derivative.

    `fractions`, (points,) or (sides, points), run from the first vertex of each pair to the second.
    The offset is exactly zero at both ends, wherever rounding has put the vertices.
    """
    fractions = np.broadcast_to(fractions, (len(pairs), fractions.shape[-1]))
    result = np.zeros((*fractions.shape, 2))
    bends = mesh.bends
    rows = find_bends(bends, pairs)
    bent = rows >= 0
    if bent.any():
        rows, t = rows[bent], fractions[bent]
        forwards = bends.sides[rows, :1] == pairs[bent, :1]
        spans = np.where(forwards, bends.spans[rows], bends.spans[rows, ::-1])
        step = spans[:, 1:] - spans[:, :1]
        carriers = bends.carriers[rows]
        true = (
            evaluate_carriers(bends, carriers, spans[:, :1] + t * step, order)
            * step[..., None] ** order
        )
        ends = evaluate_carriers(bends, carriers, spans)
        chord = ends[:, 1:] - ends[:, :1]
        if order == 0:
            true = (true - ends[:, :1]) - t[..., None] * chord
        result[bent] = true - chord * (order == 1)
    return result


def evaluate_sides(mesh: Mesh, pairs: Array, fractions: Array, order: int = 0) -> Array:
    """Evaluate the points (sides, points, 2) of true sides, or a derivative by the fraction.

    `fractions` are as in `chord_offsets`.
    """
    start = mesh.vertices[pairs[:, :1]]
    chord = mesh.vertices[pairs[:, 1:]] - start
    straight = start + fractions[..., None] * chord if order == 0 else chord * (order == 1)
    return np.asarray(straight + chord_offsets(mesh, pairs, fractions, order))


def blend_side_offsets(
    mesh: Mesh, shape: Shape, cells: Array, points: Array, scales: Array | None = None
) -> Array:
    """Compute the offset (cells, points, 2) from straight to true cells, at reference points.

    Each side's offset is blended into the cell: linearly on a quad (Gordon and Hall), and on a
    triangle as λa λb offset(t)/(t (1 - t)), with t = (1 + λb - λa)/2 (Szabó). Both are as smooth
    as the side, so that the k-th derivatives of the map fall as h^k and elements keep their rate.
    `scales` (cells, 4) multiply the offsets of the sides.
    """
    count = CORNERS[shape]
    vertices, weights = mesh.cells[cells, :count], corner_weights(shape, points)
    total = np.zeros((len(cells), len(points), 2))
    for a in range(count):
        b = (a + 1) % count
        if shape == "triangle":
            t = (1 + weights[:, b] - weights[:, a]) / 2
            blend = weights[:, a] * weights[:, b] / np.maximum(t * (1 - t), math.ulp(1.0))
        else:
            t = weights[:, b] + weights[:, (b + 1) % 4]
            blend = weights[:, a] + weights[:, b]
        offsets = blend[:, None] * chord_offsets(mesh, vertices[:, [a, b]], t)
        total += offsets if scales is None else scales[:, a, None, None] * offsets
    return total
