"""Springs for what a mesh cannot hold of a plate's slight corners.

At a simply supported kink by δ, the slope vanishes as r^(δ/π): too slowly for any grading. So the
corner is let turn (see `release_slight_corners`), and the energy within its least cells is put back
as a spring against that turning. In an isotropic plate it is D (1 − ν) δ, or D (3 + ν) δ if the
corner is re-entrant. Without it, a polygon of many sides would sag as a disc does.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.case.terms import Place, Term
from mefisto.interfaces.mesh import CORNERS, Mesh
from mefisto.modules.fem.singular_corners.find import (
    MAX_GRADED_SIDE,
    find_plate_supports,
    find_singular_corners,
    select_present_cells,
)
from mefisto.modules.fem.singular_corners.williams import find_turning_stiffness
from mefisto.modules.geometry.topology import build_sides
from mefisto.modules.geometry.validity import as_complex


def add_corner_springs(mesh: Mesh, bilinear: Bilinear) -> Bilinear:
    """Add to the stiffness a spring k ∇w·∇v at each slight corner that the mesh is graded to.

    A support that moves gets none, since it may tilt the plate there.
    """
    ends, springs = build_sides(mesh).ends, []
    lengths = abs(np.diff(as_complex(mesh.vertices[ends]))[:, 0])
    graded = np.unique(ends[lengths < MAX_GRADED_SIDE * mesh.extent])
    for unknown, plate in bilinear.plates.items() if len(graded) else ():
        cells = [select_present_cells(mesh, rigidity.place) for rigidity in plate.rigidities]
        among = np.intersect1d(graded, mesh.cells[np.concatenate(cells)])
        with threadpool_limits(1):
            holds = find_plate_supports(mesh, plate)
            corners = list(find_singular_corners(mesh, plate, holds, among))
        turning = " + ".join(f"{d}({unknown})*{d}(test({unknown}))" for d in ("dx", "dy"))
        for corner in (corner for corner in corners if corner.is_slight and corner.still):
            stiffness = find_turning_stiffness(corner.wedge, corner.exponent)
            x, y = mesh.vertices[corner.vertex].tolist()
            degrees: dict[str, tuple[int, int]] = dict.fromkeys(CORNERS, (0, 0))
            springs.append(Term("stiffness", f"{stiffness}*({turning})", Place(at=(x, y)), degrees))
    return replace(bilinear, terms=(*bilinear.terms, *springs)) if springs else bilinear
