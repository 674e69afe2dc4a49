"""The choice of the planar graph's faces to mesh, and the errors if that choice is unclear."""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.drawing import Region
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.modules.meshing.generator.chords import Chords, approximate_edges
from mefisto.modules.meshing.generator.planar_graph import PlanarGraph
from mefisto.modules.meshing.generator.triangulation import MAX_COORDINATE, Triangulation

_NEAR_MISS = 2e-3  # of the drawing's width


@dataclass(frozen=True)
class Domain:
    """The planar graph, with the zone on either side of each edge.

    A zone is the number of a region, or 0 if there are none. It is -1 outside the mesh.
    """

    network: PlanarGraph
    zones: Array  # (edges, 2) on the left and on the right
    pins: Array  # the points, inside and on no curve, that must be vertices

    @property
    def kept(self) -> Array:
        """Whether each edge is part of the mesh."""
        return np.asarray(self.zones.max(axis=1) >= 0)


def region_label(regions: tuple[Region, ...], number: int) -> str:
    """Name a region, for a message."""
    region = regions[number]
    return region.label or f"[[region]] {number + 1}" + f' ("{region.name}")' * bool(region.name)


def build_domain(network: PlanarGraph, regions: tuple[Region, ...]) -> Domain:
    """Decide which faces are meshed: those with a region's point, or else by the even-odd rule."""
    pins = np.delete(network.nodes, network.edges.ends.ravel())
    seeds = _region_seeds(network, regions)
    lone, spot = np.unique(np.append(pins, seeds), return_inverse=True)
    chords = approximate_edges(network, np.ones(len(network.edges.track), bool), lone)
    triangulation = Triangulation(chords)
    face_at = np.empty(triangulation.count, int)
    face_at[triangulation.triangles] = triangulation.triangle_zones[:, None]
    outside, lone_faces = int(face_at[0]), face_at[triangulation.vertex_of[spot]]
    faces = np.empty(network.edges.ends.shape, int)
    faces[chords.edge] = triangulation.triangle_zones[triangulation.walls() // 3]
    if regions:
        zones = _zones_by_regions(
            network, regions, lone_faces[len(pins) :], outside, faces.max() + 1
        )
    else:
        _refuse_crossings(chords)
        zones = _zones_by_nesting(network, faces, outside)
    domain = Domain(network, zones[faces], pins[zones[lone_faces[: len(pins)]] >= 0])
    if gap := _describe_gap(network, domain.kept, _NEAR_MISS):
        raise BadInput(
            f"{gap} Make the curves meet. If so narrow a gap is meant, bridge it with a plain "
            "`line`, which has no name and no `cut`."
        )
    return domain


def _region_seeds(network: PlanarGraph, regions: tuple[Region, ...]) -> Array:
    """Return the regions' points in the mesher's coordinates; refuse any far off or on a curve."""
    tracks = network.tracks
    seeds = tracks.to_local(np.reshape([region.at for region in regions], (-1, 2)))
    for number in np.flatnonzero(~(abs(seeds) < MAX_COORDINATE)):
        raise _stray_region_error(network, regions, int(number))
    for number, track, *_ in zip(
        *network.junctions.find_near(seeds, 2 * tracks.tolerance), strict=True
    ):
        raise BadInput(
            f"{region_label(regions, number)}: its point {format_point(regions[number].at)} lies "
            f"on {tracks.label(track)}. Move it into the area that it stands for."
        )
    return seeds


def _stray_region_error(network: PlanarGraph, regions: tuple[Region, ...], number: int) -> BadInput:
    """Build the error for a region whose point lies in no enclosed area."""
    return BadInput(
        f"{region_label(regions, number)}: its point {format_point(regions[number].at)} is outside "
        f"every area that the curves enclose. {_describe_gap(network) or 'Move it inside one.'}"
    )


def _zones_by_regions(
    network: PlanarGraph, regions: tuple[Region, ...], faces: Array, outside: int, count: int
) -> Array:
    """Give each face the region whose point it holds, or -1. `faces` holds each region's face."""
    zones = np.full(count, -1)
    for number, (region, face) in enumerate(zip(regions, faces, strict=True)):
        if face == outside:
            raise _stray_region_error(network, regions, number)
        rival = regions[zones[face]]
        if zones[face] >= 0 and (rival.name, rival.size) != (region.name, region.size):
            raise BadInput(
                f"{region_label(regions, zones[face])} at {format_point(rival.at)} and "
                f"{region_label(regions, number)} at {format_point(region.at)} lie in the same "
                f"area. {_describe_gap(network) or 'Draw a curve between them, or move a point.'}"
            )
        zones[face] = number
    return zones


def _describe_gap(network: PlanarGraph, chosen: Array | None = None, reach: float = 4.0) -> str:
    """Describe the loose end of the chosen edges that comes nearest to a curve, if any."""
    tracks, edges = network.tracks, network.edges
    loose = (np.bincount(edges.ends.ravel()) == 1)[edges.ends]
    if chosen is not None:
        loose &= chosen[:, None]
    tip_tracks, tip_u = edges.track[np.nonzero(loose)[0]][:200], edges.spans[loose][:200]
    tips = network.nodes[edges.ends[loose]][:200]
    tip, track, u, gaps = network.junctions.find_near(tips, reach)
    # What a curve's own course leads to at once is no gap.
    starts = np.cumsum(tracks.lengths) - tracks.lengths
    course = abs(starts[track] + u - starts[tip_tracks[tip]] - tip_u[tip])
    apart = (tracks.stroke[track] != tracks.stroke[tip_tracks[tip]]) | (course > 2.5 * gaps + 1e-9)
    if chosen is not None:
        apart &= gaps < 0.1 * np.diff(edges.spans)[np.nonzero(loose)[0][tip], 0]
    if not apart.any():
        if chosen is None and len(tips):
            return (
                f"{tracks.label(tip_tracks[0])} has a loose end at {tracks.format_point(tips[0])}."
            )
        return ""
    k = np.flatnonzero(apart)[gaps[apart].argmin()]
    return (
        f"{tracks.label(tip_tracks[tip[k]])} has a loose end at "
        f"{tracks.format_point(tips[tip[k]])}, with a gap of {gaps[k] * tracks.scale:.3g} to "
        f"{tracks.format_point(tracks.points(track[[k]], u[[k]])[0])}."
    )


def _stroke_ranges(network: PlanarGraph) -> tuple[Array, Array]:
    """Return the first and the last of the stretches that each stroke has drawn."""
    stroke = network.tracks.stroke[network.drawn.track]
    firsts = np.flatnonzero(np.append(True, np.diff(stroke) != 0))
    return firsts, np.append(firsts[1:], len(stroke)) - 1


def _refuse_crossings(chords: Chords) -> None:
    """Refuse strokes that cross: each comes into a node from one side of the other and goes on."""
    network = chords.network
    tracks, drawn, edges = network.tracks, network.drawn, network.edges
    bearings = np.empty(edges.ends.shape)
    for end in 0, 1:
        tips = chords.spans[:, end] == edges.spans[chords.edge, end]
        here, there = chords.points[chords.ends[tips][:, [end, 1 - end]]].T
        bearings[chords.edge[tips], end] = np.angle(there - here)
    backwards = drawn.ends[:, :1] != edges.ends[network.edge_of, :1]
    bearings = np.where(backwards, bearings[network.edge_of, ::-1], bearings[network.edge_of])
    onward = np.arange(len(drawn.track)) + 1
    firsts, lasts = _stroke_ranges(network)
    onward[lasts] = firsts
    nodes = drawn.ends[:, 1]
    passing = (drawn.ends[onward, 0] == nodes) & (np.bincount(edges.ends.ravel())[nodes] >= 4)
    strands = defaultdict(list)
    for k in np.flatnonzero(passing):
        strands[nodes[k]].append(
            (drawn.track[k], *sorted((bearings[k, 1], bearings[onward[k], 0])))
        )
    for node, through in strands.items():
        for (one, a, b), (other, c, d) in itertools.combinations(through, 2):
            if a < c < b < d or c < a < d < b:
                same = tracks.stroke[one] == tracks.stroke[other]
                raise BadInput(
                    f"{tracks.label(one)} crosses {'itself' if same else tracks.label(other)} at "
                    f"{tracks.format_point(network.nodes[node])}. Check the points and their "
                    "order; if the crossing is meant, add a [[region]] for each area to mesh."
                )


def _zones_by_nesting(network: PlanarGraph, faces: Array, outside: int) -> Array:
    """Give zone 0 to the faces inside an odd number of closed loops, and -1 to the others."""
    walls = _count_loops(network, (faces == outside).any(axis=1))
    neighbours = defaultdict(list)
    for left, right, wall in np.unique(np.column_stack([faces, walls]), axis=0).tolist():
        neighbours[left].append((wall, right))
        neighbours[right].append((wall, left))
    depths, pending = np.full(faces.max() + 1, -1), [(0, outside)]
    while pending:
        depth, face = heapq.heappop(pending)
        if depths[face] < 0:
            depths[face] = depth
            for wall, beyond in neighbours[face]:
                heapq.heappush(pending, (depth + wall, beyond))
    zones: Array = depths % 2 - 1
    astray = (faces[:, 0] == faces[:, 1]) & (zones[faces[:, 0]] < 0)
    if astray.any():
        edge = astray.argmax()
        track = network.edges.track[edge]
        tracks, start = network.tracks, network.nodes[network.edges.ends[edge, 0]]
        reason = (
            _describe_gap(network, astray)
            or _describe_gap(network)
            or (f"{tracks.label(track)} is astray at {tracks.format_point(start)}.")
        )
        raise BadInput(
            f"the curves do not close. {reason} Make the ends meet, or remove what lies outside "
            "the domain."
        )
    return zones


def _count_loops(network: PlanarGraph, outermost: Array) -> Array:
    """Count the loops that each edge belongs to. A loop is made of whole strokes, end to end."""
    tracks, drawn = network.tracks, network.drawn
    firsts, lasts = _stroke_ranges(network)
    ends = np.column_stack([drawn.ends[firsts, 0], drawn.ends[lasts, 1]])
    looped = np.array([not tracks.strokes[k].cut for k in tracks.stroke[drawn.track[firsts]]])
    while True:
        degrees = np.bincount(ends[looped].ravel(), minlength=len(network.nodes))
        loose = looped & (degrees[ends] < 2).any(axis=1)
        if not loose.any():
            break
        looped &= ~loose
    walls = outermost.astype(int)
    walls[network.edge_of[np.repeat(looped, lasts - firsts + 1)]] = 1
    # A closed stroke that runs along the outline from inside is a hole too: a notch.
    closed = looped & (ends[:, 0] == ends[:, 1])
    rings = {
        frozenset(network.edge_of[first : last + 1].tolist())
        for first, last in zip(firsts[closed], lasts[closed], strict=True)
    }
    layers = np.bincount([edge for ring in rings for edge in ring], minlength=len(walls))
    return np.where(outermost, np.maximum(walls, layers), walls)
