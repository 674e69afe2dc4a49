"""The points and cells of an export: a regular lattice in each cell, joined to its neighbours'."""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, Shape
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.reference import lattice
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.materials import partition_cells
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lattices import evaluate_on_lattices
from mefisto.modules.fem.space import Space
from mefisto.modules.formats.write.node_order import gmsh_node_order, lattice_indices, subcells


@dataclass(frozen=True)
class ExportBlock:
    """A block holds all the exported cells of one shape."""

    shape: Shape
    degree: int
    nodes: Array  # (cells, nodes) points, in the order of `lattice(shape, degree)`
    zones: Array  # (cells,) from 1; cells of one zone have the same materials

    def nodes_at(self, places: Array) -> Array:
        """Select the nodes that stand at `places` (..., 2) of the lattice, in that order."""
        return self.nodes[:, lattice_indices(self.shape, self.degree, places)]


class ExportGrid:
    """The points and Lagrange cells on which fields are exported.

    Cells share their points within a zone, so that a jump between zones stays sharp. A cell of more
    than `max_degree` is cut into several of that degree.
    """

    def __init__(self, fields: Fields, max_degree: int | None, *, smooth: bool) -> None:
        wanted = _export_degree(fields.space)
        degree = min(wanted, max_degree or wanted)
        self._steps = steps = degree * math.ceil(wanted / degree)
        zones, patches = _number_zones(fields), evaluate_on_lattices(fields, [], steps)
        keys = _node_keys(fields.space, steps, zones * (not smooth))
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        self._numbers = numbers  # the point of each node of each cell
        self.xy: Array = np.concatenate([patch.xy.reshape(-1, 2) for patch in patches])[firsts]
        stops = np.cumsum([patch.xy[..., 0].size for patch in patches])
        by_shape = {shape: list[tuple[Array, Array]]() for shape in CORNERS}
        for patch, patch_numbers in zip(patches, np.split(numbers, stops[:-1]), strict=True):
            cut = lattice_indices(patch.shape, steps, subcells(patch.shape, steps, degree))
            nodes = patch_numbers.reshape(len(patch.cells), -1)[:, cut].reshape(-1, cut.shape[1])
            by_shape[patch.shape].append((nodes, np.repeat(zones[patch.cells], len(cut)) + 1))
        self.blocks = [
            ExportBlock(shape, degree, *map(np.concatenate, zip(*parts, strict=True)))
            for shape, parts in by_shape.items()
            if parts
        ]

    @property
    def xyz(self) -> Array:
        """The points (count, 3), with z = 0."""
        return np.column_stack([self.xy, np.zeros(len(self.xy))])

    def sample(self, fields: Fields, expression: Expr) -> Array:
        """Evaluate an expression at each point, as the mean over the cells that share it."""
        patches = evaluate_on_lattices(fields, [expression], self._steps)
        values = np.concatenate([patch.values[0].ravel() for patch in patches])
        numbers = self._numbers
        total = np.bincount(numbers, values.real)
        if np.iscomplexobj(values):
            total = total + 1j * np.bincount(numbers, values.imag)
        return np.asarray(total / np.bincount(numbers))


def _export_degree(space: Space) -> int:
    """Find the highest degree among the elements and the maps of curved cells."""
    degrees = [
        dof_layout(space.functions(unknown, batch.shape).element).degree
        for batch in space.points.batches
        for unknown in space.unknowns
    ]
    curved = any(len(batch.curved) for batch in space.points.batches)
    return max(space.points.order if curved else 1, *degrees)


def _number_zones(fields: Fields) -> Array:
    """Number each cell's zone: the cells of one zone have the same materials.

    The loads that derived fields use, such as `dT`, part zones too, in whichever load case.
    """
    places = [material.place for material in fields.outputs.materials.entries]
    places += [load.place for load in fields.outputs.spreads]
    zones, _ = partition_cells(fields.space.mesh, places, [""] * len(places))
    return np.unique(zones, return_inverse=True)[1]


def _node_keys(space: Space, degree: int, zones: Array) -> Array:
    """Give each node of each cell a number that only the same point in the same zone has.

    It comes from the mesh's vertices and sides, never from coordinates, so a crack stays open.
    """
    mesh, sides, inner, keys = space.mesh, space.points.sides, degree - 1, []
    first = len(mesh.vertices) + inner * len(sides.ends)
    for batch in space.points.batches:
        count, size = CORNERS[batch.shape], len(lattice(batch.shape, degree))
        vertices = mesh.cells[batch.cells, :count].astype(np.int64)
        rising = (vertices < np.roll(vertices, -1, axis=1))[..., None]
        along = np.where(rising, np.arange(inner), np.arange(inner)[::-1])
        on_sides = inner * sides.of_cells[batch.cells, :count, None].astype(np.int64) + along
        inside = first + np.arange(len(vertices) * (size - count * degree))
        first += len(inside)
        parts = (vertices, len(mesh.vertices) + on_sides, inside)
        cell_keys = np.empty((len(vertices), size), np.int64)
        cell_keys[:, lattice_indices(batch.shape, degree, gmsh_node_order(batch.shape, degree))] = (
            np.hstack([part.reshape(len(vertices), part.size // len(vertices)) for part in parts])
        )
        keys.append((cell_keys * (int(zones.max()) + 1) + zones[batch.cells, None]).ravel())
    return np.concatenate(keys)
