"""What the fixes and the films apply to the body."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import excerpt, point_text, warn
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.record import Array, require
from mefisto.interfaces.solution import Solution
from mefisto.interfaces.terms import Output, Place
from mefisto.modules.expressions.tree import Field
from mefisto.modules.forms.fields import Fields
from mefisto.modules.forms.integration import coefficients_of
from mefisto.modules.forms.sites import Sites, sites_of
from mefisto.modules.forms.space import Space
from mefisto.modules.geometry.edges import nearest_on
from mefisto.modules.geometry.locating import TYPED
from mefisto.modules.geometry.places import cells_in, edges_on, rounding


class Reactions:
    def __init__(
        self, space: Space, constraints: Constraints, imposed: Imposed, solution: Solution
    ) -> None:
        require(
            solution.forces.shape[1] == len(constraints.slaves), "the solution is of other fixes."
        )
        self.space, self.constraints, self.imposed, self.solution = (
            space,
            constraints,
            imposed,
            solution,
        )
        keys = [
            each.probes[0].place.key if each.kind == "fix" else ""
            for each in constraints.conditions
        ]
        self._keys = np.array([*keys, ""])[constraints.rows.condition]  # of each row's fix
        self._counted: dict[Output, tuple[Array, Array]] = {}

    def total(self, output: Output, fields: Fields) -> Any:
        if output not in self._counted:
            unit = self.constraints.matrix.csr() @ self.space.unit(output.expression)
            self._counted[output] = unit, self._rows_of(output.place, unit != 0)
            self._warn_of_overruled(output, self._counted[output][1] & (unit != 0))
        unit, rows = self._counted[output]
        films, has_film = self._of_supports(output, fields)
        if not rows.any() and not has_film:
            warn(
                f"output {excerpt(output.name)}: nothing holds {output.expression} "
                "there, so it is 0."
            )
        multipliers = self._multipliers(fields.state.forces)
        return multipliers[rows] @ unit[rows] + films

    @cached_property
    def _multipliers(self) -> Callable[[Array], Array]:
        """From K u - f at the slaves to λ of Cᵀλ = K u - f. Fixes that repeat others take shares.

        With D for each row of a fix in terms of the independent ones, and W for the shares, the
        least λᵀ W⁻¹ λ that carries their forces λ₀ is W D (Dᵀ W D)⁻¹ λ₀.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        constraints = self.constraints
        basic = constraints.particular.csr().T.tocsr()
        count, is_fix = basic.shape[0], self._keys != ""
        is_fix[constraints.wide] = False
        repeated = np.flatnonzero(is_fix[constraints.repeated])
        if not len(repeated):
            return lambda forces: np.asarray(basic @ forces)
        lift = sparse.csr_array(
            (np.ones(len(repeated)), (constraints.repeated[repeated], repeated)),
            (count, len(constraints.repeated)),
        )
        independent = is_fix.copy()
        independent[constraints.repeated] = False
        d = (sparse.diags_array(is_fix * 1.0) - lift @ constraints.repeats.csr())[
            :, np.flatnonzero(independent)
        ]
        weighted = sparse.diags_array(constraints.rows.share) @ d.conj()
        number = np.result_type(d.dtype, basic.dtype, self.solution.forces)
        normal = (d.T @ weighted).tocsc().astype(number)
        factor, carried = splu(normal), basic[np.flatnonzero(independent)]
        return lambda forces: np.asarray(weighted @ factor.solve((carried @ forces).astype(number)))

    def _rows_of(self, place: Place, acting: Array) -> Array:
        """The rows of the fixes there.

        A node that a point fix and an edge fix share counts for each apart.
        """
        mesh, sides, rows = self.space.mesh, self.space.points.sides, self.constraints.rows
        xy, near = rows.frame[:, :2], TYPED * mesh.extent + rounding(mesh)
        pointwise = (self._keys == "at") | ((self._keys == "on") & (rows.side < 0))
        if place.at is not None:
            sites_of(self.space, place)
            there = (np.hypot(*(xy - place.at).T) <= near) & (self._keys != "")
            return np.asarray(there & pointwise if (there & pointwise & acting).any() else there)
        if not place.edges:
            if place == Place():
                return np.asarray(self._keys != "")
            return np.asarray((self._keys == "in") & np.isin(rows.cell, cells_in(mesh, place)))
        edges = edges_on(mesh, sides, place, with_nodes=True)
        chosen: Array = (self._keys == "on") & np.isin(rows.side, edges.sides)
        lone = np.vstack([mesh.vertices[edges.vertices], edges.points])
        points = np.flatnonzero(pointwise)
        taken = _is_among(xy[points], lone, near)
        if len(edges.sides) and len(points):
            on_edge = nearest_on(mesh, sides.ends[edges.sides], xy[points])[2] <= near
            taken |= on_edge & ~_is_among(xy[points], xy[chosen & acting], near)
        chosen |= (
            _is_among(xy, lone, near) & (self._keys != "") & ~_is_among(xy, xy[points[taken]], near)
        )
        chosen[points[taken]] = True
        return chosen

    def _of_supports(self, output: Output, fields: Fields) -> tuple[Any, bool]:
        """The load less the stiffness times the solution, with 1 for the test function."""
        space, total, found = self.space, 0.0, False
        unit = Field(output.expression, test=True)
        for term in fields.outputs.supports:
            if term.role == "load" and self.solution.analysis == "modes":
                continue
            if term.case not in (None, fields.case) or (
                output.place != Place() and term.place.key != output.place.key
            ):
                continue
            sites = self._common(sites_of(space, term.place), term.place, output.place)
            for sample, coefficients in coefficients_of(space, fields.zones, [term], sites):
                for (test, *trial), value in coefficients.items():
                    if test == unit:
                        value = -value * sample.field(trial[0], fields.values) if trial else value
                        total, found = total + (value * sample.scale * sample.weights).sum(), True
        return total, found

    def _common(self, sites: Sites, own: Place, asked: Place) -> Sites:
        mesh, sides = self.space.mesh, self.space.points.sides
        if asked == Place():
            return sites
        if sites.sides is not None:
            edges = edges_on(mesh, sides, asked, with_nodes=True)
            return sites.only(np.isin(sides.of_cells[sites.cells, sites.sides], edges.sides))
        if own.at is not None and asked.at is not None:
            same = np.hypot(*np.subtract(own.at, asked.at)) <= TYPED * mesh.extent
            return sites.only(np.full(len(sites.cells), same))
        return sites.only(np.isin(sites.cells, cells_in(mesh, asked)))

    def _warn_of_overruled(self, output: Output, counted: Array) -> None:
        xy = self.constraints.rows.frame[:, :2]
        corners = xy[self.imposed.overruled]
        if (beside := _is_among(corners, xy[counted], rounding(self.space.mesh))).any():
            warn(
                f"output {excerpt(output.name)}: two fixes disagree at "
                f"{point_text(corners[beside.argmax()])}. "
                "The true flux has no bound there, so each one's reaction grows as the "
                "mesh is refined."
            )


def _is_among(points: Array, others: Array, near: float) -> Array:
    if not len(points) or not len(others):
        return np.zeros(len(points), bool)
    from scipy.spatial import KDTree

    return np.asarray(KDTree(others).query(points)[0] <= near)
