"""The mesh generator: an advancing front fills the curves (the 1975 report's triangulation)."""

import math

import numpy as np

from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.search.box_tree import TooManyOverlaps
from mefisto.modules.meshing.generator.arclength import Tracks
from mefisto.modules.meshing.generator.chords import Chords
from mefisto.modules.meshing.generator.curved_validity import (
    folded_cell_error,
    impose_clear_triangles,
    measure_curved_corners,
    remove_ears,
    split_pinching_chords,
)
from mefisto.modules.meshing.generator.division import (
    count_segments,
    divide_boundary,
    sizes_at_points,
)
from mefisto.modules.meshing.generator.faces import Domain, build_domain
from mefisto.modules.meshing.generator.planar_graph import build_planar_graph
from mefisto.modules.meshing.generator.quads import convert_to_quads, find_nonconvex_quads
from mefisto.modules.meshing.generator.sharp_corners import protect_sharp_corners
from mefisto.modules.meshing.generator.size_field import SizeField, build_size_field
from mefisto.modules.meshing.generator.to_mesh import convert_to_mesh
from mefisto.modules.meshing.generator.triangulation import MAX_COORDINATE, Triangulation

_MIN_ANGLE = math.radians(26)
_CLEARANCES = np.radians([20, 20, 12, 6, 3])  # from a curve to the other sides of its triangle
_MIN_MARGIN = math.radians(0.5)


def generate_mesh(geometry: Geometry) -> Mesh:
    """Mesh the areas that the geometry's curves enclose, with sides of about its size."""
    if not geometry.strokes:
        raise BadInput("mesh.size needs curves to fill. Draw the outline with [[curve]].")
    tracks = Tracks(geometry.strokes)
    try:
        return _generate(geometry, tracks)
    except TooManyOverlaps as error:
        raise BadInput(
            f"the curves pass over one another too often near {tracks.format_point(error.point)}. "
            "Look for a curve that is repeated, or a range of s that goes round many times."
        ) from None


def _generate(geometry: Geometry, tracks: Tracks) -> Mesh:
    """Run the steps: planar graph, domain, size field, boundary division, triangles, quads."""
    quads = geometry.cell == "quad"
    pins = tracks.to_local(np.reshape(geometry.pins, (-1, 2)))
    domain = build_domain(
        build_planar_graph(tracks, pins[abs(pins) < MAX_COORDINATE]), geometry.regions
    )
    segments = count_segments(domain, quads)
    field = build_size_field(domain, geometry, segments)
    triangulation = _triangulate_without_folds(
        domain, field, protect_sharp_corners(domain, divide_boundary(domain, field, segments))
    )
    mesh, walls, anchors = convert_to_mesh(triangulation, geometry.regions)
    if quads:
        mesh = convert_to_quads(mesh, walls, anchors)
        if len(folded := find_nonconvex_quads(mesh)):
            raise folded_cell_error(
                triangulation.chords, tracks.to_local(mesh.vertices[mesh.cells[folded[0]]]).mean()
            )
    return mesh


def _triangulate(domain: Domain, field: SizeField, chords: Chords) -> Triangulation:
    """Fill the domain by the advancing front, then smooth, flip and refine for better angles."""
    triangulation = Triangulation(chords, domain.zones)
    triangulation.advance(
        field.background, field.sizes, sizes_at_points(chords, field), field.cells
    )
    for _ in range(2):
        triangulation.smooth()
        triangulation.flip_edges()
    if triangulation.refine(_MIN_ANGLE):
        triangulation.smooth()
        triangulation.flip_edges()
    for _ in range(4):
        if not split_pinching_chords(triangulation):
            break
        triangulation.refine(_MIN_ANGLE)
    if remove_ears(triangulation):
        triangulation.smooth()
    return triangulation


def _triangulate_without_folds(domain: Domain, field: SizeField, chords: Chords) -> Triangulation:
    """Triangulate so that no triangle all but folds when its side is bent onto the true curve.

    Where one would, start again with a taller triangle there.
    """
    best, best_margin = None, _MIN_MARGIN
    attempt, threatened = chords, np.empty(0, int)
    for clearance in _CLEARANCES:
        triangulation = _triangulate(domain, field, attempt)
        corners = measure_curved_corners(triangulation)
        margins, rigid = corners.margins, ~triangulation.chords.divisible[corners.walls // 2]
        if (margins > np.where(rigid, clearance / 2, _MIN_MARGIN)).all():
            return triangulation
        if margins.min() > best_margin:
            best, best_margin = triangulation, margins.min()
        tight = corners.walls[rigid & (margins < _CLEARANCES[0] / 2)]
        threatened = np.union1d(threatened, tight[tight < 2 * len(chords.edge)])
        attempt = impose_clear_triangles(chords, threatened, clearance)
    if best is None:
        worst = triangulation.chords.ends[corners.walls[margins.argmin()] // 2]
        raise folded_cell_error(chords, triangulation.chords.points[worst].mean())
    return best
