"""The search for eigenpairs of K x = λ M x about one shift, and the errors of those it finds."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.system import Blocks
from mefisto.modules.analysis.discrete_model import Factorised
from mefisto.modules.analysis.eigen.lanczos import BLOCK, with_ritz_vectors
from mefisto.modules.linalg.blocks import plain_product, product
from mefisto.modules.solvers.checks.iterative_refinement import refined
from mefisto.modules.solvers.checks.probe import SEED
from mefisto.modules.solvers.protocol import EPSILON

POLISHED = 1e-10  # a backward error


@dataclass(frozen=True)
class Pairs:
    eigenvalues: Array
    rounding: Array
    errors: Array  # backward
    x: Array  # (modes, equations)


class Search:
    """`shifted` is K − `shift` M. `is_heavy` tells that every equation has mass."""

    def __init__(
        self,
        mass: list[Blocks],
        is_heavy: bool,
        shift: float,
        shifted: Factorised,
        near: float | None,
    ) -> None:
        self.mass, self.is_heavy, self.near = mass, is_heavy, near
        self.shift, self.shifted, self.system = shift, shifted, shifted.system
        self.random = np.random.default_rng(SEED)
        self.is_definite = not (shifted.factor.negative or shifted.factor.perturbed)

    def invert(self, rhs: Array) -> Array:
        solver = self.shifted.solver()
        if self.is_definite:  # Cholesky's method is stable as it is
            return solver.solve(rhs)
        return np.array([answer.x for answer in refined(self.system, solver, rhs)])

    def weigh(self, x: Array) -> Array:
        return plain_product(self.mass, True, x)

    def distance(self, eigenvalues: Array) -> Array:
        return abs(signed_root(eigenvalues) - self.near if self.near else eigenvalues - self.shift)

    def extended(self, found: Array, wanted: int) -> Array:
        """The vectors that were `found`, and up to `wanted` more."""

        def distance(thetas: Array) -> Array:
            return self.distance(self.shift + 1 / thetas)

        with np.errstate(all="ignore"):
            return with_ritz_vectors(self.invert, self.weigh, found, wanted, distance, self.random)

    def polished(self, x: Array) -> Pairs:
        """In rising order. The search is blind to what has no mass, but one solve sets it."""
        pairs = self._judged(x if self.is_heavy else self._improved(x))
        if pairs.errors.max() > POLISHED:
            better = self._judged(self._improved(pairs.x))
            pairs = better if better.errors.max() < pairs.errors.max() else pairs
        return pairs

    def _improved(self, x: Array) -> Array:
        """A step of inverse iteration, then Rayleigh and Ritz's method."""
        x = self.invert(self.weigh(x))
        masses = x @ self.weigh(x).T
        norms = np.sqrt(abs(np.diag(masses)))
        try:
            lower = np.linalg.cholesky(masses / norms / norms[:, None])
        except np.linalg.LinAlgError:
            raise BadInput("the mass is not positive, or the model has fewer modes.") from None
        x = np.linalg.inv(lower) / norms @ x
        return np.asarray(np.linalg.eigh(x @ plain_product(self.system.blocks, True, x).T)[1].T @ x)

    def _judged(self, x: Array) -> Pairs:
        figures = np.vstack([self._figures(x[k : k + BLOCK]) for k in range(0, len(x), BLOCK)])
        order = np.argsort(figures[:, 0], kind="stable")
        quotients, rounding, errors = figures[order].T
        return Pairs(self.shift + quotients, rounding, errors, x[order])

    def _figures(self, x: Array) -> Array:
        """For each row, Rayleigh's quotient, its rounding and the backward error.

        The rows are also given a sign that does not vary from run to run.
        """
        scale, figures = self.system.scale, np.empty((len(x), 3))
        products = *product(self.system.blocks, True, x), *product(self.mass, True, x)
        for row, (own, stiff, stiff_sizes, heavy, heavy_sizes) in enumerate(
            zip(x, *products, strict=True)
        ):
            quotient = (own @ stiff) / (own @ heavy)
            missed = (abs(stiff - quotient * heavy) * scale).max()
            whole = ((stiff_sizes + abs(quotient) * heavy_sizes) * scale).max()
            figures[row] = quotient, EPSILON * (abs(own) @ stiff_sizes), missed / whole
            heavy *= own
            own *= np.sign(own[(heavy > 0.999 * heavy.max()).argmax()])
        return figures


def signed_root(eigenvalues: Array) -> Array:
    return np.asarray(np.sign(eigenvalues) * np.sqrt(abs(eigenvalues)))
