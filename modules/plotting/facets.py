"""Cells cut into flat triangles, small enough that curves and fields look smooth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CORNERS, Shape
from mefisto.modules.elements.dof_layout import anatomy_of
from mefisto.modules.elements.reference import lattice, on_side
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.postprocessing.lattices import Patch, on_lattices
from mefisto.modules.geometry.topology import on_boundary

ACROSS = 130  # facets across the picture, where the cells are larger than that
ENOUGH = 100_000  # facets; the cells are cut more coarsely to stay under it, where they can be
MOST = 600_000  # beyond it, cells are smaller than pixels and their vertices will do


@dataclass(frozen=True)
class Facets:
    """Cells share no node, so a jump between two cells stays a jump."""

    xy: Array  # (nodes, 2)
    triangles: Array  # (facets, 3) nodes
    values: tuple[Array, ...]  # (nodes,) for each expression
    sides: Array  # (count, 2) nodes: the pieces of the cells' sides
    outline: Array  # (count, 2) those on the boundary
    borders: Array  # (count, 2) those between two materials
    cells: int


def facets_of(
    fields: Fields, texts: Sequence[str], window: Sequence[float] | None = None
) -> Facets:
    low, high = boxes = _boxes(fields)
    view = np.reshape(window, (2, 2)) if window else bounds(np.vstack([*boxes]))
    seen = np.flatnonzero(((high > view[0]) & (low < view[1])).all(axis=1))
    if not len(seen):
        raise BadInput("the window holds no cell.")
    sizes = np.maximum(*(high - low)[seen].T)
    degrees = _degrees(sizes / np.ptp(view, axis=0).max(), _own(fields))
    return _joined(fields, list(_patches(fields, texts, seen, degrees)))


def bounds(xy: Array) -> Array:
    """The lower left and the upper right corner."""
    return np.array([[each.min() for each in xy.T], [each.max() for each in xy.T]])


def rounding_of(fields: Fields, text: str) -> float:
    """How far rounding in the solution may move an expression: a smaller range is only noise."""
    values = fields.values * (1 + 1e-12 * np.cos(np.arange(len(fields.values)) ** 2))
    shaken, count = fields.of(replace(fields.state, values=values)), len(fields.space.mesh.cells)
    cells = np.arange(0, count, 1 + count // 200)
    try:
        one, other = (on_lattices(e, [fields.read(text)], 1, cells)[0] for e in (fields, shaken))
    except BadInput:  # such as the root of what is now just below zero
        return 0.0
    return float(np.median(abs(one.values[0] - other.values[0])))


def _boxes(fields: Fields) -> Array:
    """(2, cells, 2): the lower and the upper corner of each straight cell's box."""
    mesh = fields.space.mesh
    corners = mesh.cells.T.copy()
    np.copyto(corners[3], corners[0], where=corners[3] < 0)
    x, y = (np.ascontiguousarray(each).take(corners) for each in mesh.vertices.T)
    return np.array([[x.min(axis=0), y.min(axis=0)], [x.max(axis=0), y.max(axis=0)]]).swapaxes(1, 2)


def _own(fields: Fields) -> int:
    """The degree whose lattice holds the elements' nodes."""
    return max(1, *(anatomy_of(each.element).degree for each in fields.space.basis.elements))


def _degrees(sizes: Array, own: int) -> Array:
    """For cells of these sizes, as shares of the picture."""
    least = max(1, min(own, int((MOST / len(sizes)) ** 0.5)))
    doublings = np.ceil(np.log2(sizes * ACROSS / least)).clip(0, int(np.log2(64 / least)))
    while doublings.any() and least**2 * (4**doublings - 1).sum() > ENOUGH:
        doublings = np.maximum(doublings - 1, 0)
    return np.asarray(least * 2 ** doublings.astype(int))


def _patches(fields: Fields, texts: Sequence[str], cells: Array, degrees: Array) -> Iterator[Patch]:
    expressions = [fields.read(text) for text in texts]
    for degree in np.flatnonzero(np.bincount(degrees)):
        yield from on_lattices(fields, expressions, int(degree), cells[degrees == degree])


def _outer_sides(fields: Fields, patch: Patch) -> Array:
    """(cells, corners): which sides are on the boundary."""
    sides = fields.space.points.sides
    return np.asarray(on_boundary(sides)[sides.of_cells[patch.cells, : CORNERS[patch.shape]]])


def _border_sides(fields: Fields, patch: Patch) -> Array:
    """(cells, corners): which sides have another zone of materials beyond them."""
    zones, sides = fields.zones.of_cells, fields.space.points.sides
    own = sides.of_cells[patch.cells, : CORNERS[patch.shape]]
    if zones.min() == zones.max():
        return np.zeros(own.shape, bool)
    one, other = sides.halves.T
    return np.asarray(((other >= 0) & (zones[one // 4] != zones[other // 4]))[own])


def _joined(fields: Fields, patches: Sequence[Patch]) -> Facets:
    triangles, sides, outline, borders, total = [], [], [], [], 0
    for patch in patches:
        count, nodes, _ = patch.xy.shape
        firsts = np.arange(total, total + count * nodes, nodes, dtype=np.int32)[:, None, None]
        inner, around = cutting(patch.shape, patch.degree)
        triangles.append((firsts + inner).reshape(-1, 3))
        links = firsts[..., None] + around
        sides.append(links.reshape(-1, 2))
        outline.append(links[_outer_sides(fields, patch)].reshape(-1, 2))
        borders.append(links[_border_sides(fields, patch)].reshape(-1, 2))
        total += count * nodes
    by_expression = zip(*(patch.values for patch in patches), strict=True)
    return Facets(
        xy=np.concatenate([patch.xy.reshape(-1, 2) for patch in patches]),
        triangles=np.concatenate(triangles),
        values=tuple(np.concatenate([part.ravel() for part in each]) for each in by_expression),
        sides=np.concatenate(sides),
        outline=np.concatenate(outline),
        borders=np.concatenate(borders),
        cells=sum(len(patch.cells) for patch in patches),
    )


@cache
def cutting(shape: Shape, degree: int) -> tuple[Array, Array]:
    """A lattice's triangles (count, 3), and the links (sides, degree, 2) along its sides."""
    i, j = lattice(shape, degree).T
    node = np.full((degree + 2, degree + 2), -1, np.int32)
    node[i, j] = np.arange(len(i))
    here, right, above, both = node[i, j], node[i + 1, j], node[i, j + 1], node[i + 1, j + 1]
    triangles = np.vstack([np.c_[here, right, above], np.c_[right, both, above]])
    steps = on_side(shape, np.arange(CORNERS[shape])[:, None], np.arange(degree + 1)[None] / degree)
    rows = node[tuple(np.rint(degree * np.moveaxis(steps, -1, 0)).astype(int))]
    return triangles[(triangles >= 0).all(axis=1)], np.stack([rows[:, :-1], rows[:, 1:]], axis=-1)
