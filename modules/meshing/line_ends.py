"""Give a mesh a vertex where a line that runs along a side ends inside it."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.geometry.curve_segments import CurveSegment
from mefisto.modules.geometry.curves import find_bends
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices, split_sides
from mefisto.modules.geometry.topology import build_sides, connected_components
from mefisto.modules.geometry.validity import as_complex, require_unfolded
from mefisto.modules.meshing.trace_curves import TYPED_TOLERANCE


def insert_line_ends(mesh: Mesh, line: CurveSegment) -> Mesh:
    """Split the straight sides that lie along a straight piece and hold one of its two ends."""
    start, end = complex(*line.start), complex(*line.end)
    for tip in start, end:
        sides = build_sides(mesh)
        first, last = as_complex(mesh.vertices)[sides.ends.T]
        local = (tip - first) / (last - first)  # the side runs from 0 to 1
        holding = np.flatnonzero(
            (abs(local.real - 0.5) < 0.5 - TYPED_TOLERANCE) & (abs(local.imag) < TYPED_TOLERANCE)
        )
        along = abs(np.sin(np.angle((last - first)[holding] / (end - start)))) < TYPED_TOLERANCE
        holding = holding[along & (find_bends(mesh.bends, sides.ends[holding]) < 0)]
        if len(holding):
            mesh = _split_at(mesh, sides, holding, local.real[holding])
    return mesh


def _split_at(mesh: Mesh, sides: Sides, chosen: Array, fractions: Array) -> Mesh:
    """Split the `chosen` sides (sorted) at these fractions, and the strips of quads across them."""
    around = sides.of_cells[mesh.cells_of("quad")]
    strips = connected_components(len(sides.ends), around[:, :2].ravel(), around[:, 2:].ravel())
    halved = np.flatnonzero(np.isin(strips, strips[chosen]))
    fine = split_sides(mesh, sides.ends[halved])
    middles = len(mesh.vertices) + np.searchsorted(halved, chosen)
    first, last = mesh.vertices[sides.ends[chosen].T]
    vertices = fine.vertices.copy()
    vertices[middles] = first + fractions[:, None] * (last - first)
    fine = dataclasses.replace(fine, vertices=vertices)
    require_unfolded(fine, find_cells_at_vertices(fine, middles))
    return fine
