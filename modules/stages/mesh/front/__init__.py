"""The mesher: an advancing front fills the curves (the 1975 report's triangulation)."""

import math

import numpy as np

from mefisto.interfaces.case import Geometry
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.stages.mesh.front.division import divide, segments_of, sizes_at_points
from mefisto.modules.stages.mesh.front.faces import domain_of
from mefisto.modules.stages.mesh.front.network import arrange
from mefisto.modules.stages.mesh.front.product import mesh_of
from mefisto.modules.stages.mesh.front.quads import quads_of
from mefisto.modules.stages.mesh.front.sizes import size_field
from mefisto.modules.stages.mesh.front.tracks import Tracks
from mefisto.modules.stages.mesh.front.triangulation import REACH, Triangulation

_LEAST_ANGLE = math.radians(26)


def fill(geometry: Geometry) -> Mesh:
    """Mesh the areas that the geometry's curves enclose, with sides of about its size."""
    if not geometry.strokes:
        raise BadInput("mesh.size needs curves to fill. Draw the outline with [[curve]].")
    quads = geometry.cell == "quad"
    tracks = Tracks(geometry.strokes)
    pins = tracks.local(np.reshape(geometry.pins, (-1, 2)))
    domain = domain_of(arrange(tracks, pins[abs(pins) < REACH]), geometry.regions)
    segments = segments_of(domain, quads)
    field = size_field(domain, geometry, segments)
    chords = divide(domain, field, segments)

    plane = Triangulation(chords, domain.zones)
    plane.advance(field.background, field.sizes, sizes_at_points(chords, field), field.cells)
    for _ in range(2):
        plane.smooth(passes=2)
        plane.swap()
    if plane.mend(_LEAST_ANGLE):
        plane.smooth(passes=2)
        plane.swap()

    mesh, walls, anchors = mesh_of(plane, geometry.regions)
    return quads_of(mesh, walls, anchors) if quads else mesh
