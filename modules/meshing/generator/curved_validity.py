"""The validity of curved triangles: their angles once their sides are bent onto the true curves.

A chord that the mesher chose leans little from its curve. One that `segments` imposes may lean by
more than the angle of its triangle, which would then fold.
"""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.meshing.generator.chords import Chords, too_few_segments_error
from mefisto.modules.meshing.generator.delaunay import START, WALL, ZONE
from mefisto.modules.meshing.generator.triangulation import Triangulation, next_half_edges

_FLAT = math.radians(165)
_PINCHED = math.radians(5)


@dataclass(frozen=True)
class CurvedCorners:
    """The two corners at the ends of each curved side of a triangle in the domain."""

    halves: Array  # (sides,)
    walls: Array  # (sides,) as in `halves[:, WALL]`
    angles: Array  # (sides, 2) between the true sides
    between_walls: Array  # (sides, 2) whether the other side there lies on a curve too

    @property
    def ears(self) -> Array:
        """The triangles with two sides along one smooth curve: their map is singular there."""
        return np.unique(self.halves[(self.between_walls & (self.angles > _FLAT)).any(axis=1)] // 3)

    @property
    def margins(self) -> Array:
        """How far each side's corners are from folding. One between curves is the drawing's own."""
        margins = np.minimum(self.angles, math.pi - self.angles)
        drawn = self.between_walls & (abs(self.angles) < math.pi / 2)
        return np.asarray(np.where(drawn, np.inf, margins).min(axis=1))


def measure_lean_angles(chords: Chords) -> Array:
    """Compute how far the curve leans in at both ends of each chord's faces (2 chords, 2)."""
    tracks, track = chords.network.tracks, chords.track
    directions = np.diff(chords.points[chords.ends])[:, 0]
    inset = 1e-6 * chords.lengths  # a parametric curve may have a corner right at the end
    start = np.angle(tracks.tangents(track, chords.spans[:, 0] + inset) / directions)
    end = np.angle(directions / tracks.tangents(track, chords.spans[:, 1] - inset))
    faces = np.column_stack([start, end, -end, -start]) * ~tracks.straight[track, None]
    return np.asarray(faces.reshape(-1, 2))


def measure_curved_corners(triangulation: Triangulation) -> CurvedCorners:
    """Measure the angles between the true sides, at both ends of each curved side in the domain."""
    chords, half_edges = triangulation.chords, triangulation.half_edges
    curved = triangulation.curved_walls()
    curved = curved[half_edges[curved, ZONE] >= 0]
    later = next_half_edges(curved)
    earlier = next_half_edges(later)
    a, b, c = (triangulation.points[half_edges[half, START]] for half in (curved, later, earlier))
    lean = np.r_[measure_lean_angles(chords), np.zeros((1, 2))]
    walls = half_edges[np.column_stack([earlier, curved, later]), WALL]
    walls[walls >= len(lean) - 1] = -1
    angles = np.angle(np.column_stack([(c - a) / (b - a), (a - b) / (c - b)]))
    angles -= lean[walls[:, 1]] + np.column_stack([lean[walls[:, 0], 1], lean[walls[:, 2], 0]])
    return CurvedCorners(curved, walls[:, 1], angles, walls[:, ::2] >= 0)


def remove_ears(triangulation: Triangulation) -> bool:
    """Split the triangles with two sides on one smooth curve. Return whether there were any."""
    ears = measure_curved_corners(triangulation).ears
    if not len(ears):
        return False
    triangulation.refine(0.0, doomed=ears)
    triangulation.add(
        triangulation.points[
            triangulation.triangles[measure_curved_corners(triangulation).ears]
        ].mean(axis=1)
    )
    return True


def split_pinching_chords(triangulation: Triangulation) -> bool:
    """Split the divisible chords that would pinch a corner. Return whether there were any."""
    corners, pinching = (
        measure_curved_corners(triangulation),
        np.zeros(len(triangulation.chords.edge), bool),
    )
    pinching[corners.walls[corners.margins < _PINCHED] // 2] = True
    pinching &= triangulation.chords.divisible
    if pinching.any():
        triangulation.insert_chords(triangulation.chords.split(pinching))
    return bool(pinching.any())


def folded_cell_error(chords: Chords, point: complex) -> BadInput:
    """Build the error for a cell that stays folded. It blames any `segments` nearby."""
    distances = abs(chords.points[chords.ends].mean(axis=1) - point) / chords.lengths
    distances[~chords.fixed] = np.inf
    if distances.min() < 3:
        return too_few_segments_error(chords, int(distances.argmin()), "fold a curved cell")
    return BadInput(
        f"the curves run too close together at {chords.network.tracks.format_point(point)} for a "
        "curved cell to fit between them. Let them meet at a wider angle, or mesh with triangles."
    )


def impose_clear_triangles(chords: Chords, walls: Array, margin: float) -> Chords:
    """Impose on some faces of the chords a triangle that clears their curves by `margin`."""
    ends = chords.ends[walls // 2]
    start, end = chords.points[np.where(walls[:, None] % 2, ends[:, ::-1], ends)].T
    first, second = np.clip(measure_lean_angles(chords)[walls] + margin, 0.35, 1.5).T
    first += 1e-4 * (1 + walls % 7)  # so that no two apexes of a symmetric drawing coincide
    apexes = start + (end - start) * np.exp(1j * first) * np.sin(second) / np.sin(first + second)
    return chords.add_props(ends, apexes)
