"""A loaded model as responses and histories see it, on its own unknowns or on a modal basis."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import Role
from mefisto.modules.analysis.discrete_model import Dynamics, Mixture
from mefisto.modules.linalg.blocks import plain_product
from mefisto.modules.solvers.checks.singularity import Singular
from mefisto.modules.solvers.offset import assemble_conditions

Solve = Callable[[Array, Array], tuple[Array, Array]]


class Undetermined(NoSolution):
    """A sum of the matrices is singular. The message names what moves most."""


class Structure(Protocol):
    """Every array has a row for each load case. A station is an index in those of the analysis."""

    def loads(self, station: int) -> Array: ...

    def moments(self, step: int) -> Array:
        """Give what the stations of a step miss of the loads' first moment in time."""

    def fixes(self, station: int) -> Array: ...

    def initial(self) -> Array: ...

    def held(self, answer: Array) -> Array:
        """The fixes that it satisfies."""

    def force(self, mixture: Mixture) -> Callable[[Array], Array]:
        """The product with a sum of the matrices, which may be added to loads."""

    def solver(self, mixture: Mixture, station: int = 0) -> Solve:
        """From loads and fixes to the answer of that sum, and its forces at the slaves."""

    def by_dof(self, answer: Array) -> Array: ...


def with_rayleigh(mixture: Mixture, analysis: Analysis) -> Mixture:
    """The same sum of the model's own matrices, where the damping also has a M + b K."""
    (a, b), damping = analysis.rayleigh, mixture.get("damping", 0)
    return {
        "stiffness": mixture.get("stiffness", 0) + b * damping,
        "damping": damping,
        "mass": mixture.get("mass", 0) + a * damping,
    }


class Whole:
    """On every degree of freedom."""

    def __init__(
        self, dynamics: Dynamics, loads: Loads, imposed: Imposed, analysis: Analysis
    ) -> None:
        self.dynamics, self.analysis, self._loads = dynamics, analysis, loads
        self._imposed = imposed
        stations = analysis.stations()
        counts = {len(each.weights) for each in dynamics.matrices.additions}
        counts |= {loads.variation.weights.height // len(loads.cases)} if loads.variation else set()
        counts |= set() if imposed.course is None else {imposed.course.shape[1]}
        if stations and counts - {len(stations.values)}:
            raise BadInput("the loads, fixes or matrices were made for other times or frequencies.")

    def loads(self, station: int) -> Array:
        return self._loads.at(station)

    def moments(self, step: int) -> Array:
        """Give what the stations of a step miss of the loads' first moment in time."""
        return self._loads.moment(step)

    def fixes(self, station: int) -> Array:
        return self._imposed.at(station)

    def initial(self) -> Array:
        values, given = self._loads.values, self._loads.initial
        return np.zeros(values.shape) if given is None else np.tile(given, (len(values), 1))

    def held(self, answer: Array) -> Array:
        return np.asarray((self._conditions @ answer.T).T)

    @cached_property
    def _conditions(self) -> Any:
        return assemble_conditions(self.dynamics.constraints)

    def at_start(self) -> tuple[Array, Array]:
        """The initial values with the fixes in full, and their forces while nothing moves yet."""
        slaves, amplitudes = self.dynamics.constraints.slaves, self.dynamics.numbering.amplitudes
        values = self.initial()
        missed = (self.fixes(0) - self.held(values))[:, : len(slaves)]
        jumps = np.zeros(values.shape, missed.dtype)
        jumps[:, slaves] = missed
        if amplitudes.size:  # a part's modes, of unit mass, keep its interior where it was
            role: Role = "mass" if self.dynamics.matrices.mass else "damping"
            jumps[:, amplitudes] = -self.dynamics.times(role, jumps)[:, amplitudes]
        values = values + jumps
        return values, (self.dynamics.times("stiffness", values) - self.loads(0))[:, slaves]

    def force(self, mixture: Mixture) -> Callable[[Array], Array]:
        dynamics, mixture = self.dynamics, with_rayleigh(mixture, self.analysis)
        if not any(c and dynamics.matrices.of(role) for role, c in mixture.items()):
            return np.zeros_like
        mixed = dynamics.mixed(mixture)
        blocks = dynamics.by_dof(mixed.stiffness)
        return lambda values: plain_product(blocks, mixed.symmetric, values)

    def solver(self, mixture: Mixture, station: int = 0) -> Solve:
        factorised = self.dynamics.factorised(with_rayleigh(mixture, self.analysis), station)

        def solve(loads: Array, fixes: Array) -> tuple[Array, Array]:
            try:
                return factorised.solve(loads, fixes)
            except Singular as fault:
                peak = int(np.argmax(abs(fault.motion / factorised.system.scale)))
                raise Undetermined(self.dynamics.numbering.describe(peak)) from None

        return solve

    def by_dof(self, answer: Array) -> Array:
        return answer
