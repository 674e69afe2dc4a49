"""A model on its lowest modes: u = Φ q + Ψ c, where Ψ follows the fixes' values statically.

Φ holds the modes and then their static correction: the residual vectors of every force that acts.
Matrices and loads have a row for each of those, and then one for each slave. Those give the
reactions as the supports would carry M u″ + C u′ + K u − f at rest, so they balance what is left.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import ROLES, FrequencyTerm, Role
from mefisto.interfaces.system import Blocks
from mefisto.modules.analysis.discrete_model import DiscreteModel, MatrixCoefficients
from mefisto.modules.analysis.eigen.eigenproblem import Eigenproblem
from mefisto.modules.analysis.loaded_model import (
    FullModel,
    Solve,
    add_rayleigh_damping,
)
from mefisto.modules.analysis.residual_vectors import find_residual_vectors
from mefisto.modules.linalg.blocks import multiply_blocks
from mefisto.modules.solvers.checks.singularity import Undetermined
from mefisto.modules.solvers.protocol import EPSILON

ROUNDS = 3  # of residual vectors


class ModalModel:
    """A loaded model reduced to its lowest modes and residual vectors (modal superposition).

    With no mass, as in heat, the modes are those of the stiffness and the damping.
    """

    def __init__(
        self, dynamics: DiscreteModel, loads: Loads, imposed: Imposed, analysis: Analysis
    ) -> None:
        matrices = dynamics.matrices
        self.role: Role = "damping" if matrices.damping and not matrices.mass else "mass"
        if analysis.damping_ratio and not matrices.mass:
            raise BadInput("analysis.damping_ratio needs a mass, and this model has none.")
        self.dynamics, self.analysis = dynamics, analysis
        self.whole = FullModel(dynamics, loads, imposed, analysis)
        self._problem = Eigenproblem(dynamics, self.role)
        self.modes = self._problem.find_modes(analysis.modes, key="analysis.modes")
        # The search has shown that the shifted matrix is regular, though the model may float.
        self._solve = partial(self.modes.shifted.solve, check="residual")
        self._inertia = dynamics.multiply(self.role, self.modes.values)
        self._patterns = _span_imposed_values(imposed)
        lifts = np.zeros((len(self._patterns), self._inertia.shape[1]))
        if len(lifts):
            lifts = self._solve(lifts, self._patterns)[0]
        forces = self._list_forces(loads, lifts)
        # A sudden load would set residual vectors ringing, so in a transient they have no mass. But
        # a support that starts abruptly would then jolt them without bound.
        is_static = analysis.type == "transient" and self.role == "mass" and imposed.course is None
        rounds = 1 if is_static else ROUNDS
        residuals = find_residual_vectors(
            dynamics,
            self.modes.shifted,
            self.role,
            self.modes.values,
            self.modes.eigenvalues,
            forces,
            rounds,
        )
        self._shapes = np.vstack([self.modes.values, residuals])
        self.count, self.basis = len(self._shapes), np.vstack([self._shapes, lifts])
        self.matrices = {role: self._project_matrix(role) for role in ROLES}
        self._masses = self.matrices[self.role].diagonal()[: self.count].real.copy()
        if is_static:
            self.matrices["mass"][analysis.modes : self.count] = 0
        self._add_modal_damping()
        self._additions = [
            (addition, self._project_forces(self._apply_addition(addition, self.basis)))
            for addition in matrices.additions
        ]
        varying = loads.variation
        self._loads = Loads(
            loads.cases,
            self._project_forces(loads.values),
            varying
            and dataclasses.replace(varying, patterns=self._project_forces(varying.patterns)),
        )

    def require_in_range(self, hertz: float) -> None:
        """Refuse a frequency beyond that of the first mode left out, or its rate of decay."""
        power, count = 2 if self.role == "mass" else 1, self.analysis.modes
        wanted = (2 * np.pi * hertz) ** power
        if wanted <= self.modes.eigenvalues[-1]:
            return
        if (needed := self._problem.count_below(wanted)) > count:
            raise BadInput(
                f"{hertz:.6g} hertz is beyond the first mode that the basis leaves out: the model "
                f"has {needed} modes below it, and analysis.modes is {count}. Raise that, or "
                "remove it to solve with no basis."
            )

    def _list_forces(self, loads: Loads, lifts: Array) -> Array:
        """List the forces (count, dofs) that may act beyond the span of the modes' own inertia."""
        dynamics, moving = self.dynamics, np.vstack([self.modes.values, lifts])
        forces = [loads.values, *([loads.variation.patterns] if loads.variation else [])]
        if len(lifts):
            forces.append(dynamics.multiply(self.role, lifts))
        if self.role == "mass" and dynamics.matrices.damping:
            forces.append(dynamics.multiply("damping", moving))
        forces += [
            self._apply_addition(addition, moving) for addition in dynamics.matrices.additions
        ]
        return np.vstack(forces)

    def _project_forces(self, forces: Array) -> Array:
        """Project forces by dof on the basis and the supports: (count, modes + slaves)."""
        modal = forces @ self._shapes.T
        given = np.zeros((len(forces), self._patterns.shape[1]))
        balanced = forces - modal[:, : len(self._inertia)] @ self._inertia
        return np.hstack([modal, -self._solve(balanced, given)[1]])

    def _project_matrix(self, role: Role) -> Array:
        """Project a matrix on the basis and the supports: (basis, modes + slaves)."""
        count, slaves = self.count, len(self.dynamics.constraints.slaves)
        matrix = np.zeros((len(self.basis), count + slaves))
        if self.dynamics.matrices.of(role):
            matrix = self._project_forces(self.dynamics.multiply(role, self.basis))
        if role in ("stiffness", self.role):  # where rounding would couple the modes
            eigenvalues = self.modes.eigenvalues
            diagonal = matrix.diagonal()[:count].copy()
            diagonal[: len(eigenvalues)] = eigenvalues if role == "stiffness" else 1
            matrix[: len(eigenvalues), :count] = matrix[:count, : len(eigenvalues)] = 0
            np.fill_diagonal(matrix[:count, :count], diagonal)
        return matrix

    def _add_modal_damping(self) -> None:
        """Give each vector of Φ the damping 2 ζ √(k m)."""
        count = self.count
        stiffness, mass = (self.matrices[role].diagonal()[:count] for role in ("stiffness", "mass"))
        critical = 2 * np.sqrt(np.maximum((stiffness * mass).real, 0))
        self.matrices["damping"][:count, :count] += np.diag(self.analysis.damping_ratio * critical)

    def _apply_addition(self, addition: FrequencyTerm, values: Array) -> Array:
        """Multiply each row of `values` by a frequency-dependent addition, without its weight."""
        cells = self.dynamics.blocks_by_dof(self.dynamics.matrices.of(addition.role))
        parts = zip(cells, addition.rows, addition.values, strict=True)
        blocks = [Blocks(group.equations[rows], values) for group, rows, values in parts]
        packed = self.dynamics.is_packed(addition.role)
        return multiply_blocks(blocks, packed, values)

    def combine(self, coefficients: MatrixCoefficients, station: int = 0) -> Array:
        """Form a linear combination of the projected K, C and M at a station."""
        coefficients = add_rayleigh_damping(coefficients, self.analysis)
        parts = [c * self.matrices[role] for role, c in coefficients.items()]
        parts += [
            coefficients[addition.role] * addition.weights[station] * matrix
            for addition, matrix in self._additions
            if addition.weights[station]
        ]
        return np.asarray(sum(parts))

    def loads(self, station: int) -> Array:
        """Return the projected loads at a station."""
        return self._loads.at(station)

    def moments(self, step: int) -> Array:
        """Give what the stations of a step miss of the loads' first moment in time."""
        return self._loads.moment(step)

    def fixes(self, station: int) -> Array:
        """Return the coordinates c of the imposed values at a station."""
        return np.asarray(self.whole.fixes(station) @ self._patterns.T)

    def initial(self) -> Array:
        """Project the initial values on the basis, in the inner product of M."""
        lifted = self.fixes(0)
        rest = self.whole.initial() - lifted @ self.basis[self.count :]
        momenta = self.dynamics.multiply(self.role, rest) @ self._shapes.T
        return np.hstack([momenta / np.where(self._masses > 0, self._masses, np.inf), lifted])

    def evaluate_constraints(self, answer: Array) -> Array:
        """Return the coordinates c of the imposed values that an answer satisfies."""
        return answer[:, self.count :]

    def force(self, coefficients: MatrixCoefficients) -> Callable[[Array], Array]:
        """Return the product with a combination of the projected K, C and M."""
        matrix = self.combine(coefficients)
        return lambda coordinates: coordinates @ matrix

    def solver(self, coefficients: MatrixCoefficients, station: int = 0) -> Solve:
        """Invert a combination of the projected matrices; raise `Undetermined` if singular."""
        count, matrix, statistics = (
            self.count,
            self.combine(coefficients, station),
            self.dynamics.statistics,
        )
        square = matrix[:count, :count]
        sizes = self.combine({role: abs(c) for role, c in coefficients.items()}, station)
        sizes = abs(sizes[:count, :count])
        rounding = np.pad(self.modes.rounding, (0, count - len(self.modes.rounding)))
        noise = np.sqrt(rounding + EPSILON * np.diag(sizes))
        left, singular, right = np.linalg.svd(square / noise / noise[:, None])
        if singular[-1] < 100:
            place = f"mode {abs(right[-1]).argmax() + 1}"
            raise Undetermined(f"nothing determines {place}.", place)
        inverse = (right.conj().T / singular) @ left.conj().T / noise / noise[:, None]

        def solve(loads: Array, fixes: Array) -> tuple[Array, Array]:
            rhs = loads[:, :count] - fixes @ matrix[count:, :count]
            q = rhs @ inverse
            q += (rhs - q @ square) @ inverse
            reference = ((abs(q) @ sizes + abs(rhs)) / noise).max()
            error = (abs(rhs - q @ square) / noise).max() / reference if reference else 0.0
            if not error < 1e-9:
                raise NoSolution("the modal equations are not satisfied: the answer overflows.")
            statistics.residual = max(statistics.residual, float(error))
            coordinates = np.hstack([q, fixes])
            return coordinates, coordinates @ matrix[:, count:] - loads[:, count:]

        return solve

    def by_dof(self, answer: Array) -> Array:
        """Expand modal coordinates to values by dof: u = Φ q + Ψ c."""
        return np.asarray(answer @ self.basis)


def _span_imposed_values(imposed: Imposed) -> Array:
    """Find the fewest real orthonormal rows that span all the values that the fixes take."""
    given = imposed.at(0) if imposed.course is None else np.vstack(list(imposed.course))
    given = np.vstack([given.real, given.imag]) if np.iscomplexobj(given) else given
    if not given.any():
        return given[:0]
    _, singular, rows = np.linalg.svd(given, full_matrices=False)
    return np.asarray(rows[singular > 1e-13 * singular[0]])
