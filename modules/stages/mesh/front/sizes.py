"""The length of side to aim at, everywhere: a field that is linear on a background triangulation.

Refining the bare outline to fair angles shows how short the sides must be at narrow gaps, short
pieces and tight curves. The background is then refined until it resolves those lengths, the user's
sizes, and the gradual growth away from both.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.case import Geometry
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.record import Array
from mefisto.modules.expressions.evaluation import on_points
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.stages.mesh.front.chords import TURN, finest, sketch
from mefisto.modules.stages.mesh.front.faces import Domain, region_label
from mefisto.modules.stages.mesh.front.limits import refuse_beyond
from mefisto.modules.stages.mesh.front.tracks import cross
from mefisto.modules.stages.mesh.front.triangulation import Triangulation
from mefisto.modules.stages.mesh.front.wedges import wedge_edges

GROWTH = 0.3  # the size grows by at most this much for each unit of distance
_DECAY = 0.6  # and falls by at most this much away from sides that the user wants long
_ANGLE = math.radians(27)
_PROBES = 256  # across the drawing, in search of small sizes far from the curves
_EQUILATERAL = math.sqrt(3) / 4
_QUAD_STRETCH = 2.15  # triangles that are to be cut into quads are larger by this much
_QUAD_TURN = math.radians(30)


class Formula(NamedTuple):
    key: str
    size: Expr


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
    wishes = _Wishes(domain, geometry)
    turn = _QUAD_TURN if wishes.quads else TURN
    outline = sketch(domain.network, domain.kept, domain.pins, turn)
    background = Triangulation(outline, domain.zones)
    wedges = wedge_edges(domain)
    background.mend(_ANGLE, spared=wedges)
    chords = background.chords
    lengths = np.diff(domain.network.edges.spans)[:, 0]
    whole = (chords.lengths == lengths[chords.edge]) & domain.network.tracks.straight[chords.track]
    longest = np.where(whole, 1.25, 1) * chords.lengths
    fixed = segments[chords.edge] > 0
    longest[fixed] = lengths[chords.edge[fixed]] / segments[chords.edge[fixed]]
    background.chords = chords.renewed()
    pins = background.vertex_of[: len(domain.pins)]
    starts, ends = _sides(background, background.zone_of >= 0)
    clearance = np.full(background.count, np.inf)
    np.minimum.at(clearance, starts, abs(background.points[starts] - background.points[ends]))
    probes = wishes.probes(background)
    while True:
        chords, inside = background.chords, np.flatnonzero(background.zone_of >= 0)
        corners, zones = background.triangles[inside], background.zone_of[inside]
        points = background.points[corners]
        wished = wishes.in_zones(zones, points, strictly=True)
        sizes, ceiling, floor = (np.full(background.count, each) for each in (np.inf, np.inf, 0.0))
        np.minimum.at(sizes, corners, wished)
        tips, limits = background.vertex_of[chords.ends], longest[chords.ancestor, None]
        own = wishes.on_edges(chords.edge, chords.points[chords.ends])
        own[segments[chords.edge] > 0] = np.inf
        np.minimum.at(ceiling, tips, np.minimum(own, limits))
        ceiling[pins] = 1.5 * clearance[pins]
        np.maximum.at(floor, tips, np.where(np.isfinite(own), np.minimum(own, limits), 0))
        np.maximum.at(floor, tips, 0.8 * limits * (segments[chords.edge, None] > 0))
        links = _sides(background, inside)
        sizes = np.maximum(
            _graded(sizes, background.points, *links, GROWTH),
            -_graded(-floor, background.points, *links, _DECAY),
        )
        sizes = np.minimum(sizes, _graded(ceiling, background.points, *links, GROWTH))

        got = np.sort(sizes[corners])
        areas = cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]) / 2
        with np.errstate(all="ignore"):
            counts = areas / _EQUILATERAL / got[:, 2] / got[:, 1 if len(inside) > 1e5 else 2]
        wishes.refuse_too_many(counts, zones, points, wished, got[:, 0])
        wishes.refuse_too_fine(zones, points, wished)
        wished = np.column_stack([wished, wishes.in_zones(zones, points.mean(1, keepdims=True))])
        least, most = wished.min(axis=1), wished.max(axis=1)
        width = abs(points - np.roll(points, 1, axis=1)).max(axis=1)
        varied = np.maximum(most, got[:, 2]) > 1.25 * np.minimum(least, got[:, 0])
        doomed = varied & (width > 2.5 * got[:, 0]) | (most > 1.6 * least) & (width > 0.8 * least)
        probes, missed = wishes.missed(background, inside, wished[:, :3], width, probes)
        doomed[missed] = True
        if not background.mend(_ANGLE, inside[doomed & (width > finest(domain.network))], wedges):
            break
    counts = areas / _EQUILATERAL / got.mean(axis=1) ** 2
    wishes.refuse_too_many(counts, zones, points, wished[:, :3], got[:, 0])
    return Field(background, np.where(np.isfinite(sizes), sizes, 1), int(counts.sum()) + 1)


def _sides(mesh: Triangulation, chosen: Array) -> tuple[Array, Array]:
    """The ends of the chosen triangles' sides, both ways round."""
    triangles = mesh.triangles[chosen]
    return triangles[:, [0, 1, 2, 1, 2, 0]].ravel(), triangles[:, [1, 2, 0, 0, 1, 2]].ravel()


def _graded(values: Array, points: Array, starts: Array, ends: Array, slope: float) -> Array:
    """The greatest values that exceed neither the given ones nor the slope along any side."""
    values, rises = values.copy(), slope * abs(points[starts] - points[ends])
    live = np.arange(len(starts))
    while len(live):
        earlier = values.copy()
        np.minimum.at(values, ends[live], values[starts[live]] + rises[live])
        live = np.flatnonzero((values < earlier)[starts])
    return values


def _interpolate(corners: Array, values: Array, points: Array) -> Array:
    spokes = corners - points[:, None]
    weights = cross(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))
    return np.asarray((weights * values).sum(axis=1) / weights.sum(axis=1))


class _Wishes:
    """The sizes that the user gave: the mesh's, the regions' and the curves'."""

    def __init__(self, domain: Domain, geometry: Geometry) -> None:
        self.network, self.tracks = domain.network, domain.network.tracks
        self.quads = geometry.cell == "quad"
        self.stretch = (_QUAD_STRETCH if self.quads else 1) / self.tracks.scale
        with about("mesh.size"):
            general = Formula("mesh.size", parse(geometry.size or ""))
        self.of_zones = [
            Formula(f"{region_label(geometry.regions, k)}: size", parse(region.size))
            if region.size
            else general
            for k, region in enumerate(geometry.regions)
        ] or [general]
        self.formulas = list(dict.fromkeys(self.of_zones))
        self.formula_of = np.array([self.formulas.index(each) for each in self.of_zones])
        self.of_edges = []
        for k, stroke in enumerate(geometry.strokes):
            if stroke.size:
                own = self.tracks.stroke == k
                formula = Formula(f"{self.tracks.label(own.argmax())}: size", parse(stroke.size))
                self.of_edges.append((formula, self.network.edges_of(own)))

    def _values(self, formula: Formula, points: Array, strictly: bool) -> Array:
        """Where a point may be just outside the true domain, a bad size counts as a tiny one."""
        values = on_points(formula.size, self.tracks.world(points))
        sound = np.isfinite(values) & (values.real > 0) & (values.imag == 0)
        if strictly and not sound.all():
            k = sound.argmin()
            raise BadInput(
                f"{formula.key} must be positive and finite, but is {values.flat[k]:g} at "
                f"{self.tracks.place(points.flat[k])}."
            )
        with np.errstate(over="ignore"):
            return np.where(sound, values.real * self.stretch, 0).clip(1e-100, 100)

    def in_zones(self, zones: Array, points: Array, strictly: bool = False) -> Array:
        values, which = np.empty(points.shape), self.formula_of[zones]
        for k, formula in enumerate(self.formulas):
            values[which == k] = self._values(formula, points[which == k], strictly)
        return values

    def on_edges(self, edges: Array, points: Array) -> Array:
        """Infinite on a curve that has no size of its own."""
        values = np.full(points.shape, np.inf)
        for formula, flags in self.of_edges:
            if (chosen := flags[edges]).any():
                own = self._values(formula, points[chosen], strictly=True)
                values[chosen] = np.minimum(values[chosen], own)
                self._refuse_finer(formula, own, points[chosen])
                with np.errstate(over="ignore"):
                    sides = abs(np.diff(points[chosen]))[:, 0] / own.max(axis=1)
                refuse_beyond(sides.sum() * 2 / GROWTH, formula.key, "Give a larger size")
        return values

    def probes(self, background: Triangulation) -> Array:
        """A fine grid over the domain, if any size is a formula."""
        if all(formula.size.op == "number" for formula in self.formulas):
            return np.empty(0, complex)
        points, steps = background.chords.points, (np.arange(_PROBES) + 0.5) / _PROBES
        x, y = (each.min() + np.ptp(each) * steps for each in (points.real, points.imag))
        return np.asarray((x + 1j * y[:, None]).ravel())

    def missed(
        self, background: Triangulation, inside: Array, wished: Array, widths: Array, probes: Array
    ) -> tuple[Array, Array]:
        """The probes that find a smaller size than the background shows, and their triangles."""
        holders = background.locate(probes)
        within = background.zone_of[holders] >= 0
        probes, holders = probes[within], holders[within]
        rows = np.searchsorted(inside, holders)
        corners = background.points[background.triangles[holders]]
        values = self.in_zones(background.zone_of[holders], probes)
        missed = values < 0.8 * _interpolate(corners, wished[rows], probes)
        missed &= widths[rows] > 0.25 * values
        return probes[missed], rows[missed]

    def refuse_too_many(
        self, counts: Array, zones: Array, points: Array, wished: Array, got: Array
    ) -> None:
        k = counts.argmax()
        cause, remedy = self.of_zones[zones[k]].key, "Give a larger size"
        if got[k] < 0.5 * wished[k].min() and wished[k].min() < 1.1 * wished.min():
            cause = "the size or the `segments` of a curve"
        place = self.tracks.place(points[k, wished[k].argmin()])
        size = got[k] / self.stretch
        cells = counts.sum() * (3 if self.quads else 1)
        refuse_beyond(cells, f"{cause}, which is {size:.3g} at {place},", remedy)

    def refuse_too_fine(self, zones: Array, points: Array, wished: Array) -> None:
        self._refuse_finer(self.of_zones[zones[wished.min(axis=1).argmin()]], wished, points)

    def _refuse_finer(self, formula: Formula, values: Array, points: Array) -> None:
        k, least = values.argmin(), 10 * finest(self.network)
        if values.flat[k] < least:
            raise BadInput(
                f"{formula.key} falls to {values.flat[k] / self.stretch:.3g} at "
                f"{self.tracks.place(points.flat[k])}. In this drawing it must stay above "
                f"{least / self.stretch:.2g}."
            )
