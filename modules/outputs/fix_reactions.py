"""The reactions of Dirichlet conditions (fixes), from their Lagrange multipliers."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.errors import BadInput, excerpt, format_point, warn
from mefisto.modules.fem.domains import clip_domain, find_domain
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.edges import find_nearest_sides
from mefisto.modules.geometry.places import rounding_tolerance, select_cells, select_edges
from mefisto.modules.geometry.search.coincident_points import is_among
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE
from mefisto.modules.outputs.corner_reactions import GradedCorner, find_graded_corners
from mefisto.modules.outputs.shared_nodes import CrossedSides, ForceSharing, estimate_multipliers
from mefisto.modules.substructuring.reaction_constraints import ReactionConstraints

MIN_POINT_FLOW = 1e-3  # of a reaction: a point that takes less does not make it singular


def build_fix_reactions(
    space: Space, holds: Iterable[ReactionConstraints], forces: Array
) -> list["FixReactions"]:
    """Build the reactions of each set of constraints, whose `forces` a solution holds in turn."""
    reactions, within, first = list[FixReactions](), list[FixReactions](), 0
    for hold in holds:
        columns = slice(first, first := first + len(hold.constraints.slaves))
        outer = within[hold.depth - 1] if hold.depth else None
        reactions.append(FixReactions(space, hold, forces.dtype, columns, outer))
        within[hold.depth :] = reactions[-1:]
    require(forces.shape[1] == first, "the solution is of other fixes.")
    return reactions


class FixReactions:
    """The reactions of one set of fixes: those of the model, or of one of its parts.

    `columns` is its share of a solution's forces, and `outer` is the case that it is a part of.
    """

    def __init__(
        self,
        space: Space,
        hold: ReactionConstraints,
        dtype: np.dtype[Any],
        columns: slice,
        outer: "FixReactions | None",
    ) -> None:
        self.space, self.hold, self.constraints = space, hold, hold.constraints
        self._dtype, self._columns, self._outer = dtype, columns, outer
        keys = [
            condition.probes[0].place.key if condition.kind == "fix" else ""
            for condition in hold.constraints.conditions
        ]
        self._keys = np.array([*keys, ""])[hold.constraints.rows.condition]  # of each row's fix
        self._counted: dict[Output, Array] = {}
        self._plans: dict[Output, tuple[Array, Array, Array, CrossedSides]] = {}
        self._corners: dict[Output, list[GradedCorner]] = {}

    def select_rows(self, output: Output) -> Array:
        """Flag the rows in an output's place, and warn once if two fixes disagree there."""
        if output not in self._counted:
            acting = self.hold.units[output.expression] != 0
            self._counted[output] = self._flag_rows(output.place, acting)
            self._warn_of_overruled(output, self._counted[output] & acting)
        return self._counted[output]

    def select_spread(self, unknown: str) -> Array:
        """Flag the rows that hold an unknown's value along edges or over cells."""
        is_spread = (self._keys == "in") | (
            (self._keys == "on") & (self.constraints.rows.side >= 0)
        )
        return np.asarray(is_spread & (self.hold.units[unknown] != 0))

    def total(self, output: Output, fields: Fields) -> Any:
        """Return the force of the rows in the output's place.

        Where a node is shared with other rows, each takes what the traction on its side says, and
        only what then remains of the node's force is shared equally.
        """
        if output not in self._plans:
            self._plans[output] = self._plan(output)
        weights, rows, gains, crossed = self._plans[output]
        multipliers = self.recover_multipliers(fields.state.forces)
        total = multipliers @ weights
        for corner in self._corners[output]:
            if corner.is_singular(multipliers):
                total = total - corner.measure_excess(multipliers).sum()
                gains = np.where(np.isin(rows, corner.list_innermost()), 0, gains)
                if corner.is_unbounded(multipliers):
                    _warn_of_singular(output, corner.xy, "the plate's shear has no bound")
        if len(rows):
            total = total + gains @ estimate_multipliers(fields, self.hold, rows)
        return total + crossed.correct(fields, output.expression)

    def warn_of_point_fixes(self, output: Output, fields: Fields, total: Any) -> None:
        """Name a reaction as singular if a point takes a flow that something else could take.

        With one unknown of order 2 a point has no capacity, so its flow falls as 1/log(1/h).
        """
        rows, is_spread = self.constraints.rows, self.select_spread(output.expression)
        xy, near = rows.frame[:, :2], POINT_TOLERANCE * self.space.mesh.extent
        is_fix = self._keys != ""
        points = np.flatnonzero(is_fix & ~is_spread)
        if self.space.points.derivatives != (1,) or not len(points):
            return
        is_alone = not is_spread.any() and np.ptp(xy[points], axis=0).max() <= near
        if is_alone and not fields.outputs.supports:
            return
        points = points[~is_among(xy[points], xy[is_spread], near)]
        multipliers = self.recover_multipliers(fields.state.forces)
        flows = abs(multipliers * self.hold.units[output.expression])[points]
        if flows.max(initial=0) > MIN_POINT_FLOW * abs(total) and np.ptp(abs(fields.values)) > (
            1e-10 * abs(fields.values).max()
        ):
            _warn_of_singular(output, xy[points[flows.argmax()]], "the flux has no bound")

    def _plan(self, output: Output) -> tuple[Array, Array, Array, CrossedSides]:
        """Return the rows' weights in a reaction, the contested rows, their gains and cut sides."""
        rows, place = self.constraints.rows, output.place
        weights = self.select_rows(output) * self.hold.units[output.expression]
        if place.where and place.key == "in":
            sites = clip_domain(self.space, place)
            held = rows.cell[(self._keys == "in") & self.select_spread(output.expression)]
            if sites.pieces is not None and np.isin(sites.cells[sites.pieces >= 0], held).any():
                raise BadInput(
                    "its where crosses cells that a fix holds, whose reaction is known cell by "
                    "cell. Give that part a [[region]], or a [[fix]] with the same where."
                )
        crossed = CrossedSides(self.space, place, rows.side[weights != 0])
        weights = weights * np.append(crossed.fractions, 1)[rows.side]
        on_edges = self.select_spread(output.expression) & (self._keys == "on")
        self._corners[output] = list(
            find_graded_corners(self.space, self.hold, output.expression, on_edges, weights)
        )
        return weights, *self._find_contested(weights), crossed

    def _find_contested(self, weights: Array) -> tuple[Array, Array]:
        """Return the rows whose estimated λ changes the sum `weights` · λ, and by how much."""
        rows, gains = self.constraints.rows, self._sharing.find_gains(weights)
        on_sides = np.any([self.select_spread(name) for name in self.hold.units], axis=0)
        on_sides &= (self._keys == "on") & ~rows.derivative.any(axis=1)
        is_changing = on_sides & (abs(gains) > 1e-10 * abs(weights).max())
        chosen = np.flatnonzero(on_sides & np.isin(rows.side, rows.side[is_changing]))
        return chosen, gains[chosen]

    def recover_multipliers(self, forces: Array) -> Array:
        """Recover the Lagrange multipliers λ of Cᵀλ = K u − f, from K u − f at the slaves.

        They include the multipliers of the rows that were passed on to the outer case.
        """
        carried = forces[self._columns] @ self.constraints.particular.csr()
        if self._outer and self.hold.sums.nnz:
            passed = self._outer.recover_multipliers(forces)[self.hold.passed]
            carried = carried + passed @ self.hold.sums
        return self._sharing.share(carried)

    @cached_property
    def _sharing(self) -> ForceSharing:
        """The splitting of nodal forces among redundant rows."""
        return ForceSharing(self.constraints, self._keys, self._dtype)

    def _flag_rows(self, place: Place, acting: Array) -> Array:
        """Flag the rows of the fixes in a place.

        A node that a point fix and an edge fix share counts for each apart.
        """
        mesh, sides, rows = self.space.cells.drawn, self.space.points.sides, self.constraints.rows
        xy, near = rows.frame[:, :2], POINT_TOLERANCE * mesh.extent + rounding_tolerance(mesh)
        pointwise = (self._keys == "at") | ((self._keys == "on") & (rows.side < 0))
        if place.at is not None:
            find_domain(self.space, place)
            there = (np.hypot(*(xy - place.at).T) <= near) & (self._keys != "")
            return np.asarray(there & pointwise if (there & pointwise & acting).any() else there)
        if not place.edges:
            if place == Place():
                return np.asarray(self._keys != "")
            return np.asarray((self._keys == "in") & np.isin(rows.cell, select_cells(mesh, place)))
        edges = select_edges(mesh, sides, place, with_nodes=True, negligible=0)
        chosen: Array = (self._keys == "on") & np.isin(rows.side, edges.sides)
        lone = np.vstack([mesh.vertices[edges.vertices], edges.points])
        points = np.flatnonzero(pointwise)
        taken = is_among(xy[points], lone, near)
        if len(edges.sides) and len(points):
            on_edge = find_nearest_sides(mesh, sides.ends[edges.sides], xy[points])[2] <= near
            taken |= on_edge & ~is_among(xy[points], xy[chosen & acting], near)
        chosen |= (
            is_among(xy, lone, near) & (self._keys != "") & ~is_among(xy, xy[points[taken]], near)
        )
        chosen[points[taken]] = True
        return chosen

    def _warn_of_overruled(self, output: Output, counted: Array) -> None:
        """Warn if the counted rows touch a point where two fixes prescribe different values."""
        xy = self.constraints.rows.frame[:, :2]
        corners = xy[self.hold.overruled]
        if (beside := is_among(corners, xy[counted], rounding_tolerance(self.space.mesh))).any():
            warn(
                f"output {excerpt(output.name)}: two fixes disagree at "
                f"{format_point(corners[beside.argmax()])}. "
                "The true flux has no bound there, so each one's reaction grows as the "
                "mesh is refined."
            )


def _warn_of_singular(output: Output, xy: Array, cause: str) -> None:
    """Say that a reaction is singular, because of what happens at a point."""
    warn(
        f"output {excerpt(output.name)} is singular: {cause} at {format_point(xy)}, so this "
        "reaction does not settle as the mesh is refined."
    )
