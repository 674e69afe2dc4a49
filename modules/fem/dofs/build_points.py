"""The interpolation points of a mesh, their dofs, and the geometry of the curved cells."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Layout
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.interfaces.points import CellBatch, Points
from mefisto.modules.elements.dof_layout import geometry_order
from mefisto.modules.fem.dofs.curved_geometry import place_on_curved_cells
from mefisto.modules.fem.dofs.numbering import number_dofs
from mefisto.modules.fem.dofs.suitability import (
    refuse_hinged,
    refuse_unsuitable_element,
)
from mefisto.modules.fem.space import Space, find_element_index
from mefisto.modules.geometry.curved_maps import compute_cell_bulges
from mefisto.modules.geometry.topology import build_sides


def build_points(mesh: Mesh, basis: Basis, layout: Layout) -> Points:
    """Number the dofs that neighbouring cells share, and refuse elements unfit for the equation."""
    unknowns = tuple(basis.by_unknown)
    if not unknowns:
        raise BadInput("the case has no unknowns: give model.physics, or model.unknowns.")
    cells = {shape: indices for shape in CORNERS if len(indices := mesh.cells_of(shape))}
    functions = {
        shape: [basis.elements[find_element_index(basis, name, shape)] for name in unknowns]
        for shape in cells
    }
    derivatives = tuple(layout.derivatives.get(name, 0) for name in unknowns)
    for shape, bases in functions.items():
        for name, basis_functions, derivative in zip(unknowns, bases, derivatives, strict=True):
            refuse_unsuitable_element(name, basis_functions, derivative, mesh, cells[shape])
        refuse_hinged(dict(zip(unknowns, bases, strict=True)), layout.turning)
    elements = {
        shape: [basis_functions.element for basis_functions in bases]
        for shape, bases in functions.items()
    }
    order = geometry_order(
        [basis_functions for bases in elements.values() for basis_functions in bases], layout.order
    )
    sides = build_sides(mesh)
    numbered = number_dofs(mesh, sides, cells, elements)
    batches = tuple(
        CellBatch(
            shape,
            indices,
            numbered.dofs[shape],
            *compute_cell_bulges(mesh, sides, shape, indices, order),
        )
        for shape, indices in cells.items()
    )
    result = Points(
        unknowns=unknowns,
        vectors=layout.vectors,
        derivatives=derivatives,
        order=order,
        xy=numbered.xy,
        dof_point=numbered.point,
        dof_unknown=numbered.unknown,
        dof_code=numbered.code,
        batches=batches,
        sides=sides,
        seams=np.empty(0),
        straightened=layout.order == 1,
    )
    place_on_curved_cells(Space(mesh, result, basis))
    return result
