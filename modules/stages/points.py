"""The points stage: interpolation points, their unknowns, and the curved cells' geometry."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Layout
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.interfaces.points import Batch, Points
from mefisto.modules.elements.dof_layout import geometry_order
from mefisto.modules.fem.dofs.curved_geometry import curved_cells, place_on_curved_cells
from mefisto.modules.fem.dofs.numbering import number
from mefisto.modules.fem.dofs.pinches import open_pinches
from mefisto.modules.fem.dofs.seams import parted
from mefisto.modules.fem.dofs.suitability import (
    refuse_failed_patch_test,
    refuse_hinged,
    refuse_unfit,
)
from mefisto.modules.fem.space import Space, element_index
from mefisto.modules.geometry.topology import sides_of


def points(mesh: Mesh, basis: Basis, layout: Layout, parts: Parts | None = None) -> Points:
    unknowns = tuple(basis.by_unknown)
    if not unknowns:
        raise BadInput("the case has no unknowns: give model.physics, or model.unknowns.")
    cells = {shape: found for shape in CORNERS if len(found := mesh.cells_of(shape))}
    functions = {
        shape: [basis.elements[element_index(basis, name, shape)] for name in unknowns]
        for shape in cells
    }
    derivatives = tuple(layout.derivatives.get(name, 0) for name in unknowns)
    for shape, own in functions.items():
        for name, each, derivative in zip(unknowns, own, derivatives, strict=True):
            refuse_unfit(name, each, derivative, mesh, cells[shape])
        refuse_hinged(dict(zip(unknowns, own, strict=True)), layout.turning)
    elements = {shape: [each.element for each in own] for shape, own in functions.items()}
    order = geometry_order([each for own in elements.values() for each in own], layout.order)
    sides = sides_of(mesh)
    numbered = number(mesh, sides, cells, elements)
    batches = tuple(
        Batch(shape, found, numbered.dofs[shape], *curved_cells(mesh, sides, shape, found, order))
        for shape, found in cells.items()
    )
    made = Points(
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
    place_on_curved_cells(Space(mesh, made, basis))
    made = parted(Space(mesh, made, basis), layout.seams)
    made = open_pinches(Space(mesh, made, basis), layout, skinned=parts is not None)
    refuse_failed_patch_test(Space(mesh, made, basis))
    if parts is None:
        return made
    from mefisto.modules.substructuring.coupling import with_joints

    return with_joints(Space(mesh, made, basis), parts)
