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
from mefisto.modules.geometry.search.box_tree import find_overlapping_boxes
from mefisto.modules.geometry.topology import half_edge_ends

POINT_TOLERANCE = (
    1e-6  # of the mesh's extent: how far outside a point typed with seven digits may fall
)
MAX_NEWTON_STEPS = 25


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
    """Find the pairs of a point and a cell whose box holds it, sorted by point and by cell."""
    low, high = bounding_boxes(cells, among, 1e-6)
    is_near = (high >= points.min(axis=0)[:, None]) & (low <= points.max(axis=0)[:, None])
    near = np.flatnonzero(is_near.all(axis=0))
    boxes = np.vstack([low[:, near], -high[:, near]])
    queries, rows = find_overlapping_boxes(np.vstack([points.T, -points.T]), boxes, limited=False)
    candidates = among[near[rows]]
    order = np.lexsort((candidates, queries))
    return queries[order], candidates[order]


def pull_back(mapping: Mapping, targets: Array, reach: float = 0.25) -> tuple[Array, Array]:
    """Solve F(ξ) = x for points (2, cells, points) by Newton's method, from the map's own points.

    Return ξ (cells, points, 2), and whether each has converged. Unless the map is affine, ξ stays
    within `reach` of the unit square.
    """
    targets = targets - mapping.corners[:, 0, :, None]
    is_affine = mapping.shape == "triangle" and mapping.bulges is None
    with np.errstate(all="ignore"):
        for _ in range(MAX_NEWTON_STEPS):
            step = mapping.to_reference(*(targets - mapping.derivative((0, 0))))
            moved = np.nan_to_num(mapping.reference + step, nan=-1)
            if is_affine:
                return moved, np.ones(moved.shape[:-1], bool)
            moved = moved.clip(-reach, 1 + reach)
            change = abs(moved - mapping.reference).max()
            mapping = dataclasses.replace(mapping, reference=moved)
            if change < 1e-13:
                break
    return mapping.reference, abs(step).max(axis=-1) < 1e-9


def invert_mapping(mapping: Mapping, points: Array) -> tuple[Array, Array]:
    """Pull one point (cells, 2) back into each cell. Return those, and whether each is inside."""
    size = np.ptp(mapping.corners, axis=1).max(axis=0)
    slack = 1e-9 + 4 * np.spacing(abs(mapping.corners).max(axis=(0, 1))) / size
    local, converged = (result[:, 0] for result in pull_back(mapping, points.T[..., None]))
    far_side = 1 - (local.sum(axis=1) if mapping.shape == "triangle" else local.max(axis=1))
    return local, converged & (np.minimum(local.min(axis=1), far_side) >= -slack)


def _locate_near_boundary(
    cells: MappedCells, points: Array, among: Array
) -> tuple[Array, Array, Array]:
    """Locate points that no cell holds but the true domain may, between a side and its curve.

    Return the cells and reference points of those that it does, and how far outside each point is.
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
