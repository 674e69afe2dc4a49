"""A coefficient that has one value in each cell of a mesh."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import CELL_CENTRE, Bounds
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.search.bulk_locate import BulkLocator

INSIDE_PART = (
    "an array covers mesh.cells, which leave out the interiors of parts, as those are condensed. "
    "Use it only in the model's own cells, or give a function of x and y."
)


def array_symbol(name: str) -> tree.Expr:
    """Build the call that stands for the array of this name, whatever its values."""
    return tree.apply(f"_{name.encode().hex()}", *map(tree.name, CELL_CENTRE))


class PiecewiseConstant:
    """An array by cell, as a function that expressions call with the centre of a point's cell.

    So a point on a side has the value of the cell from which it is seen, and the cells of a
    refined mesh have the values of their parents.
    """

    def __init__(self, label: str, values: Array) -> None:
        self.label, self.values = label, values
        self._cells: MappedCells | None = None
        self._has_parts = False

    def attach(self, cells: MappedCells, *, has_parts: bool = False) -> None:
        """Take the mesh whose cells the values belong to. Refuse one of another size."""
        self._has_parts = has_parts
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
        cause = INSIDE_PART if self._has_parts else "that is outside its mesh."
        return values, f"{self.label} has no value at {lost}: {cause}"

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Give the least and the greatest of all the values. Within a cell there are no kinks."""
        values = np.zeros(1) if by else self.values
        return values.min(), values.max(), np.zeros(())


def list_corners(mesh: Mesh) -> Array:
    """List the corners (cells, 4, 2) of a mesh's cells. A triangle has its first one twice."""
    return np.asarray(mesh.vertices[np.where(mesh.cells < 0, mesh.cells[:, :1], mesh.cells)])
