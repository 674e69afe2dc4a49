"""The `refine` stage: retriangulation (affinage) of any mesh."""

from mefisto.interfaces.case import Refinement
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.forms.grading import grade_corners
from mefisto.modules.geometry.refining import retriangulate


def refine(mesh: Mesh, refinement: Refinement) -> Mesh:
    """Subdivide every cell, then halve those at the foci. Groups and exact curves follow."""
    return grade_corners(retriangulate(mesh, refinement), refinement)
