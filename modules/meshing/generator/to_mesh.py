"""From the finished triangulation to a mesh: cuts opened, groups named, curved sides recorded."""

from collections import defaultdict

import numpy as np

from mefisto.interfaces.case.drawing import Region
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Bends, CellGroup, EdgeGroup, Mesh
from mefisto.modules.geometry.topology import components
from mefisto.modules.meshing.generator.chords import Chords, too_few_segments
from mefisto.modules.meshing.generator.delaunay import START, TWIN, WALL, ZONE
from mefisto.modules.meshing.generator.division import cut_edges
from mefisto.modules.meshing.generator.triangulation import Triangulation, following


def mesh_of(plane: Triangulation, regions: tuple[Region, ...]) -> tuple[Mesh, Array, Array]:
    """The mesh, its sides (count, 2) that lie on curves, and its vertices that must not move."""
    chords, tracks = plane.chords, plane.chords.network.tracks
    walls = plane.walls()
    meshed = plane.halves[walls, ZONE] >= 0
    cut = cut_edges(chords.network)[chords.edge] & meshed.all(axis=1)
    starts, originals = _parted(plane, cut)
    inside = plane.zone_of >= 0
    triangles = starts.reshape(-1, 3)[inside]
    used = np.zeros(len(originals), bool)
    used[triangles] = True
    numbers = np.cumsum(used, dtype=np.int32) - 1
    cells = np.full((len(triangles), 4), -1, np.int32)
    cells[:, :3] = numbers[triangles]

    # Both faces of each chord, with their ends in the chord's own order.
    faces = numbers[np.stack([starts[walls], starts[following(walls)]], axis=-1)]
    faces[:, 1] = faces[:, 1, ::-1]
    alike = meshed.all(axis=1) & (faces[:, 0] == faces[:, 1]).all(axis=1)
    if (shut := cut & alike).any():
        raise too_few_segments(chords, int(shut.argmax()), "be the whole cut, which could not open")
    meshed[alike, 1] = False
    chord, sides = np.nonzero(meshed)[0], faces[meshed]
    mesh = Mesh(
        vertices=tracks.world(plane.points[originals[used]]),
        cells=cells,
        cell_groups=_cell_groups(regions, plane.zone_of[inside]),
        edge_groups=_edge_groups(chords, chord, sides),
        bends=_bends(chords, chord, sides),
    )
    return mesh, sides, numbers[plane.vertex_of[used[plane.vertex_of]]]


def _parted(plane: Triangulation, cut: Array) -> tuple[Array, Array]:
    """Give each fan of triangles around a vertex of a cut a vertex of its own.

    Gives the new start of each half-side, and the vertex that each new one is a copy of.
    """
    halves, starts = plane.halves, plane.halves[:, START].copy()
    if not cut.any():
        return starts, np.arange(plane.count)
    on_cut = np.zeros(plane.count, bool)
    on_cut[plane.vertex_of[plane.chords.ends[cut]]] = True
    corners = np.flatnonzero(on_cut[starts] & (halves[:, ZONE] >= 0))
    walls, twins = halves[corners, WALL], halves[corners, TWIN]
    joined = ~np.isin(walls // 2, np.flatnonzero(cut)) & (halves[twins, ZONE] >= 0)
    beyond = np.searchsorted(corners, following(twins[joined]))
    fans = components(len(corners), np.flatnonzero(joined), beyond)
    leaders, fans = np.unique(fans, return_inverse=True)
    originals = np.append(np.arange(plane.count), starts[corners[leaders]])
    starts[corners] = plane.count + fans
    return starts, originals


def _cell_groups(regions: tuple[Region, ...], zones: Array) -> tuple[CellGroup, ...]:
    names = np.array([region.name for region in regions])
    return tuple(
        CellGroup(name, None, np.flatnonzero((names == name)[zones]))
        for name in dict.fromkeys(region.name for region in regions)
        if name
    )


def _edge_groups(chords: Chords, chord: Array, sides: Array) -> tuple[EdgeGroup, ...]:
    network = chords.network
    named = defaultdict(list)
    for track, edge in zip(network.drawn.track, network.edge_of, strict=True):
        for name in network.tracks.pieces[track].names:
            named[name].append(edge)
    order = np.lexsort((chords.spans[chord, 0], chords.edge[chord]))
    edges, sides = chords.edge[chord[order]], sides[order]
    groups = (EdgeGroup(name, None, sides[np.isin(edges, own)]) for name, own in named.items())
    return tuple(group for group in groups if len(group.sides))


def _bends(chords: Chords, chord: Array, sides: Array) -> Bends:
    tracks = chords.network.tracks
    curved = ~tracks.straight[chords.track[chord]]
    chord, track = chord[curved], chords.track[chord[curved]]
    used, which = np.unique(track, return_inverse=True)
    curves = [curve for each in used if (curve := tracks.pieces[each].curve)]
    numbers = {curve: number for number, curve in enumerate(dict.fromkeys(curves))}
    return Bends(
        sides=sides[curved],
        carriers=np.array([numbers[curve] for curve in curves], int)[which],
        spans=np.column_stack([tracks.parameters(track, u) for u in chords.spans[chord].T]),
        curves=tuple(numbers),
    )
