"""Cells cut into flat triangles, small enough that curves and fields look smooth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS, Shape
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.reference import lattice, points_on_side
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lattices import LatticePatch, evaluate_on_lattices
from mefisto.modules.geometry.topology import is_boundary_side

ACROSS = 130  # facets across the picture, where the cells are larger than that
TARGET_FACETS = (
    100_000  # facets; the cells are cut more coarsely to stay under it, where they can be
)
MAX_FACETS = 600_000  # beyond it, cells are smaller than pixels and their vertices will do
UNSEEN = 2e-4  # of the picture: a smaller facet is far below a pixel
MAX_SPIKE = 1.5  # times the range of the rest: what unseen facets may make of it
TRIMMED = 2e-3  # of the area


@dataclass(frozen=True)
class Facets:
    """Flat triangles with nodal values. Cells share no node, so a jump stays a jump."""

    xy: Array  # (nodes, 2)
    triangles: Array  # (facets, 3) nodes
    values: tuple[Array, ...]  # (nodes,) for each expression
    sides: Array  # (count, 2) nodes: the pieces of the cells' sides
    outline: Array  # (count, 2) those on the boundary
    borders: Array  # (count, 2) those between two materials
    cells: int


def build_facets(
    fields: Fields, texts: Sequence[str], window: Sequence[float] | None = None
) -> Facets:
    """Cut the cells in view into facets, and evaluate some expressions at their nodes."""
    low, high = boxes = _cell_boxes(fields)
    view = np.reshape(window, (2, 2)) if window else bounds(np.vstack([*boxes]))
    seen = np.flatnonzero(((high > view[0]) & (low < view[1])).all(axis=1))
    if not len(seen):
        raise BadInput("the window holds no cell.")
    sizes = np.maximum(*(high - low)[seen].T)
    degrees = _choose_lattice_degrees(sizes / np.ptp(view, axis=0).max(), _element_degree(fields))
    return _join_lattices(fields, list(_sample_lattices(fields, texts, seen, degrees)))


def bounds(xy: Array) -> Array:
    """Return the lower left and the upper right corner (2, 2) of some points."""
    return np.array(
        [[coordinates.min() for coordinates in xy.T], [coordinates.max() for coordinates in xy.T]]
    )


def trim_spikes(facets: Facets, values: Array, span: Array, box: Array) -> Array:
    """Return the range (2,) of the values, less any spikes in cells too small to be seen in `box`.

    A mesh that is graded at a singular point has them, and they would take all the colours. The
    range then leaves out a small share of the area at each end, and widens to hold smooth peaks.
    """
    x, y = facets.xy.T
    a, b, c = (x + 1j * y).take(facets.triangles.T)
    areas = abs(((b - a).conj() * (c - a)).imag)
    typical = areas @ areas / areas.sum()
    is_tiny = areas < min((UNSEEN * np.ptp(box, axis=0).max()) ** 2, typical / 16)
    if not is_tiny.any():
        return span
    visible = values[facets.triangles[~is_tiny]].clip(*span)
    if np.ptp(span) <= MAX_SPIKE * np.ptp(visible):
        return span
    weights = np.broadcast_to(areas[~is_tiny, None], visible.shape)
    ends = [TRIMMED, 1 - TRIMMED]
    trimmed = np.quantile(visible.ravel(), ends, weights=weights.ravel(), method="inverted_cdf")
    if np.ptp(trimmed) <= 1e-9 * np.ptp(span):
        return span
    return np.asarray((trimmed + 0.1 * np.ptp(trimmed) * np.array([-1, 1])).clip(*span))


def estimate_noise(fields: Fields, text: str) -> float:
    """Estimate how far rounding in the solution moves an expression: a smaller range is noise."""
    values = fields.values * (1 + 1e-12 * np.cos(np.arange(len(fields.values)) ** 2))
    shaken, count = (
        fields.with_state(replace(fields.state, values=values)),
        len(fields.space.mesh.cells),
    )
    cells = np.arange(0, count, 1 + count // 200)
    try:
        one, other = (
            evaluate_on_lattices(source, [fields.read(text)], 1, cells)[0]
            for source in (fields, shaken)
        )
    except BadInput:  # such as the root of what is now just below zero
        return 0.0
    return float(np.median(abs(one.values[0] - other.values[0])))


def _cell_boxes(fields: Fields) -> Array:
    """Return the lower and the upper corner of each straight cell's box: (2, cells, 2)."""
    mesh = fields.space.mesh
    corners = mesh.cells.T.copy()
    np.copyto(corners[3], corners[0], where=corners[3] < 0)
    x, y = (np.ascontiguousarray(coordinates).take(corners) for coordinates in mesh.vertices.T)
    return np.array([[x.min(axis=0), y.min(axis=0)], [x.max(axis=0), y.max(axis=0)]]).swapaxes(1, 2)


def _element_degree(fields: Fields) -> int:
    """Return the degree whose lattice holds the elements' nodes."""
    return max(
        1, *(dof_layout(functions.element).degree for functions in fields.space.basis.elements)
    )


def _choose_lattice_degrees(sizes: Array, element_degree: int) -> Array:
    """Choose the degree of each cell's lattice, from its size as a share of the picture."""
    least = max(1, min(element_degree, int((MAX_FACETS / len(sizes)) ** 0.5)))
    doublings = np.ceil(np.log2(sizes * ACROSS / least)).clip(0, int(np.log2(64 / least)))
    while doublings.any() and least**2 * (4**doublings - 1).sum() > TARGET_FACETS:
        doublings = np.maximum(doublings - 1, 0)
    return np.asarray(least * 2 ** doublings.astype(int))


def _sample_lattices(
    fields: Fields, texts: Sequence[str], cells: Array, degrees: Array
) -> Iterator[LatticePatch]:
    """Evaluate expressions on the cells' lattices, for one degree and shape at a time."""
    expressions = [fields.read(text) for text in texts]
    for degree in np.flatnonzero(np.bincount(degrees)):
        yield from evaluate_on_lattices(fields, expressions, int(degree), cells[degrees == degree])


def _mark_boundary_sides(fields: Fields, patch: LatticePatch) -> Array:
    """Mark the sides (cells, corners) that are on the boundary."""
    sides = fields.space.points.sides
    return np.asarray(is_boundary_side(sides)[sides.of_cells[patch.cells, : CORNERS[patch.shape]]])


def _mark_material_borders(fields: Fields, patch: LatticePatch) -> Array:
    """Mark the sides (cells, corners) that have another material region beyond them."""
    zones, sides = fields.zones.of_cells, fields.space.points.sides
    cell_sides = sides.of_cells[patch.cells, : CORNERS[patch.shape]]
    if zones.min() == zones.max():
        return np.zeros(cell_sides.shape, bool)
    one, other = sides.halves.T
    return np.asarray(((other >= 0) & (zones[one // 4] != zones[other // 4]))[cell_sides])


def _join_lattices(fields: Fields, patches: Sequence[LatticePatch]) -> Facets:
    """Triangulate the sampled lattices, and join them into one set of facets."""
    triangles, sides, outline, borders, total = [], [], [], [], 0
    for patch in patches:
        count, nodes, _ = patch.xy.shape
        firsts = np.arange(total, total + count * nodes, nodes, dtype=np.int32)[:, None, None]
        inner, around = triangulate_lattice(patch.shape, patch.degree)
        triangles.append((firsts + inner).reshape(-1, 3))
        links = firsts[..., None] + around
        sides.append(links.reshape(-1, 2))
        outline.append(links[_mark_boundary_sides(fields, patch)].reshape(-1, 2))
        borders.append(links[_mark_material_borders(fields, patch)].reshape(-1, 2))
        total += count * nodes
    by_expression = zip(*(patch.values for patch in patches), strict=True)
    return Facets(
        xy=np.concatenate([patch.xy.reshape(-1, 2) for patch in patches]),
        triangles=np.concatenate(triangles),
        values=tuple(np.concatenate([part.ravel() for part in parts]) for parts in by_expression),
        sides=np.concatenate(sides),
        outline=np.concatenate(outline),
        borders=np.concatenate(borders),
        cells=sum(len(patch.cells) for patch in patches),
    )


@cache
def triangulate_lattice(shape: Shape, degree: int) -> tuple[Array, Array]:
    """Cut a lattice into triangles (count, 3), and list its sides' links (sides, degree, 2)."""
    i, j = lattice(shape, degree).T
    node = np.full((degree + 2, degree + 2), -1, np.int32)
    node[i, j] = np.arange(len(i))
    here, right, above, both = node[i, j], node[i + 1, j], node[i, j + 1], node[i + 1, j + 1]
    triangles = np.vstack([np.c_[here, right, above], np.c_[right, both, above]])
    steps = points_on_side(
        shape, np.arange(CORNERS[shape])[:, None], np.arange(degree + 1)[None] / degree
    )
    rows = node[tuple(np.rint(degree * np.moveaxis(steps, -1, 0)).astype(int))]
    return triangles[(triangles >= 0).all(axis=1)], np.stack([rows[:, :-1], rows[:, 1:]], axis=-1)
