"""The discretisation of the boundary: dividing the curves into sides gives the first front."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, warn
from mefisto.modules.geometry.ragged import expand_ranges
from mefisto.modules.meshing.generator.chords import Chords, build_chords
from mefisto.modules.meshing.generator.faces import Domain
from mefisto.modules.meshing.generator.limits import CELLS_PER_SIDE, check_cell_count
from mefisto.modules.meshing.generator.planar_graph import PlanarGraph
from mefisto.modules.meshing.generator.size_field import SizeField


def flag_cut_edges(network: PlanarGraph) -> Array:
    """Flag the edges of the planar graph that lie on a cut."""
    tracks = network.tracks
    return network.flag_edges(np.array([stroke.cut for stroke in tracks.strokes])[tracks.stroke])


def count_segments(domain: Domain, quads: bool) -> Array:
    """Count the sides that `segments` gives each edge, or 0. Quads will halve them all.

    A node within a piece takes the place of the nearest of its division points.
    """
    network = domain.network
    tracks, drawn = network.tracks, network.drawn
    asked = np.zeros(len(tracks.pieces))
    for track, piece in enumerate(tracks.pieces):
        count = tracks.strokes[tracks.stroke[track]].segments
        if count is not None and not piece.fillet:
            key = f"{tracks.label(track)}: segments = {count}"
            if count < 1:
                raise BadInput(f"{key} must be at least 1.")
            check_cell_count(min(count, 1e300) * CELLS_PER_SIDE, key, "Give fewer")
            if quads and count % 2:
                warn(f"{key} is taken as {count + 1}, since quads need an even number.")
            asked[track] = (count + 1) // 2 if quads else count
    total = asked[drawn.track]
    marks = np.rint(drawn.spans * (total / tracks.lengths[drawn.track])[:, None])
    counts = (marks[:, 1] - marks[:, 0]).astype(int)
    for k in np.flatnonzero((counts == 0) & (total > 0)):
        donor = np.where(drawn.track == drawn.track[k], counts, 0).argmax()
        counts[donor] -= counts[donor] > 1
        counts[k] = 1
    segments = np.zeros(len(network.edges.track), int)
    np.maximum.at(segments, network.edge_of, counts)
    segments[~domain.kept] = 0
    check_cell_count(
        segments.sum() * CELLS_PER_SIDE, "`segments`, over all the curves,", "Give fewer"
    )
    return segments


def divide_boundary(domain: Domain, field: SizeField, segments: Array) -> Chords:
    """Divide each edge into chords that take equal shares of the integral of 1/size along it."""
    network, rough = domain.network, field.background.chords
    order = np.lexsort((rough.spans[:, 0], rough.edge))
    edge, lengths = rough.edge[order], rough.lengths[order]
    sizes = field.sizes[field.background.vertex_of[rough.ends[order]]]
    sizes[segments[edge] > 0] = 1
    growth = np.log(sizes[:, 1] / sizes[:, 0])
    growth[abs(growth) < 1e-12] = 1e-12
    shares = lengths / sizes[:, 0] * growth / np.expm1(growth)
    totals = np.bincount(edge, shares, len(segments))
    least = np.where(flag_cut_edges(network), 2, 1)  # a cut opens at the vertices within it
    counts = np.where(segments > 0, segments, np.maximum(np.ceil(totals - 0.25), least))
    counts = counts.astype(int) * domain.kept

    owners, steps = expand_ranges(counts)
    shares /= totals[edge]
    passed = np.cumsum(shares) - shares
    wanted = passed[np.searchsorted(edge, owners)] + steps / counts[owners]
    k = np.searchsorted(passed, wanted, side="right") - 1
    fractions = np.expm1((wanted - passed[k]) / shares[k] * growth[k]) / np.expm1(growth[k])
    low, high = network.edges.spans[owners].T
    starts = rough.spans[order[k], 0] + fractions * lengths[k]
    even = np.bincount(edge, abs(growth), len(segments))[owners] < 1e-6
    starts = np.where(even | (steps == 0), low + steps / counts[owners] * (high - low), starts)
    stops = np.where(steps + 1 == counts[owners], high, np.roll(starts, -1))
    return build_chords(
        network, owners, np.column_stack([starts, stops]), segments > 0, domain.pins
    )


def sizes_at_points(chords: Chords, field: SizeField) -> Array:
    """Compute the mean length of the chords at each point, or the field's size if it has none."""
    degrees = np.bincount(chords.ends.ravel(), minlength=len(chords.points))
    totals = np.bincount(chords.ends.ravel(), np.repeat(chords.lengths, 2), len(chords.points))
    totals[degrees == 0] = field.at(chords.points[degrees == 0])
    return np.asarray(totals / np.maximum(degrees, 1))
