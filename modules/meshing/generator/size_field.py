"""The length of side to aim at, everywhere: a field that is linear on a background triangulation.

Refining the bare outline to fair angles shows how short the sides must be at narrow gaps, short
pieces and tight curves. The background is then refined until it resolves those lengths, the user's
sizes, and the gradual growth away from both.
"""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.sections import Geometry
from mefisto.interfaces.container.record import Array
from mefisto.modules.meshing.generator.arclength import cross
from mefisto.modules.meshing.generator.chords import TURN, finest, sketch
from mefisto.modules.meshing.generator.faces import Domain
from mefisto.modules.meshing.generator.limits import refuse_beyond
from mefisto.modules.meshing.generator.sharp_corners import wedge_edges
from mefisto.modules.meshing.generator.target_sizes import EQUILATERAL, Wishes, areas_of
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
class Field:
    background: Triangulation
    sizes: Array  # at its vertices
    cells: int  # about how many triangles it asks for

    def at(self, points: Array) -> Array:
        corners = self.background.triangles[self.background.locate(points)]
        return _interpolate(self.background.points[corners], self.sizes[corners], points)


def size_field(domain: Domain, geometry: Geometry, segments: Array) -> Field:
    """`segments` has the number of sides of each edge, or 0 where the size decides."""
    wishes, wedges = Wishes(domain, geometry), wedge_edges(domain)
    outline = sketch(domain.network, domain.kept, domain.pins, _QUAD_TURN if wishes.quads else TURN)
    background = Triangulation(outline, domain.zones)
    _refuse_slivers(background)
    if len(outline.edge) > _INTRICATE:
        _forecast(wishes, background)
    background.mend(_ANGLE, spared=wedges)
    features = _Features(domain, background, segments)
    probes = _grid(outline.points) if wishes.vary else np.empty(0, complex)
    large = _LARGE
    for rounds_left in reversed(range(_ROUNDS)):
        inside = np.flatnonzero(background.zone_of >= 0)
        corners, zones = background.triangles[inside], background.zone_of[inside]
        points = background.points[corners]
        wished = wishes.in_zones(zones, points, strictly=True)
        sizes = _blended(background.points, corners, wished, *features.bounds(wishes))
        least, _, most = np.sort(sizes[corners]).T
        wishes.refuse_too_many(
            areas_of(points) / EQUILATERAL / most**2, zones, points, wished, least
        )
        wishes.refuse_too_fine(zones, points, wished)
        if wishes.vary and len(inside) > large:
            large = 4 * len(inside)
            _forecast(wishes, background)

        central = wishes.in_zones(zones, points.mean(axis=1))
        low, high = np.minimum(wished.min(axis=1), central), np.maximum(wished.max(axis=1), central)
        widths = abs(points - np.roll(points, 1, axis=1)).max(axis=1)
        doomed = (np.maximum(high, most) > 1.25 * np.minimum(low, least)) & (widths > 2.5 * least)
        doomed |= (high > 1.6 * low) & (widths > 0.4 * low)

        # A probe stays for as long as it finds a smaller size than the triangle around it shows.
        holders = background.locate(probes)
        within = background.zone_of[holders] >= 0
        probes, rows = probes[within], np.searchsorted(inside, holders[within])
        found = wishes.in_zones(zones[rows], probes)
        missed = found < 0.8 * _interpolate(points[rows], wished[rows], probes)
        missed &= widths[rows] > 0.25 * found
        probes, doomed[rows[missed]] = probes[missed], True

        doomed &= widths > finest(domain.network)
        if not (rounds_left and background.mend(_ANGLE, inside[doomed], wedges)):
            break
    counts = areas_of(points) / EQUILATERAL / sizes[corners].mean(axis=1) ** 2
    wishes.refuse_too_many(counts, zones, points, wished, least)
    return Field(background, np.where(np.isfinite(sizes), sizes, 1), int(counts.sum()) + 1)


class _Features:
    """The lengths that the drawing itself calls for, read off the outline once it is refined."""

    def __init__(self, domain: Domain, background: Triangulation, segments: Array) -> None:
        chords = background.chords = background.chords.renewed()
        self.background = background
        lengths, counts = np.diff(domain.network.edges.spans)[chords.edge, 0], segments[chords.edge]
        whole = (chords.lengths == lengths) & domain.network.tracks.straight[chords.track]
        self.fixed = counts > 0
        self.longest = np.where(whole, 1.25, 1) * chords.lengths
        self.longest[self.fixed] = lengths[self.fixed] / counts[self.fixed]
        starts, ends = _sides(background.triangles[background.zone_of >= 0])
        nearest = np.full(background.count, np.inf)
        np.minimum.at(nearest, starts, abs(background.points[starts] - background.points[ends]))
        self.pins = background.vertex_of[: len(domain.pins)]
        self.at_pins = 1.5 * nearest[self.pins]

    def bounds(self, wishes: Wishes) -> tuple[Array, Array]:
        """The least and the greatest size that the curves and pins allow at each vertex."""
        background, chords = self.background, self.background.chords
        longest, fixed = self.longest[chords.ancestor, None], self.fixed[chords.ancestor, None]
        own = np.where(fixed, np.inf, wishes.on_edges(chords.edge, chords.points[chords.ends]))
        limits, tips = np.minimum(own, longest), background.vertex_of[chords.ends]
        floor, ceiling = np.zeros(background.count), np.full(background.count, np.inf)
        np.maximum.at(floor, tips, limits * np.where(fixed, 0.8, np.isfinite(own)))
        np.minimum.at(ceiling, tips, limits)
        ceiling[self.pins] = self.at_pins
        return floor, ceiling


def _forecast(wishes: Wishes, background: Triangulation) -> None:
    """On the triangles that lie wholly in the true domain."""
    true = np.setdiff1d(np.flatnonzero(background.zone_of >= 0), background.curved_walls() // 3)
    wishes.forecast(background.zone_of[true], background.points[background.triangles[true]])


def _refuse_slivers(outline: Triangulation) -> None:
    """A zone of area A and perimeter P needs more than P²/16A triangles, if they are to be fair."""
    zones, chords = outline.zone_of + 1, outline.chords
    areas = np.bincount(zones, areas_of(outline.points[outline.triangles]))
    beside = zones[outline.walls() // 3]
    perimeters = np.bincount(beside.ravel(), np.repeat(chords.lengths, 2), len(areas))
    counts = perimeters[1:] ** 2 / np.maximum(16 * areas[1:], 1e-100)
    chord = (beside == 1 + counts.argmax()).any(axis=1).argmax()
    place = chords.network.tracks.place(chords.points[chords.ends[chord]].mean())
    refuse_beyond(counts.sum(), f"the narrow area at {place}", "Widen it, or stretch the drawing")


def _grid(points: Array) -> Array:
    steps = (np.arange(_PROBES) + 0.5) / _PROBES
    x, y = (each.min() + np.ptp(each) * steps for each in (points.real, points.imag))
    return np.asarray((x + 1j * y[:, None]).ravel())


def _blended(points: Array, triangles: Array, wished: Array, floor: Array, ceiling: Array) -> Array:
    """At each vertex, the least size wished for at its corners, kept within bounds, all graded."""
    sizes, (starts, ends) = np.full(len(points), np.inf), _sides(triangles)
    np.minimum.at(sizes, triangles, wished)
    lengths = abs(points[starts] - points[ends])
    sizes, ceiling = (_graded(each, starts, ends, _GROWTH * lengths) for each in (sizes, ceiling))
    return np.asarray(np.clip(sizes, -_graded(-floor, starts, ends, _DECAY * lengths), ceiling))


def _sides(triangles: Array) -> tuple[Array, Array]:
    """The ends of the triangles' sides, both ways round."""
    return triangles[:, [0, 1, 2, 1, 2, 0]].ravel(), triangles[:, [1, 2, 0, 0, 1, 2]].ravel()


def _graded(values: Array, starts: Array, ends: Array, rises: Array) -> Array:
    """The greatest values that exceed neither the given ones nor the rise along any side."""
    values, live = values.copy(), np.arange(len(starts))
    while len(live):
        earlier = values.copy()
        np.minimum.at(values, ends[live], values[starts[live]] + rises[live])
        live = np.flatnonzero((values < earlier)[starts])
    return values


def _interpolate(corners: Array, values: Array, points: Array) -> Array:
    spokes = corners - points[:, None]
    weights = cross(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))
    return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))
