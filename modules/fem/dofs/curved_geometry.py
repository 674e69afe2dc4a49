"""The interpolation points of curved cells, placed by the cells' maps."""

import numpy as np

from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.reference import corner_weights
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.curved_maps import is_map_folded, sample_for_folds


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
        fine = sample_for_folds(shape, points.order)
        sample.reference = np.vstack([nodes, fine])
        xy, determinant = sample.mapping.xy, sample.mapping.determinant[:, len(nodes) :]
        off_vertices = corner_weights(shape, nodes).max(axis=1) < 1
        moved = points.dof_point[sample.dofs[:, off_vertices]]
        points.xy[moved] = np.moveaxis(xy[..., : len(nodes)][..., off_vertices], 0, -1)
        folded = is_map_folded(shape, points.order, determinant)
        if folded.any():
            where = format_point(xy[:, folded.argmax()].mean(axis=1))
            raise BadInput(
                f"the cell at {where} folds over when its sides are curved. Use smaller cells or "
                "more segments there, or keep every side straight with mesh.order = 1."
            )
