"""What the boundary of a mesh reveals: cells that overlap, hanging vertices and cracks.

Where cells run anticlockwise and pair off along inner sides, the number of them that cover a point
is the boundary's winding number there. So the inside need not be searched.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_sides, find_bends
from mefisto.modules.geometry.edges import find_nearest_sides
from mefisto.modules.geometry.ragged import expand_ranges
from mefisto.modules.geometry.topology import (
    build_sides,
    half_edge_ends,
    is_boundary_side,
    side_keys,
)
from mefisto.modules.geometry.validity import as_complex, as_points, signed_areas

TOUCHING = 1e-3  # of a cell's size: a gap so narrow is taken for none
GRAZING = 0.02  # of a chord's length: how far those of two touching curves may cross
PROBE = 0.05  # of a cell's depth: how far inside the boundary its cover is counted
CHORDS = 8  # stand for a curved side
SLANT = np.exp(0.6j)  # sweeping at a slant keeps the sides of a grid from lining up
BATCH = 1 << 19
MAX_CROSSINGS = 20_000_000  # of rays with the boundary; beyond it, not every chord casts a ray
MAX_OVERLAPS = 10_000  # places; the search ends when it has found so many
MAX_ROUNDING = 0.05  # of a cell's size: the widest gap that a file's rounding may explain
SAMPLES = np.array([0.05, 0.5, 0.95])  # along each stretch that two sides have in common


@dataclass(frozen=True)
class Cracks:
    """Where a mesh touches or overlaps itself without being joined."""

    coincident: Array  # (count, 2) pairs of separate vertices at the same place
    touching: Array  # (count, 2) points: vertices on other cells, and SAMPLES of facing sides
    overlapping: Array  # (count, 2) points that the mesh covers twice


@dataclass(frozen=True)
class _Chords:
    """The boundary, with the mesh on its left, in slanted complex coordinates."""

    starts: Array
    ends: Array
    sizes: Array  # the lesser of its length and its cell's depth
    vertices: Array  # (chords, 2) at its start and end, or -1 inside a curved side
    sides: Array  # (chords, 2) the ends of the side that it is a part of
    spans: Array  # (chords, 2) the fractions of that side at its start and end
    slack: Array  # how near to it a point must be, to touch it
    sags: Array  # how far the true side strays from it


def find_cracks(mesh: Mesh, allowance: float = 0.0) -> Cracks:
    """Find where cells touch, and where they overlap by more than `allowance` of their depth."""
    sides = build_sides(mesh)
    halves = sides.halves[is_boundary_side(sides), 0]
    pairs = half_edge_ends(mesh, halves)
    outer, local = np.unique(pairs, return_inverse=True)
    _, first, place = np.unique(
        as_complex(mesh.vertices[outer]), return_index=True, return_inverse=True
    )
    copies = np.column_stack([outer, outer[first[place]]])
    coincident, hanging = [copies[copies[:, 0] != copies[:, 1]]], [outer[:0]]

    # The two faces of an exact crack cancel. A mesh of loose cells is little else.
    starts, ends = place[local.reshape(-1, 2)].T
    _, face = np.unique(side_keys(starts, ends), return_inverse=True)
    kept = np.bincount(face, np.sign(ends - starts))[face] != 0
    chords = _build_chords(mesh, pairs[kept], halves[kept] // 4)

    overlaps, meeting = np.empty(0, complex), [np.empty((2, 0), int)]
    for one, other in _find_close_pairs(chords):
        overlaps = np.append(overlaps, _find_crossings(chords, one, other, allowance))
        if len(overlaps) > MAX_OVERLAPS:
            break
        meeting.append(np.stack([one, other]))
        for toucher, touched in (one, other), (other, one):
            at_end, inside = _find_contacts(chords, toucher, touched)
            coincident.append(at_end)
            hanging.append(inside)
    else:
        overlaps = np.append(overlaps, _find_double_cover(chords, max(allowance, PROBE)))

    twins = np.concatenate(coincident)
    contacts = np.union1d(twins, np.concatenate(hanging))
    touching = [
        mesh.vertices[contacts],
        evaluate_sides(mesh, pairs[~kept & (starts < ends)], SAMPLES).reshape(-1, 2),
        _sample_facing_sides(mesh, chords, np.hstack(meeting), contacts),
    ]
    return Cracks(twins, np.concatenate(touching), as_points(overlaps / SLANT))


def are_on_sides(mesh: Mesh, pairs: Array, points: Array) -> Array:
    """Tell whether each of the points (count, 2) of a crack lies on one of these sides."""
    if not len(pairs):
        return np.zeros(len(points), bool)
    nearest, _, distances = find_nearest_sides(mesh, pairs, points)
    lengths = abs(np.diff(as_complex(mesh.vertices[pairs[nearest]])))[:, 0]
    return np.asarray(distances <= GRAZING * lengths + 2 * mesh.precision)


def _build_chords(mesh: Mesh, pairs: Array, cells: Array) -> _Chords:
    """Approximate boundary sides by chords: one if straight, `CHORDS` if curved."""
    z = as_complex(mesh.vertices[pairs])
    depths = signed_areas(mesh.vertices, mesh.cells[cells]) / abs(z[:, 1] - z[:, 0])
    bent = find_bends(mesh.bends, pairs) >= 0
    fractions = np.linspace(0, 1, CHORDS + 1)
    stops = as_complex(evaluate_sides(mesh, pairs[bent], fractions))
    stops[:, [0, -1]] = z[bent]
    middles = as_complex(evaluate_sides(mesh, pairs[bent], fractions[1:] - 0.5 / CHORDS))
    numbers = np.full(stops.shape, -1)
    numbers[:, [0, -1]] = pairs[bent]
    starts = np.append(z[~bent, 0], stops[:, :-1]) * SLANT
    ends = np.append(z[~bent, 1], stops[:, 1:]) * SLANT
    links = np.column_stack([numbers[:, :-1].ravel(), numbers[:, 1:].ravel()])
    straight = np.flatnonzero(~bent)
    parents = np.append(straight, np.repeat(np.flatnonzero(bent), CHORDS))
    sizes = np.minimum(abs(ends - starts), depths[parents])
    shares = np.column_stack([fractions[:-1], fractions[1:]])
    bulges = (middles - stops[:, :-1]) / np.diff(stops)
    return _Chords(
        starts,
        ends,
        sizes,
        vertices=np.concatenate([pairs[~bent], links]),
        sides=pairs[parents],
        spans=np.vstack([np.tile([0, 1], (len(straight), 1)), np.tile(shares, (len(stops), 1))]),
        slack=np.clip(3 * mesh.precision, TOUCHING * sizes, MAX_ROUNDING * sizes),
        sags=np.append(np.zeros(len(straight)), abs(bulges.imag * np.diff(stops))),
    )


def _expand_in_batches(firsts: Array, counts: Array) -> Iterator[tuple[Array, Array]]:
    """Yield every pair (k, firsts[k] + i) with i < counts[k], a batch at a time."""
    totals = np.cumsum(counts)
    for start in range(0, int(counts.sum()), BATCH):
        serial = np.arange(start, min(start + BATCH, totals[-1]))
        owners = np.searchsorted(totals, serial, "right")
        yield owners, serial - totals[owners] + counts[owners] + firsts[owners]


def _find_close_pairs(chords: _Chords) -> Iterator[tuple[Array, Array]]:
    """Yield the pairs of chords whose boxes meet, by a sweep along each of √n strips."""
    count = len(chords.sizes)
    if not count:
        return
    points = as_points(np.stack([chords.starts, chords.ends]))
    margin = (chords.slack + chords.sags)[:, None]
    (left, bottom), (right, top) = (points.min(axis=0) - margin).T, (points.max(axis=0) + margin).T
    borders = np.sort(bottom)[:: int(count**0.5)]
    lowest, highest = np.searchsorted(borders, [bottom, top], "right")
    members, strips = expand_ranges(highest - lowest + 1, lowest)
    opens, closes = np.searchsorted(np.sort(left), [left, right], "right")[:, members]
    order = np.argsort(strips * (count + 1) + opens, kind="stable")
    members, offsets = members[order], strips[order] * (count + 1)
    stops = np.searchsorted(offsets + opens[order], offsets + closes[order], "right")
    after = np.arange(1, len(members) + 1)
    for first, second in _expand_in_batches(after, stops - after):
        one, other = members[first], members[second]
        meet = (bottom[one] <= top[other]) & (bottom[other] <= top[one])
        yield one[meet], other[meet]


def _to_chord_frame(chords: _Chords, which: Array, points: Array) -> Array:
    """Express points as the distance along a chord, plus i times the distance to its left."""
    step = chords.ends[which] - chords.starts[which]
    return np.asarray((points - chords.starts[which]) * (step / abs(step)).conj())


def _find_crossings(chords: _Chords, one: Array, other: Array, allowance: float) -> Array:
    """Find the slanted points at which pairs of chords cross by more than rounding explains."""
    sizes = np.stack([chords.sizes[one], chords.sizes[other]])
    curved = (chords.vertices[[one, other]] < 0).any(axis=(0, 2))
    least = np.minimum(chords.slack[one], chords.slack[other])
    least = np.maximum(least, curved * GRAZING * sizes.max(axis=0))
    least += allowance * sizes.min(axis=0)
    crossing = np.ones(len(one), bool)
    for a, b in (one, other), (other, one):
        start, end = _to_chord_frame(chords, b, np.stack([chords.starts[a], chords.ends[a]])).imag
        crossing &= (np.minimum(start, end) < -least) & (np.maximum(start, end) > least)
    start, end = start[crossing], end[crossing]
    first, last = chords.starts[other[crossing]], chords.ends[other[crossing]]
    return np.asarray(first + (last - first) * start / (start - end))


def _find_contacts(chords: _Chords, touching: Array, touched: Array) -> tuple[Array, Array]:
    """Find the vertices that start a `touching` chord and lie on the other.

    Those at a vertex of the other come paired with it (count, 2). Then come the hanging ones.
    """
    vertices = chords.vertices[touching, 0]
    seen = _to_chord_frame(chords, touched, chords.starts[touching])
    lengths = abs(chords.ends[touched] - chords.starts[touched])
    slack = np.minimum(chords.slack[touching], chords.slack[touched])
    foreign = (vertices >= 0) & (vertices[:, None] != chords.sides[touched]).all(axis=1)
    at_ends = abs(np.column_stack([seen, seen - lengths])) <= slack[:, None]
    twins = np.where(at_ends, chords.vertices[touched], -1).max(axis=1)
    on = abs(seen - np.clip(seen.real, 0, lengths)) <= slack + chords.sags[touched]
    pairs = np.column_stack([vertices, twins])
    return pairs[foreign & (twins >= 0)], vertices[foreign & on & (twins < 0)]


def _sample_facing_sides(mesh: Mesh, chords: _Chords, meeting: Array, contacts: Array) -> Array:
    """Place points (count, 2) along the stretches where two of the `meeting` chords run together.

    Only sides that end at one of the vertices `contacts` count, so that a cusp is no crack.
    """
    one, other = meeting[:, np.isin(chords.sides[meeting], contacts).any(axis=(0, 2))]
    start, end = _to_chord_frame(chords, one, np.stack([chords.starts[other], chords.ends[other]]))
    lengths = abs(chords.ends[one] - chords.starts[one])
    low, high = np.maximum(end.real, 0), np.minimum(start.real, lengths)
    slack = np.minimum(chords.slack[one], chords.slack[other])
    facing = high - low > 4 * slack
    stretch = np.stack([low, high])
    slope = (start - end).imag / np.where(facing, (start - end).real, 1)
    gaps = abs(end.imag + slope * (stretch - end.real)).max(axis=0)
    facing &= gaps <= slack + chords.sags[one] + chords.sags[other]
    along = (low[:, None] + (high - low)[:, None] * SAMPLES) / lengths[:, None]
    fractions = chords.spans[one, :1] + np.diff(chords.spans[one]) * along
    return evaluate_sides(mesh, chords.sides[one[facing]], fractions[facing]).reshape(-1, 2)


def _find_double_cover(chords: _Chords, depth: float) -> Array:
    """Count the cells over a point just inside each chord. This finds one part within another."""
    steps = chords.ends - chords.starts
    probes = np.sort(chords.starts + steps / 2 + 1j * depth * chords.sizes * steps / abs(steps))
    spans = np.sort([chords.starts.real, chords.ends.real], axis=0)
    crossings = np.diff(np.searchsorted(probes.real, spans), axis=0).sum()
    probes = probes[:: 1 + crossings // MAX_CROSSINGS]
    firsts, stops = np.searchsorted(probes.real, spans)
    windings = np.zeros(len(probes))
    for chord, probe in _expand_in_batches(firsts, stops - firsts):
        rightwards = np.sign(steps[chord].real)
        above = _to_chord_frame(chords, chord, probes[probe]).imag * rightwards > 0
        windings += np.bincount(probe, rightwards * above, len(probes))
    return np.asarray(probes[windings > 1])
