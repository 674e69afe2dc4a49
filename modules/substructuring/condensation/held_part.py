"""A part with its external dofs held, which is reduced to a macro-element."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mefisto.interfaces.case.part_metadata import PartMetadata
from mefisto.interfaces.case.sections import Condensation
from mefisto.interfaces.container.codec import content_key, digest
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.macro import Macro, Parts
from mefisto.interfaces.matrices import Matrices
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.fem.space import Space
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.offset import mark_values
from mefisto.modules.substructuring.axes import Axes
from mefisto.modules.substructuring.condensation.craig_bampton import (
    find_fixed_interface_modes,
)
from mefisto.modules.substructuring.condensation.exterior import ExternalNodes
from mefisto.modules.substructuring.condensation.fixed_interface import FixedInterface
from mefisto.modules.substructuring.condensation.guyan import (
    compute_constraint_modes,
)
from mefisto.modules.substructuring.condensation.mode_count import (
    add_residual_modes,
    count_needed_modes,
    list_starts,
)
from mefisto.modules.substructuring.condensation.uniform_value import (
    correct_shapes,
    list_scalar_unknowns,
    symmetrise,
)
from mefisto.modules.substructuring.loads import PartStart


@dataclass
class HeldPart:
    """A part's discrete model with its external dofs held at zero, and what is solved on it."""

    space: Space
    parts: Parts | None  # of its own
    metadata: PartMetadata
    condensation: Condensation
    outside: ExternalNodes
    held: FixedInterface
    dynamics: DiscreteModel

    @cached_property
    def solver(self) -> ConstrainedSolver:
        """The solver of the interior's stiffness, K_II."""
        return self.dynamics.build_solver({"stiffness": 1})

    @cached_property
    def stiffness_key(self) -> str:
        """A digest of all that decides the constraint modes."""
        matrices, pattern = self.dynamics.matrices, self.dynamics.numbering.pattern
        stiffness = Matrices(matrices.symmetric, matrices.stiffness)
        return digest(*map(content_key, (stiffness, pattern, self.held.constraints.matrix)))

    def find_constraint_modes(self, earlier: Macro | None) -> tuple[Array, Array]:
        """Give each external dof's shape (external, dofs) and forces (external, slaves).

        An `earlier` macro-element of the same stiffness lends its own.
        """
        if earlier and earlier.stiffness_key == self.stiffness_key:
            return earlier.interior.shapes, earlier.interior.holds
        shapes, holds = compute_constraint_modes(self.solver, self.held, self.space.scale)
        for unknown in list_scalar_unknowns(self.space.points):
            correct_shapes(
                self.dynamics, self.solver, self.held, self.outside.dofs, unknown, shapes, holds
            )
        return shapes, holds

    def find_normal_modes(self, motions: Array) -> tuple[Array, Array, float | None]:
        """Give the eigenvalues and shapes of the modes that are kept, and the next eigenvalue.

        If their number was not given, residual vectors for the static `motions` are among them.
        """
        dynamics, demand = self.dynamics, self.condensation.demand
        if self.condensation.modes_given:
            return find_fixed_interface_modes(dynamics, self.condensation.modes)
        count = count_needed_modes(dynamics, demand)
        eigenvalues, modes, reach = find_fixed_interface_modes(dynamics, count)
        if not (count and reach):
            return eigenvalues, modes, reach
        starts = motions[:0]
        if demand.rate:
            motions = np.vstack([motions, *self._interpolate_initial_values()])
            starts = list_starts(dynamics, self.outside.dofs, motions)
        with limit_blas_threads():
            eigenvalues, modes = add_residual_modes(
                dynamics, self.solver, eigenvalues, modes, motions, starts
            )
        return eigenvalues, modes, reach

    def _interpolate_initial_values(self) -> list[Array]:
        """Give the outer transient's initial values (dofs,) wherever the part is placed."""
        demand = self.condensation.demand
        placed = (Axes(entry.rotate, entry.translate) for entry in demand.placements)
        return [
            PartStart(self.space, self.metadata, self.parts, axes, demand.initial).interpolate()
            for axes in placed
        ]

    def condense_stiffness(self, holds: Array) -> Array:
        """Form the Schur complement K_EE − K_EI K_II⁻¹ K_IE from the constraint modes' forces."""
        schur = self.held.external_reactions(holds).T
        if self.metadata.symmetric and (scalars := list_scalar_unknowns(self.space.points)):
            uniform = mark_values(self.dynamics.numbering, scalars[0])
            return symmetrise(schur, uniform[self.outside.dofs])
        return schur
