"""Splitting sides at any fraction, filling the cells beside them, and bending new sides."""

import cmath
import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_carriers, evaluate_sides
from mefisto.modules.geometry.cutting.crossings import arc_points
from mefisto.modules.geometry.level_sets import LevelSet
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices, inherit_groups
from mefisto.modules.geometry.refinement.split_sides import SplitSides
from mefisto.modules.geometry.topology import next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex, as_points

BORDER_DEGREE = 8  # of the polynomial for a side on a border: within 10⁻¹² of an arc of 30°
MIN_SINE = 0.25  # of a quad's corners; a flatter one becomes two triangles
MIN_TAPER = 0.1  # of a quad's side against the opposite one; likewise

Polygon = Sequence[int]


@dataclasses.dataclass(frozen=True)
class Cut:
    """The zero line of a level, through some cells."""

    level: LevelSet
    cells: Array
    signs: Array  # (vertices,) of the level; 0 on the line


def slice_cells(
    mesh: Mesh, pairs: Array, fractions: Array, cut: Cut | None = None
) -> tuple[Mesh, Array]:
    """Put a vertex at a fraction of each side (sides, 2), and return the mesh and the parents.

    No child of a cell that `cut` crosses has vertices on both sides of it.
    Vertices and cells keep their numbers: one child takes its parent's, the others come last.
    """
    order = np.argsort(side_keys(*pairs.T))
    fractions = np.where(pairs[:, 0] < pairs[:, 1], fractions, 1 - fractions)[order]
    chains = SplitSides(np.sort(pairs[order], axis=1), len(mesh.vertices), 2, fractions)
    vertices = np.vstack(
        [mesh.vertices, evaluate_sides(mesh, chains.ends, fractions[:, None])[:, 0]]
    )
    points, crossed = as_complex(vertices), cut.cells if cut else np.empty(0, int)
    near = np.union1d(find_cells_at_vertices(mesh, chains.ends[:, 0]), crossed)
    corners = mesh.cells[near]
    split = chains.find(corners, next_corners(corners)) if len(pairs) else np.full_like(corners, -1)
    is_crossed = np.isin(near, crossed)
    rings = np.stack([corners, np.where(split < 0, -1, chains.first + split)], axis=-1)
    normals = cut.level.gradients(points[rings]) if cut else np.zeros(rings.shape)
    normals = np.where(np.isfinite(normals), normals, 0)
    cells, added, parents = mesh.cells.copy(), [], []
    for row in np.flatnonzero(is_crossed | (split >= 0).any(axis=1)):
        ring = rings[row][rings[row] >= 0].tolist()
        signs, tangents = {vertex: int(vertex < chains.first) for vertex in ring}, {}
        if cut and is_crossed[row]:
            signs = {vertex: old and int(cut.signs[vertex]) for vertex, old in signs.items()}
            along = zip(ring, (1j * normals[row][rings[row] >= 0]).tolist(), strict=True)
            tangents = {vertex: tangent for vertex, tangent in along if not signs[vertex]}
        places = dict(zip(ring, points[ring].tolist(), strict=True))
        filling = _Filling(places, signs, tangents, corners[row][corners[row] >= 0].tolist())
        children = [[*child, -1][:4] for child in filling.fill(ring)]
        cells[near[row]] = children[0]
        added += children[1:]
        parents += [near[row]] * (len(children) - 1)
    parent = np.array(parents, int)
    sliced = dataclasses.replace(
        mesh,
        vertices=vertices,
        cells=np.vstack([cells, np.array(added, np.int32).reshape(-1, 4)]),
        cell_groups=inherit_groups(mesh, parent),
        edge_groups=chains.split_groups(mesh.edge_groups) if len(pairs) else mesh.edge_groups,
        bends=chains.split_bends(mesh.bends) if len(pairs) else mesh.bends,
    )
    return sliced, np.r_[np.arange(len(cells)), parent]


@dataclasses.dataclass(frozen=True)
class _Filling:
    """The best cells that fill one parent, whose outline has gained vertices."""

    points: Mapping[int, complex]
    signs: Mapping[int, int]  # 0 on the cut
    tangents: Mapping[int, complex]  # of the cut, at the vertices on it
    corners: Polygon

    def fill(self, ring: Polygon) -> list[Polygon]:
        """Divide the ring along the cut, if one crosses it, and fill both halves."""
        on_cut = [k for k, vertex in enumerate(ring) if not self.signs[vertex]]
        if len(on_cut) == 2 and 1 < on_cut[1] - on_cut[0] < len(ring) - 1:
            return self._divide(ring, *on_cut)[1]
        return self._fill_best(ring)[1]

    def _divide(self, ring: Polygon, first: int, second: int) -> tuple[float, list[Polygon]]:
        """Split a ring along a diagonal, fill both halves, and return the quality and the cells."""
        one = self._fill_best(ring[first : second + 1])
        other = self._fill_best([*ring[second:], *ring[: first + 1]])
        return min(one[0], other[0]), one[1] + other[1]

    def _fill_best(self, ring: Polygon) -> tuple[float, list[Polygon]]:
        """Try every diagonal, and return the greatest least sine of an angle with its cells."""
        if len(ring) <= len(self.corners):
            quality = self._measure_quality(ring)
            if len(ring) == 3 or (
                quality > min(MIN_SINE, self._measure_quality(self.corners, False) / 2)
                and self._measure_taper(ring) > MIN_TAPER * self._measure_taper(self.corners)
            ):
                return quality, [ring]
        fillings = [
            self._divide(ring, first, second)
            for first, second in itertools.combinations(range(len(ring)), 2)
            if 1 < second - first < len(ring) - 1 and not self._is_side(ring[first], ring[second])
        ]
        return max(fillings, key=lambda filling: filling[0], default=(-math.inf, [ring]))

    def _is_side(self, start: int, end: int) -> bool:
        """Tell whether two vertices are the ends of one of the parent's sides."""
        if start not in self.corners or end not in self.corners:
            return False
        return abs(self.corners.index(start) - self.corners.index(end)) != 2 or (
            len(self.corners) == 3
        )

    def _measure_quality(self, cell: Polygon, by_signs: bool = True) -> float:
        """Return the least sine of a cell's angles, or less than −1 if the cut crosses it."""
        if by_signs and {-1, 1} <= {self.signs[vertex] for vertex in cell}:
            return -2.0
        sines = []
        for k in range(len(cell)):
            back, ahead = (
                self._leaving_direction(cell[k - 1], other) for other in (cell[k - 2], cell[k])
            )
            sines.append(math.sin(cmath.phase(back * ahead.conjugate())))
        return min(sines)

    def _measure_taper(self, quad: Polygon) -> float:
        """Return the least ratio of a quad's side to the opposite one."""
        lengths = [abs(self.points[quad[k]] - self.points[quad[k - 1]]) for k in range(4)]
        return min(lengths[k] / lengths[k - 2] for k in range(4))

    def _leaving_direction(self, start: int, end: int) -> complex:
        """Return the direction in which a side leaves its start, once it is bent along the cut."""
        chord = self.points[end] - self.points[start]
        if start not in self.tangents or end not in self.tangents:
            return chord
        tangent = self.tangents[start]
        return tangent * (chord * tangent.conjugate()).real or chord


def bend_sides(mesh: Mesh, pairs: Array, level: LevelSet) -> Mesh:
    """Make straight sides (sides, 2), whose ends lie on a level's zero line, follow that line."""
    starts, ends = as_complex(mesh.vertices[pairs]).T
    middles = level.project((starts + ends) / 2)
    turns = 2 * np.angle((ends - middles) / (middles - starts))
    arcs = arc_points(starts, ends, turns, list_side_nodes(mesh))
    return reshape_sides(mesh, pairs, level.project(arcs))


def list_side_nodes(mesh: Mesh) -> Array:
    """List the fractions of a side at which `reshape_sides` takes its points."""
    return np.linspace(0, 1, max(BORDER_DEGREE + 1, mesh.bends.polynomials.shape[1]))


def reshape_sides(mesh: Mesh, pairs: Array, nodes: Array) -> Mesh:
    """Make sides (sides, 2) the polynomials through complex points (sides, nodes)."""
    bends, steps = mesh.bends, list_side_nodes(mesh)
    kept = ~np.isin(side_keys(*bends.sides.T), side_keys(*pairs.T))
    first, count = len(bends.curves), len(bends.polynomials)
    earlier = evaluate_carriers(bends, first + np.arange(count), np.tile(steps, (count, 1)))
    bent = dataclasses.replace(
        bends,
        sides=np.vstack([bends.sides[kept], pairs]),
        carriers=np.r_[bends.carriers[kept], first + count + np.arange(len(pairs))],
        spans=np.vstack([bends.spans[kept], np.tile([0.0, 1.0], (len(pairs), 1))]),
        polynomials=np.concatenate([earlier, as_points(nodes)]),
    )
    return dataclasses.replace(mesh, bends=bent)
