"""The search for eigenpairs of K x = λ M x about one shift, and the errors of those it finds."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.system import Blocks
from mefisto.modules.analysis.eigen.lanczos import BLOCK, append_ritz_vectors
from mefisto.modules.linalg.blocks import multiply_blocks, multiply_with_magnitudes
from mefisto.modules.solvers.checks.iterative_refinement import solve_refined
from mefisto.modules.solvers.checks.probe import SEED
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.protocol import EPSILON

POLISHED = 1e-10  # a backward error


@dataclass(frozen=True)
class Eigenpairs:
    """Eigenvalues and eigenvectors, each with a bound on its rounding and its backward error."""

    eigenvalues: Array
    rounding: Array
    errors: Array  # backward
    x: Array  # (modes, equations)


class EigenSearch:
    """A shift-and-invert search for eigenpairs about one shift.

    `shifted` is K − `shift` M. `mass_is_definite` tells that every equation has mass.
    """

    def __init__(
        self,
        mass: list[Blocks],
        mass_is_definite: bool,
        shift: float,
        shifted: ConstrainedSolver,
        near: float | None,
    ) -> None:
        self.mass, self.mass_is_definite, self.near = mass, mass_is_definite, near
        self.shift, self.shifted, self.system = shift, shifted, shifted.system
        self.random = np.random.default_rng(SEED)
        self.is_definite = not (shifted.factor.negative or shifted.factor.perturbed)

    def invert(self, rhs: Array) -> Array:
        """Apply (K − σ M)⁻¹ to each row, with iterative refinement if it is indefinite."""
        solver = self.shifted.linear_solver()
        if self.is_definite:  # Cholesky's method is stable as it is
            return solver.solve(rhs)
        return np.array([answer.x for answer in solve_refined(self.system, solver, rhs)])

    def apply_mass(self, x: Array) -> Array:
        """Multiply each row by the mass matrix."""
        return multiply_blocks(self.mass, True, x)

    def distance(self, eigenvalues: Array) -> Array:
        """Measure how far each eigenvalue is from the wanted frequency, or else from the shift."""
        return abs(signed_root(eigenvalues) - self.near if self.near else eigenvalues - self.shift)

    def extend(self, known: Array, wanted: int) -> Array:
        """Extend the `known` eigenvectors by up to `wanted` more, with one Lanczos run."""

        def distance(thetas: Array) -> Array:
            return self.distance(self.shift + 1 / thetas)

        with np.errstate(all="ignore"):
            return append_ritz_vectors(
                self.invert, self.apply_mass, known, wanted, distance, self.random
            )

    def polish(self, x: Array) -> Eigenpairs:
        """Refine eigenvectors by inverse iteration, and return the pairs in rising order.

        The search is blind to what has no mass, but one solve sets it.
        """
        pairs = self._evaluate_pairs(x if self.mass_is_definite else self._improve(x))
        if pairs.errors.max() > POLISHED:
            better = self._evaluate_pairs(self._improve(pairs.x))
            pairs = better if better.errors.max() < pairs.errors.max() else pairs
        return pairs

    def _improve(self, x: Array) -> Array:
        """Take a step of inverse iteration, then project by Rayleigh-Ritz."""
        x = self.invert(self.apply_mass(x))
        masses = x @ self.apply_mass(x).T
        norms = np.sqrt(abs(np.diag(masses)))
        try:
            lower = np.linalg.cholesky(masses / norms / norms[:, None])
        except np.linalg.LinAlgError:
            raise BadInput("the mass is not positive, or the model has fewer modes.") from None
        x = np.linalg.inv(lower) / norms @ x
        return np.asarray(
            np.linalg.eigh(x @ multiply_blocks(self.system.blocks, True, x).T)[1].T @ x
        )

    def _evaluate_pairs(self, x: Array) -> Eigenpairs:
        """Compute the eigenvalue and the errors of each vector, and sort by eigenvalue."""
        figures = np.vstack(
            [self._rayleigh_quotients(x[k : k + BLOCK]) for k in range(0, len(x), BLOCK)]
        )
        order = np.argsort(figures[:, 0], kind="stable")
        quotients, rounding, errors = figures[order].T
        return Eigenpairs(self.shift + quotients, rounding, errors, x[order])

    def _rayleigh_quotients(self, x: Array) -> Array:
        """Compute Rayleigh's quotient, its rounding and the backward error of each row: (rows, 3).

        The rows are also given a sign that does not vary from run to run.
        """
        scale, figures = self.system.scale, np.empty((len(x), 3))
        products = (
            *multiply_with_magnitudes(self.system.blocks, True, x),
            *multiply_with_magnitudes(self.mass, True, x),
        )
        for row, (vector, elastic, elastic_sizes, inertia, inertia_sizes) in enumerate(
            zip(x, *products, strict=True)
        ):
            quotient = (vector @ elastic) / (vector @ inertia)
            residual = (abs(elastic - quotient * inertia) * scale).max()
            reference = ((elastic_sizes + abs(quotient) * inertia_sizes) * scale).max()
            figures[row] = quotient, EPSILON * (abs(vector) @ elastic_sizes), residual / reference
            inertia *= vector
            vector *= np.sign(vector[(inertia > 0.999 * inertia.max()).argmax()])
        return figures


def signed_root(eigenvalues: Array) -> Array:
    """Return sign(λ) √|λ|: the circular frequency, negative for an unstable mode."""
    return np.asarray(np.sign(eigenvalues) * np.sqrt(abs(eigenvalues)))
