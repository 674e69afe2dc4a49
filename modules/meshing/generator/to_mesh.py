"""From the finished triangulation to a mesh: cuts opened, groups named, curved sides recorded."""

from collections import defaultdict

import numpy as np

from mefisto.interfaces.case.drawing import Region
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CellGroup, CurvedSides, EdgeGroup, Mesh
from mefisto.modules.geometry.topology import connected_components
from mefisto.modules.meshing.generator.chords import Chords, too_few_segments_error
from mefisto.modules.meshing.generator.delaunay import START, TWIN, WALL, ZONE
from mefisto.modules.meshing.generator.division import flag_cut_edges
from mefisto.modules.meshing.generator.triangulation import Triangulation, next_half_edges


def convert_to_mesh(
    triangulation: Triangulation, regions: tuple[Region, ...]
) -> tuple[Mesh, Array, Array]:
    """Convert a triangulation to a mesh in the user's coordinates.

    Returns the mesh, its sides (count, 2) that lie on curves, and its vertices that must not move.
    """
    chords, tracks = triangulation.chords, triangulation.chords.network.tracks
    walls = triangulation.walls()
    meshed = triangulation.half_edges[walls, ZONE] >= 0
    cut = flag_cut_edges(chords.network)[chords.edge] & meshed.all(axis=1)
    starts, originals = _duplicate_cut_vertices(triangulation, cut)
    inside = triangulation.triangle_zones >= 0
    triangles = starts.reshape(-1, 3)[inside]
    used = np.zeros(len(originals), bool)
    used[triangles] = True
    numbers = np.cumsum(used, dtype=np.int32) - 1
    cells = np.full((len(triangles), 4), -1, np.int32)
    cells[:, :3] = numbers[triangles]

    # Both faces of each chord, with their ends in the chord's own order.
    faces = numbers[np.stack([starts[walls], starts[next_half_edges(walls)]], axis=-1)]
    faces[:, 1] = faces[:, 1, ::-1]
    alike = meshed.all(axis=1) & (faces[:, 0] == faces[:, 1]).all(axis=1)
    if (shut := cut & alike).any():
        raise too_few_segments_error(
            chords, int(shut.argmax()), "be the whole cut, which could not open"
        )
    meshed[alike, 1] = False
    chord, sides = np.nonzero(meshed)[0], faces[meshed]
    mesh = Mesh(
        vertices=tracks.to_world(triangulation.points[originals[used]]),
        cells=cells,
        cell_groups=_build_cell_groups(regions, triangulation.triangle_zones[inside]),
        edge_groups=_build_edge_groups(chords, chord, sides),
        bends=_build_bends(chords, chord, sides),
    )
    return mesh, sides, numbers[triangulation.vertex_of[used[triangulation.vertex_of]]]


def _duplicate_cut_vertices(triangulation: Triangulation, cut: Array) -> tuple[Array, Array]:
    """Give each fan of triangles around a vertex of a cut a vertex of its own.

    Returns the new start of each half-edge, and the vertex that each new one is a copy of.
    """
    half_edges, starts = triangulation.half_edges, triangulation.half_edges[:, START].copy()
    if not cut.any():
        return starts, np.arange(triangulation.count)
    on_cut = np.zeros(triangulation.count, bool)
    on_cut[triangulation.vertex_of[triangulation.chords.ends[cut]]] = True
    corners = np.flatnonzero(on_cut[starts] & (half_edges[:, ZONE] >= 0))
    walls, twins = half_edges[corners, WALL], half_edges[corners, TWIN]
    joined = ~np.isin(walls // 2, np.flatnonzero(cut)) & (half_edges[twins, ZONE] >= 0)
    beyond = np.searchsorted(corners, next_half_edges(twins[joined]))
    fans = connected_components(len(corners), np.flatnonzero(joined), beyond)
    leaders, fans = np.unique(fans, return_inverse=True)
    originals = np.append(np.arange(triangulation.count), starts[corners[leaders]])
    starts[corners] = triangulation.count + fans
    return starts, originals


def _build_cell_groups(regions: tuple[Region, ...], zones: Array) -> tuple[CellGroup, ...]:
    """Group the cells by the name of their region."""
    names = np.array([region.name for region in regions])
    return tuple(
        CellGroup(name, None, np.flatnonzero((names == name)[zones]))
        for name in dict.fromkeys(region.name for region in regions)
        if name
    )


def _build_edge_groups(chords: Chords, chord: Array, sides: Array) -> tuple[EdgeGroup, ...]:
    """Group the sides by the names of their curves, in order along each edge."""
    network = chords.network
    named = defaultdict(list)
    for track, edge in zip(network.drawn.track, network.edge_of, strict=True):
        for name in network.tracks.pieces[track].names:
            named[name].append(edge)
    order = np.lexsort((chords.spans[chord, 0], chords.edge[chord]))
    edges, sides = chords.edge[chord[order]], sides[order]
    groups = (
        EdgeGroup(name, None, sides[np.isin(edges, named_edges)])
        for name, named_edges in named.items()
    )
    return tuple(group for group in groups if len(group.sides))


def _build_bends(chords: Chords, chord: Array, sides: Array) -> CurvedSides:
    """Record the true curve and the span of its parameter for each curved side."""
    tracks = chords.network.tracks
    curved = ~tracks.straight[chords.track[chord]]
    chord, track = chord[curved], chords.track[chord[curved]]
    used, which = np.unique(track, return_inverse=True)
    curves = [curve for used_track in used if (curve := tracks.pieces[used_track].curve)]
    numbers = {curve: number for number, curve in enumerate(dict.fromkeys(curves))}
    return CurvedSides(
        sides=sides[curved],
        carriers=np.array([numbers[curve] for curve in curves], int)[which],
        spans=np.column_stack([tracks.parameters(track, u) for u in chords.spans[chord].T]),
        curves=tuple(numbers),
    )
