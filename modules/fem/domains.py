"""Domains of integration: a place as cells, sides or points, and quadrature over it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from mefisto.interfaces.case.part_metadata import OWN_CELLS
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import CellBatch
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.polynomials import Orders, tabulate_lagrange
from mefisto.modules.elements.reference import points_on_side
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.space import Space
from mefisto.modules.geometry.cell_maps import MAP_DEGREE
from mefisto.modules.geometry.mapped_cells import CELLS_PER_CHUNK
from mefisto.modules.geometry.places import (
    SelectedEdges,
    empty_place_error,
    select_cells,
    select_edges,
)
from mefisto.modules.geometry.search.locate import POINT_TOLERANCE, PointHits, locate
from mefisto.modules.geometry.topology import half_edge_ends
from mefisto.modules.geometry.validity import as_complex

Degrees = Mapping[str, tuple[int, int]]


@dataclass(frozen=True)
class IntegrationDomain:
    """A domain of integration, as a list of sites: whole cells, a side of each, or a point in each.

    A cell comes once for each of its sides or points.
    """

    cells: Array
    shares: Array | None = None  # an inner edge counts half from each side, and so on
    sides: Array | None = None
    reference: Array | None = None  # (cells, 2)
    spans: Array | None = None  # (cells, 2) if only parts of sides count: their fractions
    pieces: Array | None = None  # (cells,) if only parts of cells do: a row of `windows`, or -1
    windows: Array | None = None  # (count, nodes, 2) as `clip_cells` gives them

    @classmethod
    def from_edges(cls, edges: SelectedEdges) -> Self:
        """Make a site of each edge, for each cell that it bounds."""
        seen = edges.halves >= 0
        halves = edges.halves[seen]
        shares = np.broadcast_to(1 / seen.sum(axis=1, keepdims=True), seen.shape)[seen]
        return cls(halves // 4, shares, halves % 4)

    @classmethod
    def from_stretches(cls, space: Space, edges: SelectedEdges) -> Self:
        """Make a site of each selected stretch of an edge, for each cell that it bounds."""
        if edges.stretches is None:
            return cls.from_edges(edges)
        halves = edges.halves[edges.stretches.rows]
        sites = cls.from_edges(replace(edges, halves=halves))
        spans = edges.stretches.spans[np.nonzero(halves >= 0)[0]]
        starts, ends = half_edge_ends(space.mesh, halves[halves >= 0]).T
        return replace(sites, spans=np.where((starts < ends)[:, None], spans, 1 - spans[:, ::-1]))

    @classmethod
    def from_hits(cls, hits: PointHits) -> Self:
        """Make a site of each located point, for each cell that contains it."""
        return cls(hits.cells, hits.shares, reference=hits.reference)

    def select(self, chosen: Array | slice) -> Self:
        """Select some of the sites, by indices or by a mask."""
        parts = (self.shares, self.sides, self.reference, self.spans, self.pieces)
        shares, sides, reference, spans, pieces = (
            None if part is None else part[chosen] for part in parts
        )
        return type(self)(self.cells[chosen], shares, sides, reference, spans, pieces, self.windows)


@dataclass
class ClippedCellValues(CellValues):
    """Cell values on parts of cells, or on parts of sides."""

    spans: Array | None = None  # (cells, 2)
    windows: Array | None = None  # (cells, nodes, 2)
    unclipped: Array | None = None  # the points that `windows` takes to `reference`

    @cached_property
    def measure(self) -> Array:
        """The whole cells' or sides' measure, times the Jacobian of the map into their parts."""
        whole = super().measure
        if self.spans is not None:
            return np.asarray(whole * np.diff(self.spans))
        assert self.unclipped is not None
        by_s, by_t = (as_complex(self.map_windows(self.unclipped, k)) for k in ((1, 0), (0, 1)))
        return np.asarray(whole * (by_s.conj() * by_t).imag)

    def map_windows(self, points: Array, orders: Orders = (0, 0)) -> Array:
        """Map points of the reference cell into each part (cells, points, 2), or differentiate."""
        assert self.windows is not None
        weights = tabulate_lagrange(self.batch.shape, MAP_DEGREE, points, orders)
        return np.asarray(weights @ self.windows[:, : weights.shape[-1]])


def locate_in_place(space: Space, points: Array, place: Place) -> PointHits:
    """Locate points (count, 2) in the mesh, among the cells that a place names if it names any."""
    return locate(space.cells, points, select_cells(space.mesh, place) if place.cells else None)


def find_domain(space: Space, place: Place) -> IntegrationDomain:
    """Find the domain of one of the model's places, along which the mesh was cut if it could be.

    It could not on a part's edges, nor for the loads on an element that is for quads alone or on a
    plate with a curved, clamped edge.
    """
    if place.at is not None:
        return IntegrationDomain.from_hits(locate_in_place(space, np.array([place.at]), place))
    if place.edges:
        return IntegrationDomain.from_stretches(
            space, select_edges(space.cells.drawn, space.points.sides, place)
        )
    if place.where and (_is_for_quads_alone(space) or _is_curved_plate(space)):
        return clip_domain(space, place)
    return IntegrationDomain(find_whole_cells(space.cells.drawn, place))


def find_whole_cells(mesh: Mesh, place: Place) -> Array:
    """Return the cells of one of the model's places, whose border must not cross any."""
    cells = select_cells(mesh, place)
    if place.where:
        from mefisto.modules.geometry.cutting.borders import require_followed

        require_followed(mesh, place)
    return cells


def _is_for_quads_alone(space: Space) -> bool:
    """Tell whether some unknown has no element for triangles."""
    return any(
        all(space.basis.elements[index].element.shape == "quad" for index in choices)
        for choices in space.basis.by_unknown.values()
    )


def _is_curved_plate(space: Space) -> bool:
    """Tell whether the equation is of order 4, on a mesh with curved sides."""
    return max(space.points.derivatives) > 1 and bool(len(space.cells.drawn.bends.sides))


def clip_domain(space: Space, place: Place) -> IntegrationDomain:
    """Find the exact domain of any place, clipping the cells and sides that its border crosses."""
    if place.at is not None or not place.where:
        return find_domain(space, place)
    if place.edges:
        edges = select_edges(space.cells.drawn, space.points.sides, place, negligible=0)
        return IntegrationDomain.from_stretches(space, edges)
    from mefisto.modules.geometry.cutting.clipping import clip_cells

    whole, owners, windows = clip_cells(space.cells, place)
    if not (len(whole) or len(owners) or place.part):
        raise empty_place_error(space.mesh, place)
    if not len(owners):
        return IntegrationDomain(whole)
    pieces = np.r_[np.full(len(whole), -1), np.arange(len(owners))]
    return IntegrationDomain(np.r_[whole, owners], pieces=pieces, windows=windows)


def intersect_places(space: Space, place: Place, asked: Place) -> IntegrationDomain:
    """Find the sites of `place` that lie in `asked`, which is of the same kind or is everywhere."""
    mesh, sides, sites = space.cells.drawn, space.points.sides, find_domain(space, place)
    if asked == Place():
        return sites
    if place.at is not None and asked.at is not None:
        same = np.hypot(*np.subtract(place.at, asked.at)) <= POINT_TOLERANCE * mesh.extent
        return sites.select(np.full(len(sites.cells), same))
    if asked.where and place.at is None:
        both = f"({place.where}) and ({asked.where})" if place.where else asked.where
        sites = clip_domain(space, replace(place, where=both, part=place.part or OWN_CELLS))
        asked = replace(asked, where=None)
    if sites.sides is not None:
        edges = select_edges(mesh, sides, asked, with_nodes=True)
        return sites.select(np.isin(sides.of_cells[sites.cells, sites.sides], edges.sides))
    return sites.select(np.isin(sites.cells, select_cells(mesh, asked)))


def iterate_chunks(space: Space, sites: IntegrationDomain) -> Iterator[tuple[CellValues, Array]]:
    """Split a domain into chunks, and yield the cell values of each with its sites' indices.

    Only a domain of points has its points set; the caller sets the others'.
    """
    widest = max(batch.dofs.shape[1] for batch in space.points.batches)
    size = max(256, CELLS_PER_CHUNK * 144 // max(144, widest**2))
    for batch, rows, chosen in _split(space, sites, size):
        part = sites.select(chosen)
        points = np.empty((0, 2)) if part.reference is None else part.reference[:, None]
        windows = None
        if part.windows is not None and part.pieces is not None and part.pieces[0] >= 0:
            windows = part.windows[part.pieces]
        make: Callable[..., CellValues] = CellValues
        if part.spans is not None or windows is not None:
            make = partial(ClippedCellValues, spans=part.spans, windows=windows)
        sample = make(space, batch, rows, points, shares=part.shares, sides=part.sides)
        if part.sides is not None and part.shares is not None:
            sample.two_sided = part.shares < 1
        yield sample, chosen


def _split(
    space: Space, sites: IntegrationDomain, size: int
) -> Iterator[tuple[CellBatch, Array, Array]]:
    """Split sites into chunks as `Cells.split` does, with whole cells and parts kept apart."""
    if sites.pieces is None:
        yield from space.cells.split(sites.cells, size)
        return
    for wanted, count in (sites.pieces < 0, size), (sites.pieces >= 0, 128):
        members = np.flatnonzero(wanted)
        for batch, rows, chosen in space.cells.split(sites.cells[members], count):
            yield batch, rows, members[chosen]


def set_cell_points(sample: CellValues, points: Array) -> None:
    """Put a fresh sample's points (points, 2) or (cells, points, 2) in its cells or parts."""
    sample.reference = points
    if isinstance(sample, ClippedCellValues) and sample.windows is not None:
        sample.unclipped, sample.reference = points, sample.map_windows(points)


def repeat_cell_values(sample: CellValues, rows: Array | slice) -> CellValues:
    """Make a fresh sample, with no points yet, of some of a sample's sites, each any times."""
    names = ("rows", "shares", "sides", "two_sided", "spans", "windows")
    arrays = {name: getattr(sample, name, None) for name in names}
    chosen = {name: array[rows] for name, array in arrays.items() if array is not None}
    return type(sample)(sample.space, sample.batch, reference=np.empty((0, 2)), **chosen)


def set_side_points(sample: CellValues, fractions: Array) -> None:
    """Put a fresh sample's points on its sides, at fractions (points,) or (cells, points)."""
    assert sample.sides is not None
    if isinstance(sample, ClippedCellValues) and sample.spans is not None:
        fractions = sample.spans[:, :1] + fractions * np.diff(sample.spans)
    sample.reference = points_on_side(
        sample.batch.shape, sample.sides[:, None], np.atleast_2d(fractions)
    )


def iterate_quadrature(
    space: Space, sites: IntegrationDomain, degrees: Degrees
) -> Iterator[CellValues]:
    """Yield the cell values of a domain, chunk by chunk, at the points of a quadrature rule.

    `degrees` are those of the rules by shape, on straight and on curved cells.
    """
    for sample, _ in iterate_chunks(space, sites):
        shape = sample.batch.shape
        degree = degrees[shape][space.cells.is_curved(sample.batch, sample.rows[0])]
        if sites.sides is not None:
            fractions, sample.weights = quadrature.interval_rule(degree)
            set_side_points(sample, fractions)
        elif isinstance(sample, ClippedCellValues):
            points, sample.weights = quadrature.cell_rule(
                shape, min(2 * degree + MAP_DEGREE, quadrature.MAX_DEGREE)
            )
            set_cell_points(sample, points)
        elif sites.reference is None:
            sample.reference, sample.weights = quadrature.cell_rule(shape, degree)
            sample.degree = degree
        yield sample
