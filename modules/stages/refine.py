"""The `refine` stage: retriangulation (affinage) of any mesh."""

from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.refinement.grading import retriangulate
from mefisto.modules.meshing.corner_grading import grade_corners


def refine(mesh: Mesh, refinement: Refinement) -> Mesh:
    """Subdivide every cell, then halve those at the foci. Groups and exact curves follow."""
    mesh = retriangulate(mesh, refinement)
    if refinement.borders:
        from mefisto.modules.geometry.cutting.cut_mesh import follow_borders

        mesh = follow_borders(mesh, refinement)
    return grade_corners(mesh, refinement)
