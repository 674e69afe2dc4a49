"""A case's own mesh: taken from its source, subdivided, cut along borders and graded."""

from mefisto.interfaces.case.sections import Geometry, Refinement
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.refinement.grading import grade_mesh
from mefisto.modules.geometry.refinement.uniform import subdivide
from mefisto.modules.meshing.attach_curves import CurveAttacher
from mefisto.modules.meshing.grid import mesh_rectangle
from mefisto.modules.meshing.user_mesh import load_user_mesh


def build_mesh(geometry: Geometry, refinement: Refinement) -> Mesh:
    """Take the mesh from its source, subdivide it, and grade it towards the foci."""
    if geometry.size is not None:
        from mefisto.modules.meshing.generator import generate_mesh

        return _cut_and_grade(subdivide(generate_mesh(geometry), refinement.subdivide), refinement)
    _refuse_idle_keys(geometry)
    curves = CurveAttacher(geometry.strokes)
    if geometry.rectangle is not None:
        result = curves.attach(
            mesh_rectangle(geometry.rectangle, geometry.divisions or (1, 1), geometry.cell)
        )
    else:
        result = load_user_mesh(geometry, curves)
    if refinement.subdivide > 1:
        result = curves.attach(subdivide(result, refinement.subdivide))
    return _cut_and_grade(curves.finish(result), refinement)


def _cut_and_grade(result: Mesh, refinement: Refinement) -> Mesh:
    """Cut the mesh along the border of each `where`, and then grade it towards the foci."""
    if refinement.borders:
        from mefisto.modules.geometry.cutting.cut_mesh import follow_borders

        result = follow_borders(result, refinement)
    return grade_mesh(result, refinement.foci)


def _refuse_idle_keys(geometry: Geometry) -> None:
    """Refuse the keys that steer the advancing front, which do nothing for a given mesh."""
    if geometry.regions:
        raise BadInput(
            f"{geometry.regions[0].label or '[[region]]'}: a region acts only where `mesh.size` "
            "fills the curves. On this mesh, choose cells with `where`."
        )
    for stroke in geometry.strokes:
        if stroke.segments is not None or stroke.size is not None:
            key = "size" if stroke.segments is None else "segments"
            with about(stroke.label):
                raise BadInput(
                    f"`{key}` acts only where `mesh.size` fills the curves. Remove it, and use "
                    "`mesh.subdivide` for a finer mesh."
                )
