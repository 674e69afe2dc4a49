"""The size field: the length of side to aim at, linear on a background mesh.

Refining the bare outline to fair angles shows the local feature size: how short the sides must be
at narrow gaps, short pieces and tight curves. The background is then refined until it resolves
those lengths, the user's sizes, and the gradual growth away from both.
"""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.container.record import Array
from mefisto.modules.meshing.generator.arclength import cross
from mefisto.modules.meshing.generator.chords import (
    MAX_CHORD_TURN,
    approximate_edges,
    min_side_length,
)
from mefisto.modules.meshing.generator.faces import Domain
from mefisto.modules.meshing.generator.limits import check_cell_count
from mefisto.modules.meshing.generator.sharp_corners import flag_wedge_edges
from mefisto.modules.meshing.generator.target_sizes import (
    EQUILATERAL_AREA,
    SizeFunction,
    triangle_areas,
)
from mefisto.modules.meshing.generator.triangulation import Triangulation

_GROWTH = 0.3  # the size grows by at most this much for each unit of distance
_DECAY = 0.6  # and falls by at most this much away from sides that the user wants long
_ANGLE = math.radians(27)
_QUAD_TURN = math.radians(30)  # quads halve every chord, so theirs may turn further
_PROBES = 256  # across the drawing, in search of small sizes far from the curves
_LARGE = 5000  # a background of so many triangles may be running away
_INTRICATE = 1000  # an outline of so many chords is slow to refine
_ROUNDS = 300


@dataclass(frozen=True)
class SizeField:
    """The length of side to aim at, piecewise linear on a background triangulation."""

    background: Triangulation
    sizes: Array  # at its vertices
    cells: int  # about how many triangles it asks for

    def at(self, points: Array) -> Array:
        """Interpolate the size at some points."""
        corners = self.background.triangles[self.background.locate(points)]
        return _interpolate(self.background.points[corners], self.sizes[corners], points)


def build_size_field(domain: Domain, geometry: Geometry, segments: Array) -> SizeField:
    """Refine a background mesh until it resolves the sizes, and return the graded field on it.

    `segments` has the number of sides of each edge, or 0 where the size decides.
    """
    targets, wedges = SizeFunction(domain, geometry), flag_wedge_edges(domain)
    outline = approximate_edges(
        domain.network, domain.kept, domain.pins, _QUAD_TURN if targets.quads else MAX_CHORD_TURN
    )
    background = Triangulation(outline, domain.zones)
    _refuse_slivers(background)
    if len(outline.edge) > _INTRICATE:
        _forecast_cell_count(targets, background)
    background.refine(_ANGLE, spared=wedges)
    features = _FeatureSizes(domain, background, segments)
    probes = _probe_grid(outline.points) if targets.is_variable else np.empty(0, complex)
    large = _LARGE
    for rounds_left in reversed(range(_ROUNDS)):
        inside = np.flatnonzero(background.triangle_zones >= 0)
        corners, zones = background.triangles[inside], background.triangle_zones[inside]
        points = background.points[corners]
        target_sizes = targets.in_zones(zones, points, strictly=True)
        sizes = _blend_sizes(background.points, corners, target_sizes, *features.bounds(targets))
        smallest, _, largest = np.sort(sizes[corners]).T
        targets.refuse_too_many(
            triangle_areas(points) / EQUILATERAL_AREA / largest**2,
            zones,
            points,
            target_sizes,
            smallest,
        )
        targets.refuse_too_fine(zones, points, target_sizes)
        if targets.is_variable and len(inside) > large:
            large = 4 * len(inside)
            _forecast_cell_count(targets, background)

        central = targets.in_zones(zones, points.mean(axis=1))
        low, high = (
            np.minimum(target_sizes.min(axis=1), central),
            np.maximum(target_sizes.max(axis=1), central),
        )
        widths = abs(points - np.roll(points, 1, axis=1)).max(axis=1)
        doomed = (np.maximum(high, largest) > 1.25 * np.minimum(low, smallest)) & (
            widths > 2.5 * smallest
        )
        doomed |= (high > 1.6 * low) & (widths > 0.4 * low)

        # A probe stays for as long as it finds a smaller size than the triangle around it shows.
        containers = background.locate(probes)
        within = background.triangle_zones[containers] >= 0
        probes, rows = probes[within], np.searchsorted(inside, containers[within])
        probed = targets.in_zones(zones[rows], probes)
        missed = probed < 0.8 * _interpolate(points[rows], target_sizes[rows], probes)
        missed &= widths[rows] > 0.25 * probed
        probes, doomed[rows[missed]] = probes[missed], True

        doomed &= widths > min_side_length(domain.network)
        if not (rounds_left and background.refine(_ANGLE, inside[doomed], wedges)):
            break
    counts = triangle_areas(points) / EQUILATERAL_AREA / sizes[corners].mean(axis=1) ** 2
    targets.refuse_too_many(counts, zones, points, target_sizes, smallest)
    return SizeField(background, np.where(np.isfinite(sizes), sizes, 1), int(counts.sum()) + 1)


class _FeatureSizes:
    """The local feature sizes of the drawing, read off the outline once it is refined."""

    def __init__(self, domain: Domain, background: Triangulation, segments: Array) -> None:
        chords = background.chords = background.chords.reset_ancestors()
        self.background = background
        lengths, counts = np.diff(domain.network.edges.spans)[chords.edge, 0], segments[chords.edge]
        whole = (chords.lengths == lengths) & domain.network.tracks.straight[chords.track]
        self.fixed = counts > 0
        self.longest = np.where(whole, 1.25, 1) * chords.lengths
        self.longest[self.fixed] = lengths[self.fixed] / counts[self.fixed]
        starts, ends = _directed_sides(background.triangles[background.triangle_zones >= 0])
        nearest = np.full(background.count, np.inf)
        np.minimum.at(nearest, starts, abs(background.points[starts] - background.points[ends]))
        self.pins = background.vertex_of[: len(domain.pins)]
        self.at_pins = 1.5 * nearest[self.pins]

    def bounds(self, targets: SizeFunction) -> tuple[Array, Array]:
        """Compute the least and the greatest size that the curves and pins allow at each vertex."""
        background, chords = self.background, self.background.chords
        longest, fixed = self.longest[chords.ancestor, None], self.fixed[chords.ancestor, None]
        curve_sizes = np.where(
            fixed, np.inf, targets.on_edges(chords.edge, chords.points[chords.ends])
        )
        limits, tips = np.minimum(curve_sizes, longest), background.vertex_of[chords.ends]
        floor, ceiling = np.zeros(background.count), np.full(background.count, np.inf)
        np.maximum.at(floor, tips, limits * np.where(fixed, 0.8, np.isfinite(curve_sizes)))
        np.minimum.at(ceiling, tips, limits)
        ceiling[self.pins] = self.at_pins
        return floor, ceiling


def _forecast_cell_count(targets: SizeFunction, background: Triangulation) -> None:
    """Refuse too many cells early, from the triangles that lie wholly in the true domain."""
    interior = np.setdiff1d(
        np.flatnonzero(background.triangle_zones >= 0), background.curved_walls() // 3
    )
    targets.forecast(
        background.triangle_zones[interior], background.points[background.triangles[interior]]
    )


def _refuse_slivers(outline: Triangulation) -> None:
    """Refuse zones too narrow to mesh: area A and perimeter P need over P²/16A fair triangles."""
    zones, chords = outline.triangle_zones + 1, outline.chords
    areas = np.bincount(zones, triangle_areas(outline.points[outline.triangles]))
    beside = zones[outline.walls() // 3]
    perimeters = np.bincount(beside.ravel(), np.repeat(chords.lengths, 2), len(areas))
    counts = perimeters[1:] ** 2 / np.maximum(16 * areas[1:], 1e-100)
    chord = (beside == 1 + counts.argmax()).any(axis=1).argmax()
    place = chords.network.tracks.format_point(chords.points[chords.ends[chord]].mean())
    check_cell_count(
        counts.sum(), f"the narrow area at {place}", "Widen it, or stretch the drawing"
    )


def _probe_grid(points: Array) -> Array:
    """Lay a regular grid of probes over the bounding box of the points."""
    steps = (np.arange(_PROBES) + 0.5) / _PROBES
    x, y = (
        coordinates.min() + np.ptp(coordinates) * steps
        for coordinates in (points.real, points.imag)
    )
    return np.asarray((x + 1j * y[:, None]).ravel())


def _blend_sizes(
    points: Array, triangles: Array, target_sizes: Array, floor: Array, ceiling: Array
) -> Array:
    """Give each vertex the least target size of its corners, within the bounds, all graded."""
    sizes, (starts, ends) = np.full(len(points), np.inf), _directed_sides(triangles)
    np.minimum.at(sizes, triangles, target_sizes)
    lengths = abs(points[starts] - points[ends])
    sizes, ceiling = (
        _limit_gradation(values, starts, ends, _GROWTH * lengths) for values in (sizes, ceiling)
    )
    return np.asarray(
        np.clip(sizes, -_limit_gradation(-floor, starts, ends, _DECAY * lengths), ceiling)
    )


def _directed_sides(triangles: Array) -> tuple[Array, Array]:
    """List the starts and ends of the triangles' sides, both ways round."""
    return triangles[:, [0, 1, 2, 1, 2, 0]].ravel(), triangles[:, [1, 2, 0, 0, 1, 2]].ravel()


def _limit_gradation(values: Array, starts: Array, ends: Array, rises: Array) -> Array:
    """Find the greatest values that exceed neither the given ones nor the rise along any side."""
    values, live = values.copy(), np.arange(len(starts))
    while len(live):
        earlier = values.copy()
        np.minimum.at(values, ends[live], values[starts[live]] + rises[live])
        live = np.flatnonzero((values < earlier)[starts])
    return values


def _interpolate(corners: Array, values: Array, points: Array) -> Array:
    """Interpolate values (count, 3) at one point of each triangle, by barycentric coordinates."""
    spokes = corners - points[:, None]
    weights = cross(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))
    return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))
