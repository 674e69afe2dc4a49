"""What ties apply to the body along an edge."""

from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.elements.conformity import closed_side_dofs
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.tractions import integrate_tractions
from mefisto.modules.geometry.places import select_edges
from mefisto.modules.outputs.fix_reactions import FixReactions
from mefisto.modules.outputs.shared_nodes import CrossedSides, list_halves


class TiedSides:
    """The sides on which ties hold an output's unknown, and which of them the output counts.

    A tie that lies wholly in the output's place applies nothing in all, and a side that a fix holds
    has its force in that fix's reaction.
    """

    def __init__(self, fixes: FixReactions, output: Output) -> None:
        self.fixes, self.unknown = fixes, output.expression
        mesh, sides = fixes.space.cells.drawn, fixes.space.points.sides
        by_tie = [
            np.concatenate(
                [select_edges(mesh, sides, p).sides for p in (tie.probes[0].place, tie.to) if p]
            )
            for tie in fixes.constraints.conditions
            if tie.kind == "tie" and tie.entry >= 0 and tie.probes[0].expression == self.unknown
        ]
        self.tied = self.counted = np.empty(0, int)
        self.is_held = False
        if by_tie and output.place.key == "on":
            asked = select_edges(mesh, sides, output.place, with_nodes=True, negligible=0).sides
            fixed = fixes.constraints.rows.side[fixes.select_spread(self.unknown)]
            self.tied = np.setdiff1d(np.concatenate(by_tie), fixed)
            self._crossed = CrossedSides(fixes.space, output.place, self.tied)
            whole = asked[self._crossed.fractions[asked] == 1]
            straddling = [tied for tied in by_tie if not np.isin(tied, whole).all()]
            candidates = np.intersect1d(self.tied, asked)
            self.counted = candidates[np.isin(candidates, np.concatenate([[], *straddling]))]
            self.is_held = bool(len(candidates))

    def total(self, fields: Fields) -> Any:
        """Return the tractions on the counted sides, and their shares of what the nodes lack.

        At a node that a fix along an edge holds too, the rest is that fix's.
        """
        if not len(self.counted):
            return 0.0
        fixes, constraints = self.fixes, self.fixes.constraints
        if constraints.matrix.width != fields.space.points.dofs:
            raise BadInput(
                "this counts a tie, whose force is not known where an output looks inside a part. "
                "Ask for the integral of the flux or the traction there."
            )
        dofs = np.flatnonzero(fields.space.unit(self.unknown))
        tractions = integrate_tractions(fields, list_halves(fields.space, self.tied))[:, dofs]
        kinds = np.array([*(condition.kind for condition in constraints.conditions), ""])
        matrix = constraints.matrix.csr()[:, dofs]
        is_tie = kinds[constraints.rows.condition] == "tie"
        nodal = (fixes.recover_multipliers(fields.state.forces) * is_tie) @ matrix
        is_free = fixes.select_spread(self.unknown) @ abs(matrix) == 0
        counted, tied = (self._count_sides(sides, dofs) for sides in (self.counted, self.tied))
        shares = is_free * counted / np.maximum(tied, 1)
        beside = self._crossed.fractions[self.counted] @ tractions[self.counted].sum(axis=1)
        beside += self._crossed.correct(fields, self.unknown)
        return beside + shares @ (nodal - tractions.sum(axis=0))

    def _count_sides(self, sides: Array, dofs: Array) -> Array:
        """Return how many of these sides each dof lies on."""
        space = self.fixes.space
        halves = space.points.sides.halves[sides, 0]
        counts = np.zeros(space.points.dofs)
        for batch, rows, chosen in space.cells.split(halves // 4):
            functions = space.functions(self.unknown, batch.shape)
            on_sides = np.array(
                [closed_side_dofs(functions, k) for k in range(CORNERS[batch.shape])]
            )
            local = batch.dofs[rows][:, space.columns(self.unknown, batch.shape)]
            np.add.at(counts, local[on_sides[halves[chosen] % 4]], 1)
        return np.asarray(counts[dofs])
