"""The map F_T from the reference cell to true cells, and derivatives through it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Shape
from mefisto.modules.elements.polynomials import Orders, tabulate_lagrange

ChainRule = dict[
    Orders, Any
]  # a derivative, as factors on derivatives by the reference cell's axes


@dataclass(frozen=True)
class Mapping:
    """The geometric map of cells of one shape, each at some reference points.

    Every array broadcasts to (cells, points). It has one column where the map is affine, and all
    that follows from it then costs one operation for each cell.
    """

    shape: Shape
    corners: Array  # (2, corners, cells): x and y
    reference: Array  # (points, 2), or (cells, points, 2)
    bulges: Array | None = None  # (cells, nodes, 2), if the cells are curved
    order: int = 1
    affine: bool = False  # take a quad for the parallelogram of its first, second and last corners

    def derivative(self, orders: Orders) -> Array:
        """Return a derivative (2, cells, points) of x and y by the reference coordinates.

        Positions are measured from the first corner, so that no digit is lost.
        """
        corners = (self.corners - self.corners[:, :1])[..., None]
        s, t = self.reference[..., 0], self.reference[..., 1]
        along_s, along_t = corners[:, 1], corners[:, -1]
        result: Array
        if orders == (0, 0) and self.reference.ndim == 2:
            # Stored point by point, so that every later operation loops over the cells.
            result = (self.reference @ corners[..., 0][:, [1, -1]]).mT
        elif orders == (0, 0):
            result = along_s * s + along_t * t
        else:
            result = {(1, 0): along_s, (0, 1): along_t}.get(orders, np.zeros_like(along_s))
        if self.shape == "quad" and not self.affine and max(orders) < 2:
            twist = corners[:, 2] - along_s - along_t
            result = result + twist * (1 if orders[0] else s) * (1 if orders[1] else t)
        if self.bulges is not None:
            weights = tabulate_lagrange(self.shape, self.order, self.reference, orders)
            result = result + np.moveaxis(weights @ self.bulges, -1, 0)
        return result

    @cached_property
    def xy(self) -> Array:
        """The physical coordinates (2, cells, points)."""
        return np.asarray(self.corners[:, 0, :, None] + self.derivative((0, 0)))

    @cached_property
    def jacobian(self) -> tuple[Array, Array]:
        """The Jacobian's two columns: the derivatives of (x, y) by s and by t."""
        return self.derivative((1, 0)), self.derivative((0, 1))

    @cached_property
    def determinant(self) -> Array:
        """The determinant of the Jacobian."""
        (xs, ys), (xt, yt) = self.jacobian
        return np.asarray(xs * yt - xt * ys)

    @cached_property
    def inverse(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The inverse Jacobian: [a][b] is d(reference coordinate b) / d(physical coordinate a)."""
        (xs, ys), (xt, yt) = self.jacobian
        scale = 1 / self.determinant
        return (yt * scale, -ys * scale), (-xt * scale, xs * scale)

    def to_reference(self, x: Array, y: Array) -> Array:
        """Pull small physical steps back to steps (..., 2) in the reference cell."""
        (sx, tx), (sy, ty) = self.inverse
        return np.stack([sx * x + sy * y, tx * x + ty * y], axis=-1)

    def chain_rule(self, orders: Orders) -> ChainRule:
        """Express a derivative by x and y in reference derivatives, by the chain rule.

        Raise BadInput for a third derivative where the map is not affine.
        """
        chain: ChainRule = {(0, 0): 1.0}
        for axis in [0] * orders[0] + [1] * orders[1]:
            by_s, by_t = self.inverse[axis]
            before, chain = chain, {}
            for (i, j), factor in before.items():
                for key, term in ((i + 1, j), factor * by_s), ((i, j + 1), factor * by_t):
                    chain[key] = chain[key] + term if key in chain else term
        straight = self.bulges is None and (self.affine or self.shape == "triangle")
        if straight or sum(orders) < 2:
            return chain
        if sum(orders) > 2:
            raise BadInput("third derivatives exist only on straight-sided triangles.")
        # The map's own second derivatives add -(D² F) · grad to the reference Hessian.
        bend: Any = sum(factor * self.derivative(key) for key, factor in chain.items())
        first = -self.to_reference(*bend)
        return chain | {(1, 0): first[..., 0], (0, 1): first[..., 1]}
