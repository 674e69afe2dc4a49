"""The `mesh` stage: triangulation from one of four sources, then retriangulation."""

from pathlib import Path

from mefisto.interfaces.case import Geometry, Refinement
from mefisto.interfaces.errors import about
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.refining import retriangulate
from mefisto.modules.geometry.soundness import require_sound_cells
from mefisto.modules.stages.mesh.given import by_hand, from_file, scaled
from mefisto.modules.stages.mesh.grid import grid


def mesh(geometry: Geometry, refinement: Refinement) -> Mesh:
    """Take the mesh from its source, subdivide it, and grade it towards the foci."""
    return retriangulate(_source(geometry), refinement)


def _source(geometry: Geometry) -> Mesh:
    if geometry.size is not None:
        from mefisto.modules.stages.mesh.front import fill

        return fill(geometry)
    if geometry.rectangle is not None:
        return grid(geometry.rectangle, geometry.divisions or (1, 1), geometry.cell)
    if geometry.file is None:
        with about("mesh.cells"):
            given = by_hand(geometry.vertices, geometry.cells)
    else:
        given = scaled(from_file(Path(geometry.file))[0], geometry.scale)
    require_sound_cells(given)
    return given
