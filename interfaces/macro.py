"""A macro-element (MACR_ELEM_STAT), and the placed macro-elements of a case."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.combinations import Combinations, combination_factor
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.part_metadata import PartMetadata, Placement
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import (
    Array,
    Indices,
    Numbers,
    Product,
    Reals,
    Record,
    Stored,
    require,
    require_finite,
    require_shape,
    require_within,
)
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.sparse import Sparse


@dataclass(frozen=True)
class Exterior(Record):
    """The interface of a macro-element. Indices are those of its interior's mesh and points."""

    dofs: Indices  # (external,) rising: the first coordinates
    vertices: Indices  # those at which it may be joined
    skin: Indices  # the cells that touch an external node, rising
    internal: tuple[str, ...]  # the edge groups that are not wholly external
    outline: Reals  # (sides, 3, 2) the start, true middle and end of each side of its boundary
    facts: dict[str, Any]  # the summary of its whole mesh
    # The conditions of its own that bind external unknowns alone are left to the outer case:
    passed: Indices  # (passed,) rows of the interior's constraints
    binding: Sparse  # (passed, external) their left sides
    values: Numbers  # (cases + 1, passed) their right sides
    sums: Sparse  # (passed, rows) each as a sum of its own rows, which share its force so


@dataclass(frozen=True)
class Interior(Record):
    """The data that recover every dof of a macro-element from its reduced coordinates."""

    mesh: Mesh
    points: Points
    basis: Basis
    constraints: Constraints  # a row that holds each external dof, and then its own
    overruled: Indices  # the rows that give way to a later fix
    shapes: Numbers  # (external, dofs) 1 at one external dof, and -PHI_IE at the internal ones
    holds: Numbers  # (external, slaves) the forces that go with each
    loaded: Numbers  # (3, cases + 1, dofs) with the external dofs at zero: K_II⁻¹ F_I
    loaded_holds: Numbers  # (3, cases + 1, slaves)
    displaced: bool  # whether a fix inside it has a value other than zero
    eigenvalues: Reals  # (modes,)
    modes: Numbers  # (modes, dofs) with the external dofs at zero
    duals: Numbers  # (modes, dofs) the mass times each, which measures its amplitude
    parts: "Parts | None"


@dataclass(frozen=True)
class RoundingStiffness(Record):
    """The stiffness of the motions that should have none: forcesᵀ amounts.

    Condensing gathers the rounding of a whole interior on a few unknowns, where it is a spring.
    """

    forces: Numbers  # (motions, external)
    amounts: Numbers  # (motions, external) how much of each force a unit of each unknown brings
    can_hold: bool  # whether a structure that is free to move would seem to be held by it


@dataclass(frozen=True)
class Macro(Product):
    """A macro-element (superelement), from static condensation or Craig-Bampton reduction.

    Its coordinates are the external unknowns, then the amplitudes of its kept modes.

    A symmetric matrix is its upper triangle packed by columns; any other is whole, row by row.
    Placed at an angle, its load is `turning[0] + cos(angle) turning[1] + sin(angle) turning[2]`:
    the loads that follow it, the others as given, and those turned back by 90°. The row after
    the named load cases holds what acts in every other case.
    """

    kind = "macro"

    portrait: PartMetadata
    stiffness: Numbers
    loads: Numbers  # (cases, coordinates); one row if no case has a name
    turning: Numbers  # (3, cases + 1, coordinates)
    dof_xy: Reals  # (coordinates, 2); a mode stands at the middle of the part
    dof_name: Stored  # (coordinates,) such as "ux", or "mode 1"
    dof_code: Stored  # (coordinates,) "VP" for a value, or which derivative it is
    stiffness_key: str  # a digest of all that decides the external unknowns' shapes
    exterior: Exterior
    interior: Interior
    mass: Numbers | None = None
    damping: Numbers | None = None
    reach: float | None = None  # the eigenvalue of the first mode that it leaves out
    data: Data = field(default_factory=Data)  # that its materials and loads use
    rounding: RoundingStiffness | None = None  # within `stiffness`
    # Its first eigenvalue, if it has no modes though its case did not ask for none
    lacks_modes_from: float | None = None

    @property
    def coordinates(self) -> int:
        """The number of reduced coordinates: external unknowns and kept modes."""
        return len(self.dof_xy)

    def load_case_weights(self, cases: tuple[str, ...], combinations: Combinations) -> Array:
        """Express an outer case's load cases as weights (cases, rows) on its own arrays' rows."""
        by_case = [
            [combination_factor(name, case, combinations) for name in self.portrait.cases]
            for case in cases
        ]
        return np.array([[*shares, 1 - sum(shares)] for shares in by_case])

    def unpack_matrix(self, role: str) -> Array:
        """Return its stiffness, mass or damping as a full square matrix; zero if it has none."""
        n, values = self.coordinates, getattr(self, role)
        if values is None:
            return np.zeros((n, n))
        if not self.portrait.symmetric:
            return np.asarray(values.reshape(n, n))
        full = np.empty((n, n), values.dtype)
        full[np.tril_indices(n)] = full.T[np.tril_indices(n)] = values
        return full

    def check(self) -> None:
        """Check that the matrices, loads, interface and interior fit together."""
        n, cases = self.coordinates, len(self.portrait.cases) + 1
        outer, inner = self.exterior, self.interior
        dofs, slaves, external = inner.points.dofs, len(inner.constraints.slaves), len(outer.dofs)
        for name in ("stiffness", "mass", "damping"):
            if (matrix := getattr(self, name)) is not None:
                require_shape(name, matrix, n * (n + 1) // 2 if self.portrait.symmetric else n * n)
                require_finite(name, matrix)
        require_shape("loads", self.loads, max(cases - 1, 1), n)
        require_shape("turning", self.turning, 3, cases, n)
        require_finite("loads", self.loads)
        require_finite("turning", self.turning)
        if rounding := self.rounding:
            require_shape("rounding.forces", rounding.forces, None, external)
            require_shape("rounding.amounts", rounding.amounts, len(rounding.forces), external)
        require_shape("dof_xy", self.dof_xy, n, 2)
        require_shape("interior.shapes", inner.shapes, external, dofs)
        require_shape("interior.holds", inner.holds, external, slaves)
        require_shape("interior.loaded", inner.loaded, 3, cases, dofs)
        require_shape("interior.loaded_holds", inner.loaded_holds, 3, cases, slaves)
        require_shape("interior.eigenvalues", inner.eigenvalues, n - external)
        require_shape("interior.modes", inner.modes, n - external, dofs)
        require_shape("interior.duals", inner.duals, n - external, dofs)
        require_shape("exterior.outline", outer.outline, None, 3, 2)
        require_shape("exterior.values", outer.values, cases, len(outer.passed))
        require_within("exterior.dofs", outer.dofs, dofs)
        require_within("exterior.vertices", outer.vertices, len(inner.mesh.vertices))
        require_within("exterior.skin", outer.skin, len(inner.mesh.cells))
        require_within("exterior.passed", outer.passed, inner.constraints.matrix.height)
        shapes = [(sparse.height, sparse.width) for sparse in (outer.binding, outer.sums)]
        wanted = [(len(outer.passed), n) for n in (external, inner.constraints.matrix.height)]
        require(external and shapes == wanted, "its parts do not fit")

    def summary(self) -> dict[str, Any]:
        """Return the counts of unknowns and modes, and the matrices and load cases that it has."""
        external, points = len(self.exterior.dofs), self.interior.points
        return {
            "external": external,
            "internal": points.dofs - len(points.idle) - external,
            "modes": self.coordinates - external,
            "matrices": ["stiffness", *self.portrait.roles],
            "load_cases": list(self.portrait.cases),
            "conditions_passed_on": len(self.exterior.passed),
        }


@dataclass(frozen=True)
class Parts(Product):
    """The macro-elements of a case, and where each is placed."""

    kind = "parts"

    placements: tuple[Placement, ...]
    macros: tuple[Macro, ...]  # each once, however often it is placed
    dualised: bool = False
    combinations: Combinations = field(default_factory=dict)
    is_static: bool = True

    def check(self) -> None:
        """Check that every placement names a macro-element that is here."""
        sources = {placement.source for placement in self.placements}
        require(sources and sources <= set(range(len(self.macros))), "it lacks a macro-element")

    def summary(self) -> dict[str, Any]:
        """Return the counts of parts and of distinct macro-elements."""
        return {"parts": len(self.placements), "macro_elements": len(self.macros)}
