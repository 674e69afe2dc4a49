"""A model with its loads, for harmonic and transient analyses: the protocol, and the full model."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import DiscreteModel, MatrixCoefficients
from mefisto.modules.linalg.blocks import multiply_blocks
from mefisto.modules.solvers.offset import assemble_conditions

Solve = Callable[[Array, Array], tuple[Array, Array]]


class LoadedModel(Protocol):
    """A model with its loads and Dirichlet values, in its own coordinates: full or modal.

    Every array has a row for each load case. A station is the index of a time or a frequency.
    """

    def loads(self, station: int) -> Array:
        """Return the loads at a station."""

    def moments(self, step: int) -> Array:
        """Give what the stations of a step miss of the loads' first moment in time."""

    def fixes(self, station: int) -> Array:
        """Return the imposed values g at a station."""

    def initial(self) -> Array:
        """Return the initial values."""

    def evaluate_constraints(self, answer: Array) -> Array:
        """Evaluate the constraints on an answer: C u, the imposed values that it satisfies."""

    def force(self, coefficients: MatrixCoefficients) -> Callable[[Array], Array]:
        """Return the product with a combination of K, C and M, which may be added to loads."""

    def solver(self, coefficients: MatrixCoefficients, station: int = 0) -> Solve:
        """Return a solver of a combination of K, C and M: (loads, fixes) to (answer, reactions)."""

    def by_dof(self, answer: Array) -> Array:
        """Expand an answer from the model's coordinates to values by dof."""


def add_rayleigh_damping(
    coefficients: MatrixCoefficients, analysis: Analysis
) -> MatrixCoefficients:
    """Fold Rayleigh damping a M + b K into the coefficients of the model's own matrices."""
    (a, b), damping = analysis.rayleigh, coefficients.get("damping", 0)
    return {
        "stiffness": coefficients.get("stiffness", 0) + b * damping,
        "damping": damping,
        "mass": coefficients.get("mass", 0) + a * damping,
    }


class FullModel:
    """A loaded model on every degree of freedom, with no modal reduction."""

    def __init__(
        self, dynamics: DiscreteModel, loads: Loads, imposed: Imposed, analysis: Analysis
    ) -> None:
        self.dynamics, self.analysis, self._loads = dynamics, analysis, loads
        self._imposed = imposed
        stations = analysis.stations()
        counts = {len(addition.weights) for addition in dynamics.matrices.additions}
        counts |= {loads.variation.weights.height // len(loads.cases)} if loads.variation else set()
        counts |= set() if imposed.course is None else {imposed.course.shape[1]}
        if stations and counts - {len(stations.values)}:
            raise BadInput("the loads, fixes or matrices were made for other times or frequencies.")

    def loads(self, station: int) -> Array:
        """Return the loads by dof at a station."""
        return self._loads.at(station)

    def moments(self, step: int) -> Array:
        """Give what the stations of a step miss of the loads' first moment in time."""
        return self._loads.moment(step)

    def fixes(self, station: int) -> Array:
        """Return the imposed values g at a station."""
        return self._imposed.at(station)

    def initial(self) -> Array:
        """Return the initial values (cases, dofs), which are zero unless given."""
        values, given = self._loads.values, self._loads.initial
        return np.zeros(values.shape) if given is None else np.tile(given, (len(values), 1))

    def evaluate_constraints(self, answer: Array) -> Array:
        """Evaluate the constraints on an answer: C u, the imposed values that it satisfies."""
        return np.asarray((self._conditions @ answer.T).T)

    @cached_property
    def _conditions(self) -> Any:
        """The sparse matrix of the reduced constraints: the slaves' rows, then the wide ones."""
        return assemble_conditions(self.dynamics.constraints)

    def initial_state(self) -> tuple[Array, Array]:
        """Return the initial values with the fixes in full, and the reactions before any motion."""
        slaves, amplitudes = self.dynamics.constraints.slaves, self.dynamics.numbering.amplitudes
        values = self.initial()
        missed = (self.fixes(0) - self.evaluate_constraints(values))[:, : len(slaves)]
        jumps = np.zeros(values.shape, missed.dtype)
        jumps[:, slaves] = missed
        if amplitudes.size:  # a part's modes, of unit mass, keep its interior where it was
            role: Role = "mass" if self.dynamics.matrices.mass else "damping"
            jumps[:, amplitudes] = -self.dynamics.multiply(role, jumps)[:, amplitudes]
        values = values + jumps
        return values, (self.dynamics.multiply("stiffness", values) - self.loads(0))[:, slaves]

    def force(self, coefficients: MatrixCoefficients) -> Callable[[Array], Array]:
        """Return the product with a combination of K, C and M."""
        dynamics, coefficients = self.dynamics, add_rayleigh_damping(coefficients, self.analysis)
        if not any(c and dynamics.matrices.of(role) for role, c in coefficients.items()):
            return np.zeros_like
        mixed = dynamics.combine(coefficients)
        blocks = dynamics.blocks_by_dof(mixed.stiffness)
        return lambda values: multiply_blocks(blocks, mixed.symmetric, values)

    def solver(self, coefficients: MatrixCoefficients, station: int = 0) -> Solve:
        """Factorise a combination of K, C and M; its solver may raise `Undetermined`."""
        coefficients = add_rayleigh_damping(coefficients, self.analysis)
        return partial(self.dynamics.build_solver(coefficients, station).solve, check="once")

    def by_dof(self, answer: Array) -> Array:
        """Return the answer as it is, since it is by dof already."""
        return answer
