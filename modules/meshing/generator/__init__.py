"""The mesher: an advancing front fills the curves (the 1975 report's triangulation)."""

import math

import numpy as np

from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.meshing.generator.arclength import Tracks
from mefisto.modules.meshing.generator.box_tree import Crowded
from mefisto.modules.meshing.generator.chords import Chords
from mefisto.modules.meshing.generator.curved_validity import (
    flatten,
    folding,
    propped,
    remove_ears,
    true_corners,
)
from mefisto.modules.meshing.generator.division import divide, segments_of, sizes_at_points
from mefisto.modules.meshing.generator.faces import Domain, domain_of
from mefisto.modules.meshing.generator.planar_graph import arrange
from mefisto.modules.meshing.generator.quads import quads_of, unsound
from mefisto.modules.meshing.generator.sharp_corners import with_tips
from mefisto.modules.meshing.generator.size_field import Field, size_field
from mefisto.modules.meshing.generator.to_mesh import mesh_of
from mefisto.modules.meshing.generator.triangulation import REACH, Triangulation

_LEAST_ANGLE = math.radians(26)
_CLEARANCES = np.radians([20, 20, 12, 6, 3])  # from a curve to the other sides of its triangle
_NARROWEST = math.radians(0.5)


def fill(geometry: Geometry) -> Mesh:
    """Mesh the areas that the geometry's curves enclose, with sides of about its size."""
    if not geometry.strokes:
        raise BadInput("mesh.size needs curves to fill. Draw the outline with [[curve]].")
    tracks = Tracks(geometry.strokes)
    try:
        return _filled(geometry, tracks)
    except Crowded as crowd:
        raise BadInput(
            f"the curves pass over one another too often near {tracks.place(crowd.point)}. Look "
            "for a curve that is repeated, or a range of s that goes round many times."
        ) from None


def _filled(geometry: Geometry, tracks: Tracks) -> Mesh:
    quads = geometry.cell == "quad"
    pins = tracks.local(np.reshape(geometry.pins, (-1, 2)))
    domain = domain_of(arrange(tracks, pins[abs(pins) < REACH]), geometry.regions)
    segments = segments_of(domain, quads)
    field = size_field(domain, geometry, segments)
    plane = _unfolded(domain, field, with_tips(domain, divide(domain, field, segments)))
    mesh, walls, anchors = mesh_of(plane, geometry.regions)
    if quads:
        mesh = quads_of(mesh, walls, anchors)
        if len(folded := unsound(mesh)):
            raise folding(plane.chords, tracks.local(mesh.vertices[mesh.cells[folded[0]]]).mean())
    return mesh


def _triangulated(domain: Domain, field: Field, chords: Chords) -> Triangulation:
    plane = Triangulation(chords, domain.zones)
    plane.advance(field.background, field.sizes, sizes_at_points(chords, field), field.cells)
    for _ in range(2):
        plane.smooth()
        plane.swap()
    if plane.mend(_LEAST_ANGLE):
        plane.smooth()
        plane.swap()
    for _ in range(4):
        if not flatten(plane):
            break
        plane.mend(_LEAST_ANGLE)
    if remove_ears(plane):
        plane.smooth()
    return plane


def _unfolded(domain: Domain, field: Field, chords: Chords) -> Triangulation:
    """Where bending a side would all but fold its triangle, start again with a taller one there."""
    best, widest = None, _NARROWEST
    attempt, threatened = chords, np.empty(0, int)
    for clearance in _CLEARANCES:
        plane = _triangulated(domain, field, attempt)
        corners = true_corners(plane)
        margins, rigid = corners.margins, ~plane.chords.divisible[corners.walls // 2]
        if (margins > np.where(rigid, clearance / 2, _NARROWEST)).all():
            return plane
        if margins.min() > widest:
            best, widest = plane, margins.min()
        tight = corners.walls[rigid & (margins < _CLEARANCES[0] / 2)]
        threatened = np.union1d(threatened, tight[tight < 2 * len(chords.edge)])
        attempt = propped(chords, threatened, clearance)
    if best is None:
        worst = plane.chords.ends[corners.walls[margins.argmin()] // 2]
        raise folding(chords, plane.chords.points[worst].mean())
    return best
