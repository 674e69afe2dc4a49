"""All that the stages ask of a case's parts, with the answers for a case that has none.

`macro_elements.py` has the answers for a case that has some, and only such a case loads it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mefisto.modules.substructuring.reaction_constraints import ReactionConstraints

if TYPE_CHECKING:  # the mesh stage must not load scipy
    from mefisto.interfaces.case.outputs import Outputs
    from mefisto.interfaces.case.sections import Geometry
    from mefisto.interfaces.case.terms import Condition, Output, Place, Term
    from mefisto.interfaces.constraints import Constraints
    from mefisto.interfaces.container.record import Array
    from mefisto.interfaces.loads import Loads
    from mefisto.interfaces.matrices import Matrices
    from mefisto.interfaces.mesh import Mesh
    from mefisto.interfaces.points import Points
    from mefisto.interfaces.solution import Solution
    from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker
    from mefisto.modules.fem.space import Space
    from mefisto.modules.substructuring.placed_parts import PlacedPart


class Recovery:
    """The space on which a solution is evaluated. With no part to look into, it is the case's."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def recover_solution(self, solution: Solution) -> Solution:
        """Extend a solution of the case to the interiors of the opened parts."""
        return solution

    def select_terms(self, outputs: Outputs) -> Outputs:
        """Drop from the outputs' section the terms of the parts that were not opened."""
        return outputs

    def collect_reaction_constraints(
        self, constraints: Constraints, overruled: Array
    ) -> Sequence[ReactionConstraints]:
        """Collect the constraints of the case and then of its opened parts, depth first."""
        return [ReactionConstraints.from_case(self.space, constraints, overruled)]


class Substructures:
    """The parts of a case, as the stages see them. This base class is the empty set of parts."""

    has_stiffness = False  # whether the case needs no stiffness of its own
    has_skins = False  # whether the mesh has outlines inside the domain, which are no boundary

    # The mesh

    def build_mesh(self, geometry: Geometry, build_own_mesh: Callable[[], Mesh]) -> Mesh:
        """Build the case's own cells, and follow them with the skin of each part."""
        return build_own_mesh()

    def name_own_cells(self, own_mesh: Mesh) -> Mesh:
        """Give the case's own mesh the group by which places tell it from the parts."""
        return own_mesh

    def find_joined_sides(self, own_mesh: Mesh) -> Array:
        """Find the ends (sides, 2) of the sides at which the case's own mesh meets a part."""
        return np.empty((0, 2), int)

    def list_placed(self, mesh: Mesh) -> list[PlacedPart]:
        """List the parts, each with its axes and its cells in the mesh."""
        return []

    def summarise_mesh(self, mesh: Mesh) -> dict[str, Any]:
        """Summarise the mesh of the whole structure, with every part's cells."""
        return mesh.summary()

    # The equations

    def couple(self, space: Space) -> Points:
        """Return the points of a space, with a joint for each part."""
        return space.points

    def require_external(self, space: Space, places: Iterable[tuple[str, Place]]) -> None:
        """Refuse any of these labelled places that reaches inside a part."""

    def add_matrices(self, matrices: Matrices, space: Space) -> Matrices:
        """Append the parts' condensed matrices to the case's element matrices."""
        return matrices

    def add_loads(self, loads: Loads, space: Space, initial: Mapping[str, str]) -> Loads:
        """Add the parts' condensed loads, and their modes' amplitudes for the `initial` values."""
        return loads

    # The constraints

    def drop_internal_rows(self, block: RowBlock, space: Space) -> RowBlock:
        """Drop the rows of a seam that lie inside a part, which has tied them itself."""
        return block

    def drop_internal_entries(self, block: RowBlock, maker: RowMaker, label: str) -> RowBlock:
        """Clear the rounding that rows have on the parts' internal dofs; refuse anything larger."""
        return block

    def collect_conditions(
        self, maker: RowMaker, first: int
    ) -> tuple[list[Condition], list[RowBlock]]:
        """Collect the conditions that the parts pass on, numbered from `first`, and their rows."""
        return [], []

    def add_imposed_values(
        self, g: Array, cases: tuple[str, ...], constraints: Constraints
    ) -> Array:
        """Complete g (cases or 1, rows, stations) of C u = g on the rows that the parts pass on."""
        return g

    # The results

    def open(self, space: Space, outputs: Sequence[Output] | None = None) -> Recovery:
        """Open the parts that these outputs look into, or all of them."""
        return Recovery(space)

    def require_modes(self, solution: Solution) -> None:
        """Refuse a motion that is too fast for the modes that a part keeps."""

    def list_terms(self) -> list[Term]:
        """List the terms of the parts' weak forms, in the case's axes."""
        return []
