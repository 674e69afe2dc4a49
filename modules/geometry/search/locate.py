"""Point location: the cells that hold a point, and its reference coordinates in them."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, format_point
from mefisto.interfaces.mesh import CORNERS
from mefisto.modules.elements import reference
from mefisto.modules.elements.mapping import Mapping
from mefisto.modules.geometry.curves import chord_offsets
from mefisto.modules.geometry.edges import find_nearest_sides
from mefisto.modules.geometry.mapped_cells import MappedCells
from mefisto.modules.geometry.topology import half_edge_ends

POINT_TOLERANCE = (
    1e-6  # of the mesh's extent: how far outside a point typed with seven digits may fall
)


@dataclass(frozen=True)
class PointHits:
    """Each point in each cell that holds it. One on a side or at a vertex is in several."""

    points: Array  # (hits,) indices of the points
    cells: Array  # (hits,)
    reference: Array  # (hits, 2)

    @property
    def shares(self) -> Array:
        """The weight (hits,) of each hit in its point's average: one over that point's hits."""
        return np.asarray(1 / np.bincount(self.points)[self.points])


def locate(
    cells: MappedCells, points: Array, within: Array | None = None, *, lenient: bool = False
) -> PointHits:
    """Find every cell that holds each point (count, 2), with the reference coordinates.

    A point outside the domain, or the cells `within`, raises BadInput; if `lenient`, it is left
    out.
    """
    among = np.arange(len(cells.mesh.cells)) if within is None else within
    queries, candidates = _find_candidates(cells, points, among)
    local, inside = np.empty((len(queries), 2)), np.zeros(len(queries), bool)
    for batch, rows, chosen in cells.split(candidates):
        start = np.tile(reference.centre(batch.shape), (len(rows), 1, 1))
        local[chosen], inside[chosen] = invert_mapping(
            cells.mapping(batch, rows, start), points[queries[chosen]]
        )
    hits = PointHits(queries[inside], candidates[inside], local[inside])
    lost = np.setdiff1d(np.arange(len(points)), hits.points)
    if not len(lost):
        return hits
    edge_cells, edge_reference, beyond = _locate_near_boundary(cells, points[lost], among)
    if beyond.any() and not lenient:
        first = np.flatnonzero(beyond)[0]
        raise BadInput(
            f"the point {format_point(points[lost[first]])} is outside the "
            f"{'domain' if within is None else 'cells that `in` names'}, by {beyond[first]:.3g}."
        )
    return PointHits(
        np.append(hits.points, lost[beyond == 0]),
        np.append(hits.cells, edge_cells),
        np.vstack([hits.reference, edge_reference]),
    )


def bounding_boxes(cells: MappedCells, among: Array, padding: float) -> tuple[Array, Array]:
    """Return the cells' lowest and highest corners (2, cells), padded by a share of their size."""
    mesh = cells.mesh
    corners = mesh.cells[among].T if len(among) < len(mesh.cells) else mesh.cells.T
    corners = np.vstack([corners[:3], np.where(corners[3] < 0, corners[0], corners[3])])
    low, high = np.empty((2, 2, len(among)))
    for axis in 0, 1:
        values = mesh.vertices[:, axis].copy().take(corners)
        low[axis], high[axis] = values.min(axis=0), values.max(axis=0)
    bulge = np.zeros(len(mesh.cells))
    for batch in cells.points.batches:
        bulge[batch.cells[batch.curved]] = 2 * abs(batch.bulges).max(axis=(1, 2), initial=0)
    margin = (
        bulge[among] + padding * (high - low).max(axis=0) + 8 * np.spacing(abs(high).max(initial=0))
    )
    return low - margin, high + margin


def _find_candidates(cells: MappedCells, points: Array, among: Array) -> tuple[Array, Array]:
    """Find the pairs of a point and a cell whose box holds it.

    Cells are binned by size, and each size has a grid on which a box meets four squares at most.
    So the cost stays linear on graded meshes too.
    """
    mesh = cells.mesh
    low, high = bounding_boxes(cells, among, 1e-6)
    near = ((high >= points.min(axis=0)[:, None]) & (low <= points.max(axis=0)[:, None])).all(
        axis=0
    )
    among, low, high = among[near], low[:, near], high[:, near]
    levels = np.ceil(np.log2((high - low).max(axis=0)))
    queries, boxes = [np.empty(0, int)], [np.empty(0, int)]
    for level in np.unique(levels):
        members = np.flatnonzero(levels == level)
        origin = low[:, members].min(axis=1, keepdims=True)
        keys = _grid_key(low[:, members] - origin, level)
        order = np.argsort(keys)
        point_keys = _grid_key(points.T - origin, level)
        for column in (
            point_keys,
            point_keys - (1 << 32),
        ):  # the squares below are the keys just before
            first, last = (np.searchsorted(keys, column + end, sorter=order) for end in (-1, 1))
            counts = last - first
            queries.append(np.repeat(np.arange(len(points)), counts))
            ranks = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
            boxes.append(members[order[ranks]])
    which, member = np.concatenate(queries), np.concatenate(boxes)
    boxed = ((low[:, member] <= points[which].T) & (high[:, member] >= points[which].T)).all(axis=0)
    pairs = np.unique(which[boxed] * len(mesh.cells) + among[member[boxed]])
    return pairs // len(mesh.cells), pairs % len(mesh.cells)


def _grid_key(offset: Array, level: float) -> Array:
    """Return the integer key of the square, of side 2^level, that holds each offset (2, count)."""
    column, row = np.floor(offset / 2.0**level).clip(-2, 2**30).astype(np.int64)
    return np.asarray((column << 32) + row)


def invert_mapping(mapping: Mapping, points: Array) -> tuple[Array, Array]:
    """Invert cell maps by Newton's method. Return reference points, and whether each is inside."""
    targets = points.T[..., None] - mapping.corners[:, 0, :, None]
    size = np.ptp(mapping.corners, axis=1).max(axis=0)
    slack = 1e-9 + 4 * np.spacing(abs(mapping.corners).max(axis=(0, 1))) / size
    linear = mapping.shape == "triangle" and mapping.bulges is None
    with np.errstate(all="ignore"):
        for _ in range(1 if linear else 25):
            step = mapping.to_reference(*(targets - mapping.derivative((0, 0))))
            moved = np.nan_to_num(mapping.reference + step, nan=-1).clip(-0.25, 1.25)
            change = abs(moved - mapping.reference).max()
            mapping = dataclasses.replace(mapping, reference=moved)
            if change < 1e-14:
                break
    local = mapping.reference[:, 0]
    far_side = 1 - (local.sum(axis=1) if mapping.shape == "triangle" else local.max(axis=1))
    converged = linear | (abs(step[:, 0]).max(axis=1) < 1e-9)
    return local, converged & (np.minimum(local.min(axis=1), far_side) >= -slack)


def _locate_near_boundary(
    cells: MappedCells, points: Array, among: Array
) -> tuple[Array, Array, Array]:
    """Locate points that no cell holds but the true domain may, between a side and its curve.

    Return the cells and reference points of those that it does, and how far outside each point is.

    Gives the cells and reference points of those that are, and how far outside each point is.
    """
    mesh, halves = cells.drawn, cells.points.sides.halves
    member = (halves >= 0) & np.isin(halves // 4, among)
    outline = halves[member & ~member[:, ::-1]]
    pairs = half_edge_ends(mesh, outline)
    nearest, fraction, distance = find_nearest_sides(mesh, pairs, points)
    outline, pairs = outline[nearest], pairs[nearest]
    # On the inner side of the true curve, a point is in the domain; beyond it, only by rounding.
    chord = mesh.vertices[pairs[:, 1]] - mesh.vertices[pairs[:, 0]]
    offset = chord_offsets(mesh, pairs, fraction[:, None])[:, 0]
    beyond = points - mesh.vertices[pairs[:, 0]] - fraction[:, None] * chord - offset
    inner = (chord[:, 0] * beyond[:, 1] > chord[:, 1] * beyond[:, 0]) & (fraction % 1 > 0)
    bulge = np.hypot(*chord_offsets(mesh, pairs, np.array([0.5]))[:, 0].T)
    uncertainty = (
        0.05 * bulge if len(mesh.bends.polynomials) else 0
    )  # of a file's sides, about the curve
    allowed = (
        np.minimum(POINT_TOLERANCE * mesh.extent, 0.05 * np.hypot(*chord.T))
        + uncertainty
        + inner * 1.5 * bulge
    )
    outside = distance > allowed + 8 * np.spacing(abs(points).max())
    points, outline, fraction = points[~outside], outline[~outside], fraction[~outside]
    local = np.empty((len(points), 2))
    for shape in CORNERS:
        chosen = (mesh.cells[outline // 4, 3] < 0) == (shape == "triangle")
        local[chosen] = reference.points_on_side(shape, outline[chosen] % 4, fraction[chosen])
    for batch, rows, chosen in cells.split(outline // 4):  # one step from the side to the point
        mapping = cells.mapping(batch, rows, local[chosen, None])
        local[chosen] += mapping.to_reference(*(points[chosen].T[..., None] - mapping.xy))[:, 0]
    return outline // 4, local, distance * outside
