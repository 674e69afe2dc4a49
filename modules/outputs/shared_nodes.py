"""How the force of a node is split among the fixes that hold it."""

from dataclasses import replace
from typing import Any

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.modules.fem.domains import IntegrationDomain
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.tractions import integrate_tractions
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.places import select_edges
from mefisto.modules.substructuring.reaction_constraints import ReactionConstraints

CELL_WEIGHT = 1e9  # a fix over cells has no estimate, so it takes what those on edges leave


class ForceSharing:
    """The splitting of the independent rows' forces among all rows, where fixes repeat others.

    With D for each row of a fix in terms of the independent ones, W for the shares and e for the
    rows' estimated forces, the λ nearest to e that carries the forces λ₀ is
    e + W D (Dᵀ W D)⁻¹ (λ₀ − Dᵀ e). `keys` has "in", "on" or "at" for each row of a fix.
    """

    def __init__(self, constraints: Constraints, keys: Array, dtype: np.dtype[Any]) -> None:
        count, is_fix = constraints.matrix.height, keys != ""
        is_fix[constraints.wide] = False
        repeated = np.flatnonzero(is_fix[constraints.repeated])
        self._repeated = constraints.repeated[repeated]
        if not len(repeated):
            return
        from scipy import sparse
        from scipy.sparse.linalg import splu

        lift = sparse.csr_array(
            (np.ones(len(repeated)), (self._repeated, repeated)), (count, len(constraints.repeated))
        )
        self._independent = is_fix.copy()
        self._independent[constraints.repeated] = False
        in_all_rows = sparse.diags_array(is_fix * 1.0) - lift @ constraints.repeats.csr()
        self._sums = in_all_rows[:, np.flatnonzero(self._independent)]
        shares = constraints.rows.share * np.where(keys == "in", CELL_WEIGHT, 1)
        self._weighted = sparse.diags_array(shares) @ self._sums.conj()
        self._dtype = np.result_type(self._sums.dtype, constraints.particular.values.dtype, dtype)
        self._factor = splu((self._sums.T @ self._weighted).tocsc().astype(self._dtype))
        self._repeats = constraints.repeats.csr()[repeated]

    def share(self, carried: Array) -> Array:
        """Return λ (rows,) for e = 0, from the forces that the independent rows carry."""
        if not len(self._repeated):
            return carried
        solved = self._factor.solve(carried[self._independent].astype(self._dtype))
        return np.asarray(carried + (self._weighted @ solved)[self._repeated] @ self._repeats)

    def find_gains(self, weights: Array) -> Array:
        """Return the derivative (rows,) of the sum `weights` · λ by e."""
        if not len(self._repeated):
            return np.zeros(len(weights))
        shared = self._factor.solve((weights @ self._weighted).astype(self._dtype), trans="T")
        gains = weights - self._sums @ shared
        return np.asarray(np.where(abs(self._sums).sum(axis=1) > 0, gains, 0))


class CrossedSides:
    """The sides, among some, that lie only partly in a place because its `where` crosses them."""

    def __init__(self, space: Space, place: Place, among: Array) -> None:
        sides = space.points.sides
        self.fractions = np.ones(len(sides.ends))  # of each side, in the place
        self._parts: IntegrationDomain | None = None
        if not (place.where and place.key == "on"):
            return
        edges = select_edges(space.cells.drawn, sides, place, with_nodes=True, negligible=0)
        if edges.stretches is None:
            return
        lengths = np.diff(edges.stretches.spans)[:, 0]
        self.fractions[edges.sides] = np.bincount(edges.stretches.rows, lengths)
        self._crossed = np.intersect1d(np.flatnonzero(self.fractions < 1), among)
        parts = IntegrationDomain.from_stretches(
            space, replace(edges, halves=sides.halves[edges.sides])
        )
        self._parts = parts.select(np.isin(sides.of_cells[parts.cells, parts.sides], self._crossed))

    def correct(self, fields: Fields, unknown: str) -> Any:
        """Return the traction on the parts in the place, less its fraction of the whole sides'."""
        if self._parts is None or not len(self._crossed):
            return 0.0
        unit = fields.space.unit(unknown)
        whole = integrate_tractions(fields, list_halves(fields.space, self._crossed)) @ unit
        return (integrate_tractions(fields, self._parts) @ unit).sum() - self.fractions @ whole


def list_halves(space: Space, sides: Array) -> IntegrationDomain:
    """Return sides as sites, each seen from all its cells."""
    halves = space.points.sides.halves[np.unique(sides)].ravel()
    halves = halves[halves >= 0]
    return IntegrationDomain(halves // 4, np.ones(len(halves)), halves % 4)


def estimate_multipliers(fields: Fields, hold: ReactionConstraints, chosen: Array) -> Array:
    """Return the λ of some rows of edge fixes, from the traction on the side that each lies on.

    With U (rows, unknowns) for the rows at one node of one side, and t for that side's nodal force
    there, it is the least λ that brings Uᵀ λ nearest to t. `chosen` holds all such rows or none.
    """
    space, rows = fields.space, hold.constraints.rows
    forces = integrate_tractions(fields, list_halves(space, rows.side[chosen]))
    units = np.column_stack([hold.units[name][chosen] for name in space.unknowns])
    dofs = _find_value_dofs(space, rows.cell[chosen], rows.frame[chosen, :2])
    sides = np.broadcast_to(rows.side[chosen, None], dofs.shape)
    tractions = forces[sides.ravel(), dofs.ravel()].reshape(dofs.shape)
    keys = np.column_stack([sides[:, 0], dofs])
    nodes = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    grams = np.zeros((nodes.max() + 1, units.shape[1], units.shape[1]), units.dtype)
    np.add.at(grams, nodes, units[:, :, None] * units.conj()[:, None])
    inverses = np.linalg.pinv(grams, 1e-10, hermitian=True)[nodes]
    return np.asarray(np.einsum("ri,rij,rj->r", units.conj(), inverses, tractions))


def _find_value_dofs(space: Space, cells: Array, xy: Array) -> Array:
    """Return each unknown's value dof (points, unknowns) in each cell, nearest to its point."""
    points = space.points
    nearest = np.empty((len(cells), len(space.unknowns)), np.int64)
    for batch, rows, chosen in space.cells.split(cells):
        for index, name in enumerate(space.unknowns):
            dofs = batch.dofs[rows][:, space.columns(name, batch.shape)]
            gaps = np.linalg.norm(points.xy[points.dof_point[dofs]] - xy[chosen, None], axis=2)
            gaps[points.dof_code[dofs] != 0] = np.inf
            nearest[chosen, index] = dofs[np.arange(len(rows)), gaps.argmin(axis=1)]
    return nearest
