"""The mesh generator: an advancing front fills the curves (the 1975 report's triangulation)."""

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

_MIN_ANGLE = math.radians(26)
_CLEARANCES = np.radians([20, 20, 12, 6, 3])  # from a curve to the other sides of its triangle
_MIN_MARGIN = math.radians(0.5)


def fill(geometry: Geometry) -> Mesh:
    """Mesh the areas that the geometry's curves enclose, with sides of about its size."""
    if not geometry.strokes:
        raise BadInput("mesh.size needs curves to fill. Draw the outline with [[curve]].")
    tracks = Tracks(geometry.strokes)
    try:
        return _generate(geometry, tracks)
    except Crowded as error:
        raise BadInput(
            f"the curves pass over one another too often near {tracks.place(error.point)}. Look "
            "for a curve that is repeated, or a range of s that goes round many times."
        ) from None


def _generate(geometry: Geometry, tracks: Tracks) -> Mesh:
    """Run the steps: planar graph, domain, size field, boundary division, triangles, quads."""
    quads = geometry.cell == "quad"
    pins = tracks.local(np.reshape(geometry.pins, (-1, 2)))
    domain = domain_of(arrange(tracks, pins[abs(pins) < REACH]), geometry.regions)
    segments = segments_of(domain, quads)
    field = size_field(domain, geometry, segments)
    triangulation = _triangulate_without_folds(
        domain, field, with_tips(domain, divide(domain, field, segments))
    )
    mesh, walls, anchors = mesh_of(triangulation, geometry.regions)
    if quads:
        mesh = quads_of(mesh, walls, anchors)
        if len(folded := unsound(mesh)):
            raise folding(
                triangulation.chords, tracks.local(mesh.vertices[mesh.cells[folded[0]]]).mean()
            )
    return mesh


def _triangulate(domain: Domain, field: Field, chords: Chords) -> Triangulation:
    """Fill the domain by the advancing front, then smooth, flip and refine for better angles."""
    triangulation = Triangulation(chords, domain.zones)
    triangulation.advance(
        field.background, field.sizes, sizes_at_points(chords, field), field.cells
    )
    for _ in range(2):
        triangulation.smooth()
        triangulation.swap()
    if triangulation.mend(_MIN_ANGLE):
        triangulation.smooth()
        triangulation.swap()
    for _ in range(4):
        if not flatten(triangulation):
            break
        triangulation.mend(_MIN_ANGLE)
    if remove_ears(triangulation):
        triangulation.smooth()
    return triangulation


def _triangulate_without_folds(domain: Domain, field: Field, chords: Chords) -> Triangulation:
    """Triangulate so that no triangle all but folds when its side is bent onto the true curve.

    Where one would, start again with a taller triangle there.
    """
    best, best_margin = None, _MIN_MARGIN
    attempt, threatened = chords, np.empty(0, int)
    for clearance in _CLEARANCES:
        triangulation = _triangulate(domain, field, attempt)
        corners = true_corners(triangulation)
        margins, rigid = corners.margins, ~triangulation.chords.divisible[corners.walls // 2]
        if (margins > np.where(rigid, clearance / 2, _MIN_MARGIN)).all():
            return triangulation
        if margins.min() > best_margin:
            best, best_margin = triangulation, margins.min()
        tight = corners.walls[rigid & (margins < _CLEARANCES[0] / 2)]
        threatened = np.union1d(threatened, tight[tight < 2 * len(chords.edge)])
        attempt = propped(chords, threatened, clearance)
    if best is None:
        worst = triangulation.chords.ends[corners.walls[margins.argmin()] // 2]
        raise folding(chords, triangulation.chords.points[worst].mean())
    return best
