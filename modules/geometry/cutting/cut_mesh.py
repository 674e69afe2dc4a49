"""Cutting a mesh along the borders of places, so that each place is whole cells or whole sides.

A border lies on the zero lines of smooth level functions, which are followed one at a time, the
straight ones first. Cells in which a line turns much are halved; vertices close to it are moved
onto it, as in Labelle and Shewchuk's isosurface stuffing; the sides that it still crosses are
split; and the new sides are bent along it. Where two lines meet, the second splits a side of the
first, which makes the corner a vertex.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, format_point
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.cell_maps import find_distorted_cells
from mefisto.modules.geometry.cutting.borders import (
    MAX_CHORD_TURN,
    MAX_SAGITTA,
    MAX_TURN,
    Border,
    list_sides,
)
from mefisto.modules.geometry.cutting.crossings import find_roots, find_turning_points, side_paths
from mefisto.modules.geometry.cutting.cusps import find_cusps
from mefisto.modules.geometry.cutting.slicing import Cut, bend_sides, slice_cells
from mefisto.modules.geometry.cutting.snapping import Anchors, side_markers, snap_vertices
from mefisto.modules.geometry.level_sets import find_level_sets
from mefisto.modules.geometry.places import (
    has_named_groups,
    position_tolerance,
    select_cells,
    select_edges,
)
from mefisto.modules.geometry.refinement.bisection import find_cells_at_vertices
from mefisto.modules.geometry.refinement.grading import halve_with_parents
from mefisto.modules.geometry.topology import build_sides, is_boundary_side, next_corners, side_keys
from mefisto.modules.geometry.validity import as_complex, cell_centres, min_angles

MAX_HALVINGS = 24  # towards a small region
MAX_ATTEMPTS = 12  # at a cut, each on finer cells where the last one folded some
MAX_TRIALS = 5  # of sound cuts with slivers
MAX_SLIVERS = 30  # more are the cells of a thin layer, which no halving would mend
MIN_ANGLE = 6.0  # degrees: a cut cell with less is a sliver, unless its parent was nearly one
MAX_COARSE_CELLS = 50_000  # that one border may have halved at a time
MIN_FRACTION = 0.1  # of a side: a triangle is halved rather than cut nearer to its corner
MAX_CUSP_ANGLE = 0.04  # radians, by which the elements may see a border turned out of a cusp
MAX_CUSP_HALVINGS = 2
GRAZING = 0.1  # of a side's length: a line that comes this near may fold the cell between them


def follow_borders(mesh: Mesh, refinement: Refinement) -> Mesh:
    """Cut the mesh along the border of each of the model's places. If none crosses it, keep it."""
    places = [place for place in refinement.borders if has_named_groups(mesh, place)]
    levels = [level for place in places for level in find_level_sets(place.where or "")]
    pins = [*refinement.pins, *(focus.at for focus in refinement.foci)]
    anchors = Anchors(pins, list(dict.fromkeys(levels)), position_tolerance(mesh))
    strips = refinement.keep_quads or not refinement.joined
    cutter = Cutter(
        mesh,
        anchors,
        keep_boundary=not strips,
        keep_quads=refinement.keep_quads,
        max_turn=MAX_CHORD_TURN if refinement.chords else MAX_TURN,
    )
    cutter.cut([place for place in places if place.key == "in"])
    mesh = cutter.mesh
    for place in places:
        if place.key == "on":
            while (finer := _cut_edge_once(mesh, place, anchors, strips)) is not None:
                mesh = finer
    return mesh


@dataclass
class Cutter:
    """A mesh while it is being cut, with the first mesh's cell that each cell came from."""

    mesh: Mesh
    anchors: Anchors
    nested: bool = False  # whether every child must lie in its parent, so that nothing may move
    keep_boundary: bool = False  # whether only the border itself may split a side of the boundary
    keep_quads: bool = False  # whether an element has no twin for triangles
    max_turn: float = MAX_TURN
    parents: Array = field(init=False)

    def __post_init__(self) -> None:
        self.parents = np.arange(len(self.mesh.cells))

    def cut(self, places: Sequence[Place]) -> None:
        """Cut the cells of these places along the borders of their conditions."""
        pieces = [
            (place, level) for place in places for level in find_level_sets(place.where or "")
        ]
        for place, level in sorted(pieces, key=lambda piece: not piece[1].is_linear):
            border = Border(place.where or "", level, self.anchors.tolerance)
            triangles = np.count_nonzero(self.mesh.cells[:, 3] < 0) if self.keep_quads else 0
            self._follow_into_cusps(border, Place(place.cells))
            if self.keep_quads and np.count_nonzero(self.mesh.cells[:, 3] < 0) > triangles:
                raise BadInput(
                    f"the border of {excerpt(border.where)} cuts corners off quads, and the "
                    "element is for quads alone. Use triangles, with an element for them, or a "
                    "mesh whose lines run beside that border."
                )

    def _adopt(self, mesh: Mesh, parents: Array) -> None:
        """Take a finer mesh, and trace its cells' parents back to the first mesh."""
        self.mesh, self.parents = mesh, self.parents[parents]

    def _halve(self, border: Border, cells: Array) -> None:
        """Cut some cells in four. The edges at which parts are joined keep their vertices."""
        kept = border.find_distant_boundary(self.mesh) if self.keep_boundary else None
        self._adopt(*halve_with_parents(self.mesh, cells, kept))

    def _follow_into_cusps(self, border: Border, group: Place) -> None:
        """Cut along one line, on cells so small at its cusps that opening those costs no area."""
        for _ in range(MAX_CUSP_HALVINGS + 1):
            trial = replace(self)
            trial._follow(border, group)
            mesh, parents = trial.mesh, self.parents[trial.parents]
            if mesh is self.mesh or self.nested or not len(wide := trial._find_wide_cusps(border)):
                break
            self._halve(border, np.unique(trial.parents[wide]))
        self.mesh, self.parents = mesh, parents

    def _find_wide_cusps(self, border: Border) -> Array:
        """Return the cells with a cusp on the line, whose opening would move a border too far."""
        cusps = find_cusps(self.mesh)
        is_wide = cusps.angles > MAX_CUSP_ANGLE
        cells, pairs = cusps.cells[is_wide], cusps.pairs[is_wide]
        if not len(cells):
            return np.asarray(cells)
        borders = [replace(border, level=level) for level in self.anchors.levels]
        gaps = np.min([other.measure_gaps(self.mesh, pairs) for other in borders], axis=0)
        is_reached = (border.vertex_signs(self.mesh)[pairs] == 0).any(axis=1)
        return np.asarray(cells[is_reached & (gaps <= border.tolerance)])

    def _follow(self, border: Border, group: Place) -> None:
        """Cut along one line, halving cells while that leaves folds or needless slivers."""
        for _ in range(0 if border.level.is_linear else MAX_HALVINGS):
            near = self._find_near(border, group)
            coarse = border.find_coarse_cells(self.mesh, near, self.max_turn)
            if not 0 < len(coarse) <= MAX_COARSE_CELLS:
                break
            self._halve(border, coarse)
        trials: list[tuple[float, Mesh, Array]] = []  # the sound cuts, with their least angles
        for attempt in range(MAX_ATTEMPTS):
            trial = replace(self)
            trial._cut_once(border, group, grazing=attempt > 0)
            if trial.mesh is self.mesh:
                return
            faulty, angle = trial._find_bad_cells(self.mesh)
            if angle > 0:
                trials.append((angle, trial.mesh, self.parents[trial.parents]))
            limit = MAX_SLIVERS if angle > 0 else MAX_COARSE_CELLS
            if not len(faulty) or len(trials) == MAX_TRIALS or len(faulty) > limit:
                break
            if attempt or angle > 0:
                self._halve(border, np.unique(trial.parents[faulty]))
        if trials:
            best = max(angle for angle, _, _ in trials)
            _, self.mesh, self.parents = next(cut for cut in trials if cut[0] >= 0.7 * best)
            return
        raise BadInput(
            f"the mesh cannot be cut along the border of {excerpt(border.where)} near "
            f"{format_point(cell_centres(trial.mesh, faulty[0]))}, where it is too intricate or "
            "too close to another line. Draw it as a [[curve]], and name the place with `in`."
        )

    def _find_bad_cells(self, before: Mesh) -> tuple[Array, float]:
        """Return the cells that the cut has folded and 0; or else its slivers and least angle."""
        mesh, count = self.mesh, len(before.vertices)
        moved = np.flatnonzero(as_complex(mesh.vertices)[:count] != as_complex(before.vertices))
        bent = np.setdiff1d(side_keys(*mesh.bends.sides.T), side_keys(*before.bends.sides.T))
        touched = find_cells_at_vertices(mesh, np.r_[moved, count : len(mesh.vertices), bent >> 32])
        divided = np.flatnonzero(np.bincount(self.parents)[self.parents] > 1)
        changed = np.union1d(touched, divided)
        distorted = find_distorted_cells(mesh, changed)
        already = find_distorted_cells(before, np.unique(self.parents[distorted]))
        kept = np.isin(self.parents[distorted], already) & ~np.isin(distorted, divided)
        if not kept.all():
            return distorted[~kept], 0.0
        angles = min_angles(mesh.vertices, mesh.cells[changed])
        earlier = min_angles(before.vertices, before.cells[self.parents[changed]])
        is_sliver = (angles < np.minimum(MIN_ANGLE, earlier / 3)) & (not self.nested)
        return changed[is_sliver], float(angles[is_sliver].min(initial=MIN_ANGLE))

    def _find_near(self, border: Border, group: Place) -> Array:
        """Return the cells of a group that the border may enter."""
        near = border.find_near_cells(self.mesh)
        return near[self._is_in(group, near)]

    def _is_in(self, group: Place, cells: Array) -> Array:
        """Tell which cells are in a group. A place that names none holds them all."""
        if not group.cells:
            return np.ones(len(cells), bool)
        return np.isin(cells, select_cells(self.mesh, group, may_be_empty=True))

    def _cut_once(self, border: Border, group: Place, grazing: bool) -> None:
        """Make one attempt at a cut: snap vertices, split the crossed sides, bend the new ones."""
        if not len(border.find_near_cells(self.mesh)):
            return
        self._split_sides_met_twice(border, group, grazing)
        crossed, pairs, fractions, is_strip = self._find_crossings(border, group)
        if len(crossed) and not self.nested:
            even = is_strip and bool(np.ptp(abs(fractions - 0.5)) < 1e-6)
            together = is_strip and (even or self.keep_quads)
            signs = border.vertex_signs(self.mesh)
            self.mesh = snap_vertices(self.mesh, pairs, fractions, self.anchors, signs, together)
            self._split_sides_met_twice(border, group, False)
            crossed, pairs, fractions, _ = self._find_crossings(border, group)
        if len(crossed):
            cut = Cut(border.level, crossed, border.vertex_signs(self.mesh))
            self._adopt(*slice_cells(self.mesh, pairs, fractions, cut))
        if not border.level.is_linear:
            pairs = list_sides(self.mesh, self._find_near(border, group))
            chords = pairs[self._may_bend(border, pairs)]
            chords = chords[border.is_active_between(*as_complex(self.mesh.vertices[chords]).T)]
            if len(chords):
                self.mesh = bend_sides(self.mesh, chords, border.level)

    def _may_bend(self, border: Border, pairs: Array) -> Array:
        """Tell which sides are chords of the line, and stand for nothing else."""
        ends = as_complex(self.mesh.vertices[pairs])
        gaps = border.measure_gaps(self.mesh, pairs)
        free = (gaps > border.tolerance) & (gaps < MAX_SAGITTA * abs(ends[:, 1] - ends[:, 0]))
        if free.any():
            free[free] = ~side_markers(self.mesh, pairs[free]).any(axis=1)
        for level in self.anchors.levels:
            other = Border(border.where, level, border.tolerance)
            free[free] = other.measure_gaps(self.mesh, pairs[free]) > border.tolerance
        return np.asarray(free)

    def _split_sides_met_twice(self, border: Border, group: Place, grazing: bool) -> None:
        """Split the sides that the line enters and leaves, or if asked grazes, in between."""
        mesh, level = self.mesh, border.level
        if level.is_linear and not len(mesh.bends.sides):
            return
        pairs = list_sides(mesh, self._find_near(border, group))
        paths = side_paths(mesh, pairs)
        rows, fractions = find_turning_points(level, paths, len(pairs))
        pairs = pairs[rows]
        ends = as_complex(mesh.vertices[pairs])
        steps = np.array([-0.2, 0, 0.2])
        around = paths(rows, (fractions[:, None] + steps).clip(0, 1))
        signs = level.signs(around[:, 1], border.tolerance)
        at_ends = level.signs(ends, border.tolerance)
        wanted = (signs != 0) & (at_ends != signs[:, None]).all(axis=1)
        if grazing:
            reach = GRAZING * abs(ends[:, 1] - ends[:, 0])
            is_close = (abs(level.distances(around[:, 1])) < reach) & at_ends.all(axis=1)
            wanted |= is_close & (abs(fractions - 0.5) < 0.499)
        if not wanted.any():
            return
        wanted[wanted] = border.is_active_between(around[wanted, 0], around[wanted, 2])
        wanted[wanted] = ~border.is_followed_by(mesh, pairs[wanted])
        if not self.nested:
            wanted[wanted] = ~self._may_bend(border, pairs[wanted])
        once = np.flatnonzero(wanted)[np.unique(rows[wanted], return_index=True)[1]]
        if len(once) and grazing and not self.nested:
            self.mesh = snap_vertices(mesh, pairs[once], fractions[once], self.anchors)
            unmoved = self.mesh.vertices[pairs[once]] == mesh.vertices[pairs[once]]
            once = once[unmoved.all(axis=(1, 2))]
        if len(once):
            self._adopt(*slice_cells(self.mesh, pairs[once], fractions[once]))

    def _find_crossings(self, border: Border, group: Place) -> tuple[Array, Array, Array, bool]:
        """Return the cells to cut, their sides that the line crosses, and the fractions there.

        The last result tells whether the line runs along a strip of quads. It is then cut from
        end to end, so that they stay quads.
        """
        mesh, near = self.mesh, border.find_near_cells(self.mesh)
        signs = np.append(border.vertex_signs(mesh), 0)
        corner_signs = signs[mesh.cells[near]]
        cells = near[(corner_signs > 0).any(axis=1) & (corner_signs < 0).any(axis=1)]
        corners = mesh.cells[cells]
        changing = signs[corners] * signs[next_corners(corners)] < 0
        halves = np.sort(np.stack([corners, next_corners(corners)], axis=-1)[changing], axis=1)
        pairs, numbers = np.unique(halves, axis=0, return_inverse=True)
        paths, rows = side_paths(mesh, pairs), np.arange(len(pairs))
        fractions = find_roots(border.level, paths, rows, np.zeros(len(rows)), np.ones(len(rows)))

        points = as_complex(mesh.vertices)[corners]
        points[changing] = paths(rows, fractions[:, None])[numbers, 0]
        on_line = changing | ((signs[corners] == 0) & (corners >= 0))
        first_two = np.argsort(~on_line, axis=1, kind="stable")[:, :2]
        wanted = border.is_active_between(*np.take_along_axis(points, first_two, axis=1).T)
        wanted = (wanted | (on_line.sum(axis=1) > 2)) & self._is_in(group, cells)
        opposite = (changing == np.roll(changing, 2, axis=1)).all(axis=1) & (corners[:, 3] >= 0)
        is_strip = bool(wanted.any() and opposite.all() and changing.any(axis=1).all())
        is_strip &= not (self.keep_boundary or self.nested)
        if is_strip:
            wanted[:] = True
        split = np.unique(numbers[wanted[np.nonzero(changing)[0]]])
        return cells[wanted], pairs[split], fractions[split], is_strip


def _cut_edge_once(mesh: Mesh, place: Place, anchors: Anchors, strips: bool) -> Mesh | None:
    """Take one step towards a vertex at each end of a place's stretches; None if all have one."""
    sides = build_sides(mesh)
    breaks = select_edges(mesh, sides, place, may_be_empty=True).breaks
    if not breaks:
        return None
    side, fraction = breaks[0]
    pairs, fractions = sides.ends[[side]], np.array([fraction])
    if strips:
        pairs, fractions = _cross_strip(mesh, side, fraction)
    snapped = snap_vertices(mesh, pairs, fractions, anchors, together=True)
    if snapped is not mesh:
        return snapped
    cells = sides.halves[side][sides.halves[side] >= 0] // 4
    kept = (
        None if strips else sides.ends[np.setdiff1d(np.flatnonzero(is_boundary_side(sides)), side)]
    )
    if (mesh.cells[cells, 3] < 0).all() and min(fraction, 1 - fraction) < MIN_FRACTION:
        return halve_with_parents(mesh, cells, kept)[0]
    sliced, parents = slice_cells(mesh, pairs, fractions)
    children = np.flatnonzero(np.isin(parents, cells))
    if len(find_distorted_cells(sliced, children)) and not len(find_distorted_cells(mesh, cells)):
        return halve_with_parents(mesh, cells, kept)[0]
    return sliced


def _cross_strip(mesh: Mesh, side: int, fraction: float) -> tuple[Array, Array]:
    """Carry a cut across quads from side to opposite side, and return those sides and fractions."""
    sides = build_sides(mesh)
    starts, pending = {side: int(sides.ends[side, 0])}, [side]
    while pending:
        side = pending.pop()
        for half in sides.halves[side]:
            cell, k = divmod(int(half), 4)
            if half < 0 or mesh.cells[cell, 3] < 0:
                continue
            opposite = int(sides.of_cells[cell, k - 2])
            if opposite not in starts:
                beside = k - 1 if mesh.cells[cell, k] == starts[side] else k - 2
                starts[opposite] = int(mesh.cells[cell, beside])
                pending.append(opposite)
    pairs = sides.ends[list(starts)]
    return pairs, np.where(pairs[:, 0] == list(starts.values()), fraction, 1 - fraction)
