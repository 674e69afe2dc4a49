"""Corners so sharp that they force a thin triangle, cusps included.

Refining towards such a corner never ends, since what is left is as sharp as before. So its tip is
one triangle with equal legs, which stay whole.
"""

import dataclasses
import math

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.geometry.topology import connected_components
from mefisto.modules.meshing.generator.chords import Chords
from mefisto.modules.meshing.generator.faces import Domain

_WEDGE = math.radians(27)
_CUSP = math.radians(3)  # under this, tangents do not show for sure on which side the wedge is


def _find_wedges(domain: Domain) -> Array:
    """Find the legs (wedges, 2) of each wedge. A leg is twice an edge, plus 1 for its last end."""
    edges, tracks = domain.network.edges, domain.network.tracks
    legs = np.flatnonzero(np.repeat(domain.kept, 2))
    nodes, track, u = edges.ends.flat[legs], edges.track[legs // 2], edges.spans.flat[legs]
    angles = np.angle((1 - 2 * (legs % 2)) * tracks.tangents(track, u))
    legs, nodes, angles = np.tile(legs, 2), np.tile(nodes, 2), np.append(angles, angles + math.tau)
    order = np.lexsort((angles, nodes))
    pairs = legs[np.column_stack([order[:-1], order[1:]])]
    openings = np.where(np.diff(nodes[order]) == 0, np.diff(angles[order]), np.inf)
    meshed = domain.zones.flat[pairs[:, 0]] >= 0
    return np.asarray(pairs[openings < np.where(meshed, _WEDGE, _CUSP)])


def flag_wedge_edges(domain: Domain) -> Array:
    """Flag the edges that are a leg of a wedge."""
    return np.isin(np.arange(len(domain.zones)), _find_wedges(domain) // 2)


def protect_sharp_corners(domain: Domain, chords: Chords) -> Chords:
    """Make the legs of each wedge equal, and protect them from splitting."""
    edges, wedges = domain.network.edges, _find_wedges(domain)
    if not len(wedges):
        return chords
    legs = np.unique(wedges)
    tips = connected_components(edges.ends.size, *wedges.T)[legs]
    edge, end = np.divmod(legs, 2)
    leg_chords = _end_chords(chords)[legs]
    # Both ends of an edge may be in wedges, and something must be left between them.
    max_radii = np.diff(edges.spans)[edge, 0] / 2.5
    to_pins = abs(domain.network.nodes[edges.ends.flat[legs], None] - domain.pins)
    max_radii = np.minimum(max_radii, to_pins.min(axis=1, initial=np.inf) / 2)
    radii = np.full(edges.ends.size, np.inf)
    np.minimum.at(
        radii,
        tips,
        np.where(
            chords.fixed[leg_chords], np.inf, np.minimum(chords.lengths[leg_chords], max_radii)
        ),
    )
    np.minimum.at(
        radii, tips, np.where(chords.fixed[leg_chords], chords.lengths[leg_chords], np.inf)
    )
    for side in 0, 1:
        adjustable = (end == side) & ~chords.fixed[leg_chords]
        which, radius = _end_chords(chords)[legs[adjustable]], radii[tips[adjustable]]
        u = chords.spans[which, side] + (1 - 2 * side) * radius
        far = chords.lengths[which] > 1.3 * radius
        chords = _slide_ends(chords, which[~far], 1 - side, u[~far]).cut(which[far], u[far])
    protected = np.zeros(len(chords.edge), bool)
    protected[_end_chords(chords)[legs]] = True
    return dataclasses.replace(chords, protected=protected).untangle()


def _end_chords(chords: Chords) -> Array:
    """Find the chord at each end of each edge, by leg."""
    spans = chords.network.edges.spans
    chord, end = np.nonzero(chords.spans == spans[chords.edge])
    by_leg = np.full(spans.size, -1)
    by_leg[2 * chords.edge[chord] + end] = chord
    return by_leg


def _slide_ends(chords: Chords, which: Array, end: int, u: Array) -> Chords:
    """Move one end of some chords along their edges."""
    moved, points = chords.ends[which, end], chords.points.copy()
    points[moved] = chords.network.points(chords.edge[which], u)
    places = np.full(len(points), np.nan)
    places[moved] = u
    spans = np.where(np.isnan(places[chords.ends]), chords.spans, places[chords.ends])
    return dataclasses.replace(chords, points=points, spans=spans)
