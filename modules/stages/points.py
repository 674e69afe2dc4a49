"""The points stage: interpolation points, their unknowns, and the curved cells' geometry."""

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Layout
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.modules.fem.dofs.build_points import build_points
from mefisto.modules.fem.dofs.pinches import open_pinches
from mefisto.modules.fem.dofs.seams import open_seams
from mefisto.modules.fem.dofs.suitability import (
    refuse_failed_patch_test,
)
from mefisto.modules.fem.space import Space
from mefisto.modules.substructuring import as_substructures


def points(mesh: Mesh, basis: Basis, layout: Layout, parts: Parts | None = None) -> Points:
    """Number the degrees of freedom of a mesh, and refuse elements unfit for the equation."""
    result = build_points(mesh, basis, layout)
    result = open_seams(Space(mesh, result, basis), layout.seams)
    substructures = as_substructures(parts)
    result = open_pinches(Space(mesh, result, basis), layout, skinned=substructures.has_skins)
    space = Space(mesh, result, basis)
    refuse_failed_patch_test(space)
    return substructures.couple(space)
