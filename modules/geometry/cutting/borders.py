"""How one smooth piece of a place's border meets the cells and the sides of a mesh."""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.elements.reference import centre, lattice
from mefisto.modules.geometry.cell_maps import (
    find_curved_cells,
    map_cells,
    map_points,
    split_by_shape,
)
from mefisto.modules.geometry.curves import find_bends
from mefisto.modules.geometry.cutting.crossings import SAMPLES, divide_paths, find_roots, side_paths
from mefisto.modules.geometry.level_sets import LevelSet, changes_across, find_level_sets
from mefisto.modules.geometry.places import (
    UNCUT_ADVICE,
    format_place,
    position_tolerance,
    select_cells,
)
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.search.locate import invert_mapping
from mefisto.modules.geometry.stretches import FILE_SIDE_UNCERTAINTY
from mefisto.modules.geometry.topology import (
    build_sides,
    find_sides,
    is_boundary_side,
    next_corners,
)
from mefisto.modules.geometry.validity import as_complex, as_points

MAX_TURN = 0.15  # radians, of the border's normal from its mean over one cell
MAX_CHORD_TURN = 0.03  # likewise if sides stay straight: a chord of angle θ loses θ²/6 of the area
MAX_SAGITTA = 0.21  # of a chord's length: that of a quarter circle
FEW_CELLS = 500  # so few are all searched, as a border may hide between their vertices


def list_sides(mesh: Mesh, cells: Array) -> Array:
    """List the sides (count, 2) of some cells, each once, with its lower vertex first."""
    corners = mesh.cells[cells]
    pairs = np.stack([corners, next_corners(corners)], axis=-1)[corners >= 0]
    return np.unique(np.sort(pairs, axis=1), axis=0)


@dataclass(frozen=True)
class Border:
    """The zero line of a level set function, wherever the condition `where` changes across it."""

    where: str
    level: LevelSet
    tolerance: float  # a point that is this near the line is on it

    def vertex_signs(self, mesh: Mesh) -> Array:
        """Return the level's sign at each vertex, which is 0 on the line."""
        return self.level.signs(as_complex(mesh.vertices), self.tolerance)

    def find_near_cells(self, mesh: Mesh) -> Array:
        """Return the cells that the line may enter, cheaply."""
        everywhere = np.arange(len(mesh.cells))
        if len(everywhere) <= FEW_CELLS and not self.level.is_linear:
            return everywhere
        points = as_complex(mesh.vertices)
        distances = self.level.distances(points)
        above, below = (np.append(sign * distances > self.tolerance, False) for sign in (1, -1))
        near = np.logical_and(
            *(is_beyond[mesh.cells].view(np.int32)[:, 0] for is_beyond in (above, below))
        )
        doubtful = find_curved_cells(mesh, everywhere) if self.level.is_linear else everywhere
        corners = mesh.cells[doubtful]
        corners = np.where(corners < 0, corners[:, :1], corners).T
        first, gaps = points[corners[0]], abs(distances)
        sizes = np.maximum.reduce([abs(points[corner] - first) for corner in corners[1:]])
        near[doubtful] |= np.fmin.reduce(gaps[corners]) < 1.5 * sizes
        return np.flatnonzero(near)

    def is_active_at(self, points: Array) -> Array:
        """Tell whether the condition changes across the line, at points on it."""
        normals = np.exp(1j * np.angle(self.level.gradients(points)))
        return changes_across(self.where, points, self.tolerance * normals)

    def is_active_between(self, starts: Array, ends: Array) -> Array:
        """Tell whether the condition changes across any part of the line between two points."""

        def paths(rows: Array, fractions: Array) -> Array:
            return self.level.project(starts[rows, None] + fractions * (ends - starts)[rows, None])

        others = [level for level in find_level_sets(self.where) if level != self.level]
        pieces = divide_paths(others, paths, len(starts), self.tolerance)
        middles = paths(pieces.rows, pieces.spans.mean(axis=1, keepdims=True))[:, 0]
        return np.isin(np.arange(len(starts)), pieces.rows[self.is_active_at(middles)])

    def measure_gaps(self, mesh: Mesh, pairs: Array) -> Array:
        """Measure how far each side's inside is from the line; infinity unless its ends are on."""
        points = side_paths(mesh, pairs)(np.arange(len(pairs)), np.linspace(0, 1, 5))
        gaps = abs(self.level.distances(points))
        ends_on = (gaps[:, [0, -1]] <= self.tolerance).all(axis=1)
        return np.where(ends_on, gaps.max(axis=1), np.inf)

    def is_followed_by(self, mesh: Mesh, pairs: Array) -> Array:
        """Tell which sides stand for a curved line: curved sides on it, and boundary chords."""
        if self.level.is_linear:
            return np.zeros(len(pairs), bool)
        starts, ends = as_complex(mesh.vertices[pairs]).T
        lengths, gaps = abs(ends - starts), self.measure_gaps(mesh, pairs)
        middles = side_paths(mesh, pairs)(np.arange(len(pairs)), np.array([0.5]))[:, 0]
        straight = abs(middles - (starts + ends) / 2) <= self.tolerance
        sides = build_sides(mesh)
        shaped = is_boundary_side(sides)[find_sides(sides, pairs)] | (
            find_bends(mesh.bends, pairs) >= 0
        )
        return np.asarray(
            shaped & (gaps < np.where(straight, MAX_SAGITTA, FILE_SIDE_UNCERTAINTY) * lengths)
        )

    def find_distant_boundary(self, mesh: Mesh) -> Array:
        """List the sides (count, 2) of the boundary that the border does not come close to."""
        sides = build_sides(mesh)
        pairs = sides.ends[is_boundary_side(sides)]
        points = side_paths(mesh, pairs)(np.arange(len(pairs)), SAMPLES)
        is_close = abs(self.level.distances(points)) < 1.2 * abs(points[:, 1:2] - points[:, :1])
        is_close[is_close] = self.is_active_at(self.level.project(points[is_close]))
        return np.asarray(pairs[~is_close.any(axis=1)])

    def find_coarse_cells(self, mesh: Mesh, cells: Array, max_turn: float) -> Array:
        """Return those cells in which the line turns too much to be one side, or closes."""
        coarse = np.zeros(len(cells), bool)
        for shape, rows in split_by_shape(mesh, cells):
            seeds = 0.9 * lattice(shape, 4) / 4 + 0.1 * centre(shape) + [0.003, 0.002]
            points = as_complex(map_points(mesh, shape, cells[rows], seeds))
            normals = np.exp(1j * np.angle(self.level.gradients(points)))
            turns = abs(np.angle(normals * np.nansum(normals, axis=1, keepdims=True).conj()))
            turning = (turns > max_turn).any(axis=1)
            landed = self.level.project(points[turning]).ravel()
            owners = np.repeat(rows[turning], len(seeds))
            on_line = abs(self.level.distances(landed)) <= self.tolerance
            kept = on_line & self.is_active_at(landed)
            if not kept.any():
                continue
            start = np.tile(centre(shape), (int(kept.sum()), 1, 1))
            mapping = map_cells(mesh, shape, cells[owners[kept]], start)
            reference, inside = invert_mapping(mapping, as_points(landed[kept]))
            far = reference.sum(axis=1) if shape == "triangle" else reference.max(axis=1)
            inside &= np.minimum(reference.min(axis=1), 1 - far) > 1e-6
            coarse[owners[kept][inside]] = True
        if not coarse.any():
            return np.asarray(cells[coarse])
        pairs = list_sides(mesh, cells)
        pairs = pairs[self.is_followed_by(mesh, pairs)]
        # Beside a straight side that is truly on the line, a coarse cell holds another branch.
        is_inexact = self.measure_gaps(mesh, pairs) > self.tolerance
        pairs = pairs[is_inexact | (find_bends(mesh.bends, pairs) >= 0)]
        return np.setdiff1d(cells[coarse], find_cells_at_vertices(mesh, pairs.ravel()))


def require_followed(mesh: Mesh, place: Place) -> None:
    """Refuse a mesh from elsewhere whose cells the border of one of the model's places crosses.

    A curve that passes through vertices has been followed, though chords may only sample it.
    """
    where, tolerance = place.where or "", position_tolerance(mesh)
    for level in find_level_sets(where) if where and not place.part else ():
        border = Border(where, level, tolerance)
        signs = np.append(border.vertex_signs(mesh), 0)
        if not (level.is_linear or signs[:-1].all()):
            continue
        has_sign = [(signs == sign)[mesh.cells].view(np.int32)[:, 0] for sign in (1, -1)]
        cells = np.flatnonzero(np.logical_and(*has_sign))
        if len(cells) and place.cells:
            cells = np.intersect1d(cells, select_cells(mesh, Place(place.cells)))
        pairs = list_sides(mesh, cells)
        pairs = pairs[signs[pairs].prod(axis=1) < 0]
        if not len(pairs):
            continue
        paths, rows = side_paths(mesh, pairs), np.arange(len(pairs))
        fractions = find_roots(level, paths, rows, np.zeros(len(rows)), np.ones(len(rows)))
        crossings = paths(rows, fractions[:, None])[abs(fractions - 0.5) < 0.49, 0]
        if len(crossings := crossings[border.is_active_at(crossings)]):
            raise BadInput(
                f"the border of {format_place(place)} crosses the cells at "
                f"{format_point(as_points(crossings[0]))}. {UNCUT_ADVICE}"
            )
