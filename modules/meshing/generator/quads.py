"""An all-quad mesh from triangles: pair what pairs well, then cut each cell at its midpoints."""

import dataclasses

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import CORNERS, CellGroup, CurvedSides, EdgeGroup, Mesh
from mefisto.interfaces.points import Sides
from mefisto.modules.elements.reference import corner_weights
from mefisto.modules.geometry.curves import blend_side_offsets, evaluate_carriers, evaluate_sides
from mefisto.modules.geometry.topology import (
    build_sides,
    find_sides,
    is_boundary_side,
    next_corners,
)
from mefisto.modules.meshing.generator.arclength import cross, to_complex

_SKEW = np.radians(55)  # the most that a corner of a pair may be off the right angle
_PASSES = 12
_POOR = np.radians(15)
_TRIALS = 300


def convert_to_quads(mesh: Mesh, walls: Array, pins: Array) -> Mesh:
    """Convert a mesh of triangles to quadrilaterals: pair, subdivide, smooth and untangle.

    `walls` (count, 2) are the sides that lie on curves. They and the `pins` stay in place.
    """
    mesh, walls = _subdivide(_pair_triangles(mesh, walls), walls)
    free = np.ones(len(mesh.vertices), bool)
    free[walls] = free[pins] = False
    return _untangle(_smooth(mesh, free), free)


def find_nonconvex_quads(mesh: Mesh) -> Array:
    """Find the quads that are not convex, with straight sides or true ones. A cusp may stay."""
    angles = _true_angles(mesh, mesh.cells)
    folded = ((angles < -1e-3) | (angles > np.pi - 1e-3)).any(axis=1)
    return np.flatnonzero(folded | ~(_min_sines(to_complex(mesh.vertices), mesh.cells) > 0))


def _true_angles(mesh: Mesh, quads: Array) -> Array:
    """Compute the corner angles (quads, 4) between the true sides' tangents, from -π/2 to 3π/2."""
    onward = np.roll(quads, -1, axis=1)
    leaving = to_complex(mesh.vertices)[onward] - to_complex(mesh.vertices)[quads]
    arriving, bending = leaving.copy(), np.zeros(len(mesh.vertices), bool)
    bending[mesh.bends.sides] = True
    bent = bending[quads] & bending[onward]
    pairs = np.column_stack([quads[bent], onward[bent]])
    leaving[bent], arriving[bent] = to_complex(
        evaluate_sides(mesh, pairs, np.array([1e-6, 1 - 1e-6]), 1)
    ).T
    return np.asarray(np.pi / 2 - np.angle(leaving / np.roll(arriving, 1, axis=1) * -1j))


def _pair_triangles(mesh: Mesh, walls: Array) -> Mesh:
    """Merge neighbouring triangles into quads, the squarest first, but never across a wall."""
    sides = build_sides(mesh)
    inner = ~is_boundary_side(sides)
    inner[find_sides(sides, walls)] = False
    cells, corners = np.divmod(sides.halves[inner], 4)
    quads = mesh.cells[cells[:, :, None], (corners[:, :, None] + [1, 2]) % 3].reshape(-1, 4)
    skews = abs(_true_angles(mesh, quads) - np.pi / 2).max(axis=1)

    # A pair is made when it is the best that is left to both its triangles. Coarse steps of skew
    # and scattered ties let many pairs form at once.
    scatter = np.arange(len(skews)) * 2654435761 % 2**32 / 2**32
    merits = np.round(skews / 0.1) + scatter
    live, taken, chosen = np.flatnonzero(skews < _SKEW), np.zeros(len(mesh.cells), bool), []
    while len(live):
        options = np.bincount(cells[live].ravel(), minlength=len(taken))
        urgent = merits[live] - 4 * (options[cells[live]].min(axis=1) == 1)
        best = np.full(len(taken), np.inf)
        np.minimum.at(best, cells[live], urgent[:, None])
        chosen.append(live[(best[cells[live]] == urgent[:, None]).all(axis=1)])
        taken[cells[chosen[-1]]] = True
        live = live[~taken[cells[live]].any(axis=1)]
    pairs = np.concatenate([live, *chosen])
    merged, kept = mesh.cells.copy(), np.ones(len(mesh.cells), bool)
    merged[cells[pairs, 0]], kept[cells[pairs, 1]] = quads[pairs], False
    numbers = np.cumsum(kept) - 1
    groups = tuple(
        CellGroup(group.name, None, numbers[group.cells[kept[group.cells]]])
        for group in mesh.cell_groups
    )
    return dataclasses.replace(mesh, cells=merged[kept], cell_groups=groups)


def _halve_sides(mesh: Mesh, sides: Sides, pairs: Array) -> Array:
    """Split sides (count, 2) at their new midpoints, into (2 count, 2)."""
    middles = len(mesh.vertices) + find_sides(sides, pairs)
    return np.column_stack([pairs[:, 0], middles, middles, pairs[:, 1]]).reshape(-1, 2)


def _subdivide(mesh: Mesh, walls: Array) -> tuple[Mesh, Array]:
    """Cut each triangle into three quads and each quad into four. Return the halved walls too."""
    sides, bends, count = build_sides(mesh), mesh.bends, len(mesh.vertices)
    start, end = mesh.vertices[sides.ends.T]
    middles = start + (end - start) / 2
    s = bends.spans.mean(axis=1)
    middles[find_sides(sides, bends.sides)] = evaluate_carriers(bends, bends.carriers, s[:, None])[
        :, 0
    ]
    centers = np.empty((len(mesh.cells), 2))
    for shape, corners in CORNERS.items():
        cells = mesh.cells_of(shape)
        center = np.full((1, 2), 1 / 3 if shape == "triangle" else 1 / 2)
        centers[cells] = (
            corner_weights(shape, center)[0] @ mesh.vertices[mesh.cells[cells, :corners]]
        )
        curved = cells[np.isin(mesh.cells[cells], bends.sides).sum(axis=1) > 1]
        centers[curved] += blend_side_offsets(mesh, shape, curved, center)[:, 0]
    cell, corner = np.nonzero(mesh.cells >= 0)
    onward = np.where(next_corners(mesh.cells)[cell, corner] == mesh.cells[cell, 0], 0, corner + 1)
    quads = np.column_stack(
        [
            mesh.cells[cell, onward],
            count + sides.of_cells[cell, onward],
            count + len(middles) + cell,
            count + sides.of_cells[cell, corner],
        ]
    )
    quartered = Mesh(
        vertices=np.concatenate([mesh.vertices, middles, centers]),
        cells=quads,
        cell_groups=tuple(
            CellGroup(group.name, None, np.flatnonzero(np.isin(cell, group.cells)))
            for group in mesh.cell_groups
        ),
        edge_groups=tuple(
            EdgeGroup(group.name, None, _halve_sides(mesh, sides, group.sides))
            for group in mesh.edge_groups
        ),
        bends=CurvedSides(
            sides=_halve_sides(mesh, sides, bends.sides),
            carriers=np.repeat(bends.carriers, 2),
            spans=np.column_stack([bends.spans[:, 0], s, s, bends.spans[:, 1]]).reshape(-1, 2),
            curves=bends.curves,
        ),
    )
    return quartered, _halve_sides(mesh, sides, walls)


def _min_sines(points: Array, quads: Array) -> Array:
    """Compute the least sine of each quad's corners. It is convex where this is positive."""
    corners = points[quads.T]
    directions = np.roll(corners, -1, axis=0) - corners
    directions /= abs(directions)
    return np.asarray(cross(np.roll(directions, 1, axis=0), directions).min(axis=0))


def _smooth(mesh: Mesh, free: Array) -> Mesh:
    """Apply Laplacian smoothing to the free vertices, except where a quad would suffer."""
    points, quads = to_complex(mesh.vertices), mesh.cells
    starts, ends = quads.ravel(), np.roll(quads, -1, axis=1).ravel()
    degrees = np.bincount(starts)
    sines = _min_sines(points, quads)
    for _ in range(_PASSES):
        pulls = points[ends] - points[starts]
        shifts = np.bincount(starts, pulls.real) + 1j * np.bincount(starts, pulls.imag)
        moved = np.where(free, points + 0.7 * shifts / degrees, points)
        bounds, changed = np.minimum(sines, 0.75), np.arange(len(quads))
        while len(changed):
            sines[changed] = _min_sines(moved, quads[changed])
            held = np.zeros(len(points), bool)
            held[quads[changed[sines[changed] < bounds[changed]]]] = True
            held &= moved != points
            moved[held] = points[held]
            changed = np.flatnonzero(held[quads].any(axis=1))
        points = moved
    return dataclasses.replace(mesh, vertices=np.column_stack([points.real, points.imag]))


def _untangle(mesh: Mesh, free: Array) -> Mesh:
    """Search for better places for the vertices of the few quads that true sides leave poor.

    One corner of each such quad moves at a time, by steps as long as its sides or much shorter.
    """
    poor = _angle_margins(mesh, mesh.cells, free) < _POOR
    loose = np.zeros(len(free), bool)
    loose[mesh.cells[poor]] = True
    loose &= free
    quads = mesh.cells[loose[mesh.cells].any(axis=1)]
    points, random = to_complex(mesh.vertices), np.random.default_rng(0)  # `points` is a view
    used, local = np.unique(quads, return_inverse=True)
    margins = _angle_margins(mesh, quads, free)
    for trial in range(_TRIALS):
        # A cusp stays poor whatever is done, so the aim is lowered as the trials go on.
        if not len(quads) or margins.min() > _POOR * 0.9**trial:
            break
        ranks, rivals = np.where(loose[used], random.random(len(used)), -1), np.zeros(len(used))
        np.maximum.at(rivals, local, ranks[local].max(axis=1)[:, None])
        cell, corner = np.nonzero((ranks == rivals)[local])
        movers, order = quads[cell, corner], random.permutation(len(cell))
        directions = (
            points[quads[cell, (corner + random.integers(1, 4, len(cell))) % 4]] - points[movers]
        )
        steps = (
            directions * random.normal(size=len(cell)) * 10 ** random.uniform(-2, -0.3, len(cell))
        )
        earlier = points[movers]
        points[movers[order]] = (earlier + steps)[order]
        trials = _angle_margins(mesh, quads, free)
        before, after = np.full((2, len(used)), np.inf)
        np.minimum.at(before, local[cell, corner], margins[cell])
        np.minimum.at(after, local[cell, corner], trials[cell])
        kept = (after > before)[local[cell, corner]]
        points[movers[~kept]] = earlier[~kept]
        margins[cell[kept]] = trials[cell[kept]]
    return mesh


def _angle_margins(mesh: Mesh, quads: Array, free: Array) -> Array:
    """Measure how far each quad's movable angles, straight and true, are from 0 and π."""
    corners = to_complex(mesh.vertices)[quads]
    directions = np.roll(corners, -1, axis=1) - corners
    straight = np.angle(directions / np.roll(directions, 1, axis=1) * -1j)
    skews = np.maximum(abs(straight), abs(_true_angles(mesh, quads) - np.pi / 2))
    movable = free[quads] | np.roll(free[quads], 1, axis=1) | np.roll(free[quads], -1, axis=1)
    return np.asarray(np.pi / 2 - (skews * movable).max(axis=1))
