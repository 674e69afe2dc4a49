"""A coefficient that has one value in each cell of a mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.expressions.data import Bounds
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.search.bulk_locate import BulkLocator


class PiecewiseConstant:
    """An array by cell, as a function that expressions call with the centre of a point's cell.

    So a point on a side has the value of the cell from which it is seen, and the cells of a
    refined mesh have the values of their parents.
    """

    def __init__(self, label: str, values: Array) -> None:
        self.label, self.values = label, values
        self._cells: MappedCells | None = None

    def attach(self, cells: MappedCells) -> None:
        """Take the mesh whose cells the values belong to. Refuse one of another size."""
        if len(self.values) != (count := len(cells.mesh.cells)):
            raise BadInput(
                f"{self.label} has {len(self.values):,} values, and the mesh has {count:,} cells. "
                "Give one value for each of mesh.cells."
            )
        self._cells = cells

    @cached_property
    def _locator(self) -> BulkLocator:
        """The search structure that finds the cell of a point."""
        if self._cells is None:
            raise BadInput(
                f"{self.label} follows the mesh's cells, so it cannot shape the mesh, as a size or "
                "a `where` does. Use it in a value, as in where(mask > 0, 5, 1)."
            )
        return BulkLocator(self._cells)

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        points = np.stack(np.broadcast_arrays(*arguments), axis=-1).astype(float, copy=False)
        if by:
            return np.zeros(points.shape[:-1]), ""
        flat = points.reshape(-1, 2)
        owners, _ = self._locator.find(flat)
        values = np.where(owners < 0, np.nan, self.values[owners]).reshape(points.shape[:-1])
        if (owners >= 0).all():
            return values, ""
        lost = format_point(flat[owners.argmin()])
        return values, f"{self.label} has no value at {lost}: that is outside its mesh."

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Give the least and the greatest of all the values. Within a cell there are no kinks."""
        values = np.zeros(1) if by else self.values
        return values.min(), values.max(), np.zeros(())


def list_corners(mesh: Mesh) -> Array:
    """List the corners (cells, 4, 2) of a mesh's cells. A triangle has its first one twice."""
    return np.asarray(mesh.vertices[np.where(mesh.cells < 0, mesh.cells[:, :1], mesh.cells)])
