"""The points stage: interpolation points, their unknowns, and the curved cells' geometry."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Layout
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.interfaces.points import CellBatch, Points
from mefisto.modules.elements.dof_layout import geometry_order
from mefisto.modules.fem.dofs.curved_geometry import compute_cell_bulges, place_on_curved_cells
from mefisto.modules.fem.dofs.numbering import number_dofs
from mefisto.modules.fem.dofs.pinches import open_pinches
from mefisto.modules.fem.dofs.seams import open_seams
from mefisto.modules.fem.dofs.suitability import (
    refuse_failed_patch_test,
    refuse_hinged,
    refuse_unsuitable_element,
)
from mefisto.modules.fem.space import Space, find_element_index
from mefisto.modules.geometry.topology import build_sides
from mefisto.modules.substructuring import as_substructures


def points(mesh: Mesh, basis: Basis, layout: Layout, parts: Parts | None = None) -> Points:
    """Number the degrees of freedom of a mesh, and refuse elements unfit for the equation."""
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
    result = open_seams(Space(mesh, result, basis), layout.seams)
    substructures = as_substructures(parts)
    result = open_pinches(Space(mesh, result, basis), layout, skinned=substructures.has_skins)
    space = Space(mesh, result, basis)
    refuse_failed_patch_test(space)
    return substructures.couple(space)
