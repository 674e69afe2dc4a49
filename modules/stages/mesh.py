"""The `mesh` stage: triangulation from one of four sources, then retriangulation."""

from mefisto.interfaces.case.sections import Geometry, Refinement
from mefisto.interfaces.macro import Parts
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.meshing.build_mesh import build_mesh
from mefisto.modules.substructuring import as_substructures


def mesh(geometry: Geometry, refinement: Refinement, parts: Parts | None = None) -> Mesh:
    """Build the mesh: the case's own cells, and then the skins of its parts.

    A plate's mesh is graded where its moments have no bound. Other cases load none of that code.
    """
    substructures = as_substructures(parts)
    if not refinement.plates:
        return substructures.build_mesh(geometry, lambda: build_mesh(geometry, refinement))
    from mefisto.modules.meshing.corner_grading import grade_corners, require_fine_joints

    whole = substructures.build_mesh(
        geometry, lambda: grade_corners(build_mesh(geometry, refinement), refinement, parts)
    )
    require_fine_joints(whole, refinement, parts)
    return whole
