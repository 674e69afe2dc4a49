"""The placed macro-elements of a case. `Substructures` says what each method is for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.case.terms import Condition, Output, Place, Term
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.matrices import Matrices
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.solution import Solution
from mefisto.modules.constraints.rows.functionals import RowBlock, RowMaker
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring import conditions, external_only, interface_mesh, modal_range
from mefisto.modules.substructuring.bodies import list_bodies
from mefisto.modules.substructuring.coupling import couple_parts
from mefisto.modules.substructuring.loads import add_part_loads
from mefisto.modules.substructuring.matrices import append_condensed_matrices
from mefisto.modules.substructuring.placed_parts import PlacedPart, list_placed_parts
from mefisto.modules.substructuring.recovery import InteriorRecovery
from mefisto.modules.substructuring.substructures import Recovery, Substructures


class MacroElements(Substructures):
    """The parts of a case that has at least one."""

    has_stiffness = has_skins = True

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    def build_mesh(self, geometry: Geometry, build_own_mesh: Callable[[], Mesh]) -> Mesh:
        """Build the case's own cells if it has any, and follow them with the skin of each part."""
        if geometry == Geometry():
            return interface_mesh.build_interface_mesh(None, self.parts)
        own_mesh = build_own_mesh()
        mesh = interface_mesh.build_interface_mesh(own_mesh, self.parts)
        return replace(mesh, precision=own_mesh.precision, unjoined=own_mesh.unjoined)

    def name_own_cells(self, own_mesh: Mesh) -> Mesh:
        """Give the case's own mesh the group by which places tell it from the parts."""
        return interface_mesh.name_own_cells(own_mesh)

    def find_joined_sides(self, own_mesh: Mesh) -> Array:
        """Find the ends (sides, 2) of the sides at which the case's own mesh meets a part."""
        return interface_mesh.find_joined_sides(own_mesh, self.parts)

    def list_placed(self, mesh: Mesh) -> list[PlacedPart]:
        """List the parts, each with its axes and its cells in the mesh."""
        return list_placed_parts(mesh, self.parts)

    def summarise_mesh(self, mesh: Mesh) -> dict[str, Any]:
        """Summarise the mesh of the whole structure, with every part's cells."""
        return interface_mesh.summarise_whole_mesh(mesh, self.parts)

    def couple(self, space: Space) -> Points:
        """Return the points of a space, with a joint for each part."""
        return couple_parts(space, self.parts)

    def require_external(self, space: Space, places: Iterable[tuple[str, Place]]) -> None:
        """Refuse any of these labelled places that reaches inside a part."""
        external_only.require_external(space, self.parts, places)

    def add_matrices(self, matrices: Matrices, space: Space) -> Matrices:
        """Append the parts' condensed matrices to the case's element matrices."""
        return append_condensed_matrices(matrices, space, self.parts)

    def add_loads(self, loads: Loads, space: Space, initial: Mapping[str, str]) -> Loads:
        """Add the parts' condensed loads, and their modes' amplitudes for the `initial` values."""
        return add_part_loads(loads, space, self.parts, initial)

    def drop_internal_rows(self, block: RowBlock, space: Space) -> RowBlock:
        """Drop the rows of a seam that lie inside a part, which has tied them itself."""
        return block.only(abs(block.matrix[:, space.points.idle]).sum(axis=1) == 0)

    def drop_internal_entries(self, block: RowBlock, maker: RowMaker, label: str) -> RowBlock:
        """Clear the rounding that rows have on the parts' internal dofs; refuse anything larger."""
        points, matrix = maker.space.points, block.matrix.copy()
        sizes = abs(matrix.data) / maker.scale[matrix.indices]
        external_only.require_no_internal_entries(points, matrix.indices, sizes, 1, label)
        matrix.data[np.isin(matrix.indices, points.idle)] = 0
        matrix.eliminate_zeros()
        return block.replace(matrix)

    def collect_conditions(
        self, maker: RowMaker, first: int
    ) -> tuple[list[Condition], list[RowBlock]]:
        """Collect the conditions that the parts pass on, and their rows; then those of links."""
        mesh, points = maker.space.cells.drawn, maker.space.points
        passed, rows = conditions.collect_passed_conditions(mesh, points, self.parts, first)
        links = maker.normalise(RowBlock.from_matrix(conditions.build_link_rows(points)))
        return passed, [*(RowBlock(*pair) for pair in rows), links]

    def add_imposed_values(
        self, g: Array, cases: tuple[str, ...], constraints: Constraints
    ) -> Array:
        """Complete g (cases or 1, rows, stations) of C u = g on the rows that the parts pass on."""
        stated = sum(condition.entry >= 0 for condition in constraints.conditions)
        rows, passed = conditions.collect_passed_values(self.parts, cases, constraints.rows, stated)
        g = np.broadcast_to(g, (len(passed), *g.shape[1:])).astype(np.result_type(g, passed))
        g[:, rows] = passed[..., None]
        return g

    def open(self, space: Space, outputs: Sequence[Output] | None = None) -> Recovery:
        """Open the parts that these outputs look into, or all of them."""
        if outputs is None:
            return InteriorRecovery(space, self.parts)
        names = modal_range.find_parts_to_open(outputs, space.mesh, self.parts)
        return InteriorRecovery(space, self.parts, names)

    def require_modes(self, solution: Solution) -> None:
        """Refuse a motion that is too fast for the modes that a part keeps."""
        modal_range.require_modes(solution, self.parts)

    def list_terms(self) -> list[Term]:
        """List the terms of the parts' weak forms, in the case's axes."""
        metadata = [macro.portrait for macro in self.parts.macros]
        bodies = list_bodies(self.parts.placements, metadata)
        return [body.term(term) for body in bodies for term in body.makeup.terms]
