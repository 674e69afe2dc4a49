"""Give the cells that have a curved side a geometry of the chosen degree."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh, Shape
from mefisto.interfaces.points import Sides
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.reference import corner_weights, lattice
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.curves import blend_side_offsets
from mefisto.modules.geometry.topology import find_sides


def compute_cell_bulges(
    mesh: Mesh, sides: Sides, shape: Shape, cells: Array, order: int
) -> tuple[Array, Array]:
    """Find the curved cells among some, and return their rows and their nodes' offsets (bulges)."""
    nodes = lattice(shape, order) / order
    bent = find_sides(sides, mesh.bends.sides[: None if order > 1 else 0])
    halves = sides.halves[bent[bent >= 0]]
    curved = (
        np.flatnonzero(np.isin(cells, halves[halves >= 0] // 4))
        if len(halves)
        else np.empty(0, int)
    )
    return curved, blend_side_offsets(mesh, shape, cells[curved], nodes)


def place_on_curved_cells(space: Space) -> None:
    """Move the points of curved cells to where they truly are. Refuse a cell that folds."""
    points = space.points
    curved = IntegrationDomain(
        np.concatenate([batch.cells[batch.curved] for batch in points.batches])
    )
    for sample, _ in iterate_chunks(space, curved):
        shape = sample.batch.shape
        nodes = np.vstack(
            [dof_layout(space.functions(name, shape).element).points for name in space.unknowns]
        )
        fine = lattice(shape, 3 * points.order) / (3 * points.order)
        sample.reference = np.vstack([nodes, fine])
        xy, determinant = sample.mapping.xy, sample.mapping.determinant[:, len(nodes) :]
        off_vertices = corner_weights(shape, nodes).max(axis=1) < 1
        moved = points.dof_point[sample.dofs[:, off_vertices]]
        points.xy[moved] = np.moveaxis(xy[..., : len(nodes)][..., off_vertices], 0, -1)
        # At a cusp, or where two sides make one smooth curve, the map is flat at that vertex.
        at_vertex = corner_weights(shape, fine).max(axis=1) == 1
        folded = ~(determinant > -1e-3 * at_vertex * abs(determinant).mean(axis=1, keepdims=True))
        if folded.any():
            where = format_point(xy[:, folded.any(axis=1).argmax()].mean(axis=1))
            raise BadInput(
                f"the cell at {where} folds over when its sides are curved. Use smaller cells or "
                "more segments there, or keep every side straight with mesh.order = 1."
            )
