"""Reactions: the forces or fluxes of fixes (Dirichlet), springs and films (Robin), and ties."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.terms import Output, Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, warn
from mefisto.interfaces.mesh import CORNERS
from mefisto.interfaces.solution import Solution
from mefisto.modules.expressions.tree import FieldDerivative
from mefisto.modules.fem.assembly import assemble_vector, evaluate_coefficients
from mefisto.modules.fem.domains import IntegrationDomain, find_domain, intersect_places
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.edges import find_nearest_sides
from mefisto.modules.geometry.places import select_edges
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE
from mefisto.modules.outputs.fix_reactions import build_fix_reactions
from mefisto.modules.outputs.stiff_supports import sum_supports
from mefisto.modules.outputs.tie_reactions import TiedSides
from mefisto.modules.substructuring.reaction_constraints import ReactionConstraints


class Reactions:
    """The evaluator of the reaction outputs of one solution."""

    def __init__(
        self, space: Space, holds: Iterable[ReactionConstraints], solution: Solution
    ) -> None:
        self.space, self.solution = space, solution
        self._fixes = build_fix_reactions(space, holds, solution.forces)
        self._tied: dict[Output, TiedSides] = {}

    def total(self, output: Output, fields: Fields) -> Any:
        """Sum what the fixes, springs, films and ties apply in an output's place, in one state.

        Warns and returns 0 if nothing holds the unknown there.
        """
        total, is_held = self._integrate_supports(output, fields)
        for fixes in self._fixes:
            if not fixes.select_rows(output).any():
                continue
            if fixes.hold.is_inside and self.solution.analysis != "static":
                raise BadInput(
                    "this counts a fix inside a part, whose reaction is known in statics alone. "
                    "Name that edge in the part's [condense]."
                )
            total, is_held = total + fixes.total(output, fields), True
        if output not in self._tied:
            self._tied[output] = TiedSides(self._fixes[0], output)
        if self._tied[output].is_held:
            total, is_held = total + self._tied[output].total(fields), True
        if is_held and output.place != Place():
            self._fixes[0].warn_of_point_fixes(output, fields, total)
        if not is_held:
            self._require_free(output, fields)
            warn(
                f"output {excerpt(output.name)}: nothing holds {output.expression} "
                "there, so it is 0."
            )
        return total if is_held else self.solution.forces.dtype.type(0)

    def _require_free(self, output: Output, fields: Fields) -> None:
        """Refuse a place that no fix holds, if a relation or a tie does: 0 would be wrong there."""
        space, place, unknown = self.space, output.place, output.expression
        constraints = self._fixes[0].constraints
        binding = [
            index
            for index, condition in enumerate(constraints.conditions)
            if condition.kind == "relation" or (condition.kind == "tie" and place.key == "at")
        ]
        if not binding or place == Place() or constraints.matrix.width != space.points.dofs:
            return
        probe = Term("load", f"test({unknown})", place, dict.fromkeys(CORNERS, (4, 4)))
        reach = abs(assemble_vector(space, fields.zones, [probe]))
        touching = abs(constraints.matrix.csr()) @ (reach > 1e-9 * reach.max()) > 0
        for index in np.intersect1d(constraints.rows.condition[touching], binding):
            condition = constraints.conditions[index]
            raise BadInput(
                f"no fix holds {unknown} there, but {condition.label or 'a ' + condition.kind} "
                "does, and a reaction counts only fixes, springs, films, and ties along edges. Ask "
                "for the integral of the flux or the traction."
            )

    def _integrate_supports(self, output: Output, fields: Fields) -> tuple[Any, bool]:
        """Integrate the springs' and films' force f − K u, with 1 for the test function.

        Returns the total, and whether any of them acts in the output's place.
        """
        unit, values = FieldDerivative(output.expression, test=True), None
        find_sites, forces = partial(self._find_counted_sites, output, fields), []
        for term in fields.outputs.supports:
            if term.role == "load" and self.solution.analysis == "modes":
                continue
            if (sites := find_sites(term)) is None:
                continue
            for sample, entries in evaluate_coefficients(self.space, fields.zones, [term], sites):
                for (test, *trial), value in entries.items():
                    if test != unit:
                        continue
                    if values is None:
                        values = self._add_rayleigh_damping(output, fields)
                    force = -value * sample.field(trial[0], values) if trial else value
                    force = force * sample.measure * sample.weights
                    forces.append((term, force.sum(), abs(force).sum()))
        total = sum_supports(fields, output.expression, forces, find_sites, self._flag_bound_dofs)
        return total, bool(forces)

    def _find_counted_sites(
        self, output: Output, fields: Fields, term: Term
    ) -> IntegrationDomain | None:
        """Find where a spring or a film counts in an output's reaction, or None if it cannot."""
        if term.place.at is not None and output.place.key == "on":
            is_counted = self._is_counted_on_edge(term.place.at, output, fields)
            return find_domain(self.space, term.place) if is_counted else None
        if output.place == Place() or term.place.key == output.place.key:
            return intersect_places(self.space, term.place, output.place)
        return None

    def _flag_bound_dofs(self) -> Array | None:
        """Flag the dofs that constraints act on, or return None if inertia or parts act too."""
        if (
            self.solution.analysis != "static"
            or len(self._fixes) > 1
            or len(self.space.points.idle)
        ):
            return None
        return np.asarray(abs(self._fixes[0].constraints.matrix.csr()).sum(axis=0) > 0)

    def _add_rayleigh_damping(self, output: Output, fields: Fields) -> Array:
        """Return u + b u′, where b is Rayleigh's damping coefficient of the stiffness.

        In a transient, u′ is from the parabola through the nearest three times.
        """
        b, state, solution = fields.outputs.retardation, fields.state, self.solution
        if not b:
            return state.values
        if solution.analysis == "harmonic":
            return state.values * (1 + 1j * b * state.variables["omega"])
        if solution.every > 1:
            raise BadInput(
                "the damping force of the springs needs the velocity, which the times that "
                "analysis.every keeps do not tell. Set analysis.every = 1."
            )
        offsets = solution.stations - state.variables["time"]
        nearest = abs(offsets).argsort()[:3]
        step = np.ptp(offsets[nearest])
        slope = np.linalg.inv(np.vander(offsets[nearest] / step, increasing=True))[1] / step
        around = [
            solution.state(state.case, time=time).values for time in solution.stations[nearest]
        ]
        return np.asarray(state.values + b * slope @ np.array(around))

    def _is_counted_on_edge(self, at: Point, output: Output, fields: Fields) -> bool:
        """Tell whether a spring at a point counts in an edge's reaction.

        As a fix does, it counts if it lies on the edge, unless one along the edge acts there too.
        """
        if not self._lies_on(at, output.place):
            return False
        unit = FieldDerivative(output.expression, test=True)
        return not any(
            test == unit
            for term in fields.outputs.supports
            if term.place.key == "on" and self._lies_on(at, term.place)
            for _, coefficients in evaluate_coefficients(
                self.space,
                fields.zones,
                [term],
                intersect_places(self.space, term.place, output.place),
            )
            for test, *_ in coefficients
        )

    def _lies_on(self, at: Point, place: Place) -> bool:
        """Tell whether a point lies on the edges or the nodes of a place."""
        mesh, sides = self.space.cells.drawn, self.space.points.sides
        edges = select_edges(mesh, sides, place, with_nodes=True)
        gaps = np.hypot(*(np.vstack([mesh.vertices[edges.vertices], edges.points]) - at).T)
        if len(edges.sides):
            gaps = np.append(
                gaps, find_nearest_sides(mesh, sides.ends[edges.sides], np.array([at]))[2]
            )
        return bool((gaps <= POINT_TOLERANCE * mesh.extent).any())
