"""The `refine` stage: retriangulation (affinage) of any mesh."""

from mefisto.interfaces.case import Refinement
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.forms.grading import grade_corners
from mefisto.modules.geometry.refining import retriangulate


def refine(mesh: Mesh, refinement: Refinement) -> Mesh:
    """Subdivide every cell, then halve those at the foci. Groups and exact curves follow."""
    mesh = retriangulate(mesh, refinement)
    if refinement.borders:
        from mefisto.modules.geometry.cutting import follow_borders

        mesh = follow_borders(mesh, refinement)
    return grade_corners(mesh, refinement)
