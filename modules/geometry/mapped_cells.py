"""The cells of a mesh as the points stage has shaped them."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.mesh import CORNERS, CurvedSides, Mesh
from mefisto.interfaces.points import CellBatch, Points
from mefisto.modules.elements.mapping import Mapping

CELLS_PER_CHUNK = (
    8192  # cells at a time, so that the arrays in between stay in the processor's cache
)


class MappedCells:
    """A mesh with its geometric maps, of the order that the points stage chose."""

    def __init__(self, mesh: Mesh, points: Points) -> None:
        require(len(points.sides.of_cells) == len(mesh.cells), "the points are not of this mesh.")
        self.mesh = dataclasses.replace(mesh, bends=CurvedSides()) if points.straightened else mesh
        self.drawn = mesh  # with its curves, whatever the order
        self.points = points

    @cached_property
    def _columns(self) -> Array:
        """The vertices' coordinates (2, vertices), contiguous."""
        return np.ascontiguousarray(self.mesh.vertices.T)

    def split(
        self, cells: Array, size: int = CELLS_PER_CHUNK
    ) -> Iterator[tuple[CellBatch, Array, Array]]:
        """Split cells into chunks of one shape, all straight or all curved.

        Yield each chunk's batch, its rows in that batch, and its places in `cells`.
        """
        for batch in self.points.batches:
            chosen, rows = np.arange(len(cells)), cells
            if len(self.points.batches) > 1:
                chosen = np.flatnonzero(
                    (self.mesh.cells[cells, 3] < 0) == (batch.shape == "triangle")
                )
                rows = np.searchsorted(batch.cells, cells[chosen])
            parts = [(rows, chosen, size)]
            if len(batch.curved):
                curved = np.isin(rows, batch.curved, kind="table")
                parts = [(rows[~curved], chosen[~curved], size)]
                parts.append((rows[curved], chosen[curved], max(1, size // 16)))
            for rows, chosen, step in parts:
                for first in range(0, len(rows), step):
                    yield batch, rows[first : first + step], chosen[first : first + step]

    @staticmethod
    def is_curved(batch: CellBatch, row: int) -> bool:
        """Tell whether the cell in one row of a batch is curved."""
        place = np.searchsorted(batch.curved, row)
        return bool(place < len(batch.curved) and batch.curved[place] == row)

    def mapping(self, batch: CellBatch, rows: Array, reference: Array) -> Mapping:
        """Return the geometric map of one chunk from `split`, at reference points."""
        # `take` copies whole rows, at a fifth of the cost of indexing.
        vertices = self.mesh.cells.take(batch.cells.take(rows), axis=0).T[: CORNERS[batch.shape]]
        corners = self._columns.take(vertices, axis=1)
        if not self.is_curved(batch, rows[0]):
            return Mapping(batch.shape, corners, reference)
        bulges = batch.bulges[np.searchsorted(batch.curved, rows)]
        return Mapping(batch.shape, corners, reference, bulges, self.points.order)
