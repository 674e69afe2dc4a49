"""The finite element space: which functions each unknown has on each cell."""

from functools import cached_property

import numpy as np

from mefisto.interfaces.basis import Basis, ReferenceBasis
from mefisto.interfaces.container.record import Array, require
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh, Shape
from mefisto.interfaces.points import CODES, Points
from mefisto.interfaces.tables import DERIVATIVES, Tables
from mefisto.modules.elements.dof_layout import DofLayout, derivative_order, dof_layout
from mefisto.modules.elements.polynomials import Orders
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.topology import find_sides

AXIS_WIDTH = 1e-3  # of a cell's width: a vertex this near the axis counts as on it
FAR = 100  # times the mesh's extent


def find_element_index(basis: Basis, unknown: str, shape: Shape) -> int:
    """Find the index in the basis of an unknown's element for a shape, or raise BadInput."""
    choices = basis.by_unknown[unknown]
    for index in choices:
        if basis.elements[index].element.shape == shape:
            return index
    element = basis.elements[choices[0]].element
    raise BadInput(
        f"the element {element.name} of {unknown} is for {element.shape}s, but the mesh has "
        f"{shape}s. Choose another model.element, or other cells."
    )


class Space:
    """A finite element space: a mesh, each unknown's element, and the numbering of the dofs."""

    def __init__(
        self, mesh: Mesh, points: Points, basis: Basis, tables: Tables | None = None
    ) -> None:
        self.cells = MappedCells(mesh, points)
        self.mesh, self.points, self.basis = self.cells.mesh, points, basis
        self.unknowns = points.unknowns
        self._tables = {(t.element, t.degree): t.values for t in (tables.tables if tables else ())}
        self.reference_tensors: dict[tuple[object, ...], Array] = {}  # kept by assembly
        self._columns: dict[tuple[str, Shape], slice] = {}
        self._layouts: dict[tuple[str, Shape], DofLayout] = {}
        misfit = "the points do not belong to these elements."
        require(tuple(basis.by_unknown) == self.unknowns, misfit)
        for batch in points.batches:
            require(
                self.columns(self.unknowns[-1], batch.shape).stop == batch.dofs.shape[1], misfit
            )

    @cached_property
    def scale(self) -> Array:
        """For each dof, a length to the power of its derivative, to give all one dimension."""
        points, mesh = self.points, self.mesh
        scale = np.ones(points.dofs)
        if points.dof_code.any():
            for batch in points.batches:
                size = np.ptp(mesh.vertices[mesh.cells[batch.cells, :3]], axis=1).max(axis=1)
                scale[batch.dofs] = size[:, None]
            scale **= np.array([derivative_order(code) for code in CODES])[points.dof_code]
        return scale

    @cached_property
    def axis_lifts(self) -> Array:
        """For each vertex on the axis, the greatest x among its neighbours; 0 for the others."""
        x, ends = self.mesh.vertices[:, 0], self.points.sides.ends
        reach = np.zeros(len(x))
        np.maximum.at(reach, ends, x[ends[:, ::-1]])
        return np.where(x <= AXIS_WIDTH * reach, reach, 0.0)

    @cached_property
    def curved_boundary(self) -> Array:
        """For each side, whether it is curved and lies on the boundary."""
        sides = self.points.sides
        is_bent = np.isin(np.arange(len(sides.ends)), find_sides(sides, self.mesh.bends.sides))
        return np.asarray(is_bent & (sides.halves[:, 1] < 0))

    @cached_property
    def pivot(self) -> Array:
        """A round point near the mesh if that is far from the origin, or else the origin."""
        vertices, extent = self.mesh.vertices, self.mesh.extent
        centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
        step = 2.0 ** np.ceil(np.log2(extent))
        return np.asarray(np.round(centre / step) * step * (abs(centre).max() > FAR * extent))

    def functions(self, unknown: str, shape: Shape) -> ReferenceBasis:
        """Return the reference basis functions of an unknown on a shape."""
        return self.basis.elements[find_element_index(self.basis, unknown, shape)]

    def columns(self, unknown: str, shape: Shape) -> slice:
        """Return the slice of a cell's degrees of freedom that belongs to an unknown."""
        if (unknown, shape) not in self._columns:
            counts = [len(self.functions(name, shape).element.dofs) for name in self.unknowns]
            index = self.unknowns.index(unknown)
            self._columns[unknown, shape] = slice(sum(counts[:index]), sum(counts[: index + 1]))
        return self._columns[unknown, shape]

    def dof_layout(self, unknown: str, shape: Shape) -> DofLayout:
        """Return the layout of the dofs of an unknown's element on a shape."""
        if (unknown, shape) not in self._layouts:
            self._layouts[unknown, shape] = dof_layout(self.functions(unknown, shape).element)
        return self._layouts[unknown, shape]

    def stored_table(
        self, unknown: str, shape: Shape, degree: int | None, orders: Orders
    ) -> Array | None:
        """Return a derivative of the basis as `tabulate` stored it for a rule, or None."""
        if degree is None or orders not in DERIVATIVES:
            return None
        values = self._tables.get((find_element_index(self.basis, unknown, shape), degree))
        return None if values is None else np.asarray(values[DERIVATIVES.index(orders)])

    def unit(self, unknown: str) -> Array:
        """Return the dofs, as flags, of the function that is 1 in this unknown and else 0."""
        points = self.points
        return np.asarray(
            (points.dof_unknown == self.unknowns.index(unknown)) & (points.dof_code == 0)
        )
