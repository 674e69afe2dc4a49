"""Graphs of values along a line or an edge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, format_point, listing
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.fem.domains import IntegrationDomain, iterate_chunks, set_side_points
from mefisto.modules.fem.postprocessing.fields import IN_CELLS, Fields
from mefisto.modules.geometry.places import select_edges
from mefisto.modules.geometry.search.locate import locate
from mefisto.modules.geometry.topology import half_edge_ends
from mefisto.modules.plotting.figure import new_axes, parent_figure, shorten_label
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

SAMPLES = 1200


class LineSamples(NamedTuple):
    """The samples of a field along a line or an edge, with the headings of their graph."""

    xy: Array
    distance: Array
    values: Array  # not a number in the gaps
    headings: tuple[str, str]


def sample_line(scene: Scene, options: Options) -> LineSamples:
    """Sample the field that the options ask for, along their segment or their edges."""
    shown, (label, text) = scene.select_result(options), scene.scalar(options)
    if options.on:
        with about("on"):
            xy, distance, values = _sample_edges(shown.fields, text, Place(edges=options.on))
        heading = f"{label} on {listing(options.on)}"
    else:
        xy = np.linspace(np.array(options.start), np.array(options.to), SAMPLES + 1)
        distance, values = np.hypot(*(xy - xy[0]).T), _evaluate_at(shown.fields, text, xy)
        heading = f"{label} from {format_point(xy[0])} to {format_point(xy[-1])}"
        if np.isnan(values).all():
            raise BadInput(f"the line of {heading} does not meet the domain.")
    return LineSamples(xy, distance, shown.real(values), (heading, shown.caption))


def line(scene: Scene, options: Options) -> Figure:
    """Draw a graph of a field against the distance along a segment or an edge."""
    (xy, distance, values, headings), label = sample_line(scene, options), scene.scalar(options)[0]
    axes = draw_graph(distance, {label: values}, *headings)
    if scene.spans is not None and (margin := np.ptp(scene.spans[0]) / 20):
        axes.set_ylim(*(scene.spans[0] + [-margin, margin]))
    axes.set(xlabel=f"distance from {format_point(xy[0])}, towards {format_point(xy[-1])}")
    axes.set(ylabel=shorten_label(label), xlim=(0, distance[-1]))
    if np.allclose(xy[0], xy[-1], rtol=0, atol=1e-9 * distance[-1]):
        quarter = xy[np.nanargmin(abs(distance - distance[-1] / 4))]
        axes.set_xlabel(f"distance from {format_point(xy[0])}, by way of {format_point(quarter)}")
    return parent_figure(axes)


def draw_graph(x: Array, curves: dict[str, Array], *headings: str) -> Axes:
    """Plot named curves on a new figure; a complex one by its amplitude and its two parts."""
    axes = new_axes(7.5, 4.4, *headings)
    axes.grid()
    lines, names = [], []
    for name, values in curves.items():
        parts = {name: values}
        if np.iscomplexobj(values):
            parts = {f"|{name}|": abs(values), "real part": values.real}
            parts["imaginary part"] = np.where(np.isnan(values), np.nan, values.imag)
        for index, (words, part) in enumerate(parts.items()):
            lines += axes.plot(x, part, linewidth=0.9 if index else 1.7)
            names.append(shorten_label(words))
    widen_if_constant(axes)
    if len(lines) > 1:
        axes.legend(lines, names)
    return axes


def widen_if_constant(axes: Axes) -> None:
    """Widen the y axis about a constant curve, which would be drawn as its rounding."""
    low, high = axes.dataLim.intervaly
    if 0 < high - low < 1e-9 * abs(high):
        axes.set_ylim(low - abs(low) / 10, high + abs(high) / 10)


def _evaluate_at(fields: Fields, text: str, xy: Array) -> Array:
    """Evaluate an expression at some points, with NaN for those outside the domain."""
    inside = np.unique(locate(fields.space.cells, xy, lenient=True).points)
    sampled = fields.evaluate_at(fields.read(text), xy[inside]) if len(inside) else np.empty(0)
    values = np.full(len(xy), np.nan, np.result_type(float, sampled))
    values[inside] = sampled
    return values


def _sample_edges(fields: Fields, text: str, place: Place) -> tuple[Array, Array, Array]:
    """Sample edges chain after chain, with a NaN between two: points, distances and values."""
    chains = list(_sample_chains(fields, text, place))
    xy = np.concatenate([np.vstack([points, points[-1]]) for points, _ in chains])[:-1]
    values = np.concatenate([np.append(values, np.nan) for _, values in chains])[:-1]
    steps = np.hypot(*np.diff(xy, axis=0).T) * ~np.isnan(values[:-1])
    return xy, np.r_[0, np.cumsum(steps)], values


def _sample_chains(fields: Fields, text: str, place: Place) -> Iterator[tuple[Array, Array]]:
    """Yield the points and values of each chain of sides; an inner edge has its cells' mean."""
    space, sides = fields.space, fields.space.points.sides
    edges = select_edges(space.mesh, sides, place)
    order, pairs = _order_into_chains(sides.ends[edges.sides], space.mesh.vertices)
    sites = IntegrationDomain.from_edges(edges)
    assert sites.sides is not None and sites.shares is not None
    row = np.argsort(order)[np.searchsorted(edges.sides, sides.of_cells[sites.cells, sites.sides])]
    backwards = half_edge_ends(space.mesh, 4 * sites.cells + sites.sides)[:, 0] != pairs[row, 0]
    fractions = np.linspace(0, 1, max(3, SAMPLES // len(pairs)))
    xy = np.empty((len(pairs), len(fractions), 2))
    values = np.zeros(xy.shape[:2])
    for resolved, members in fields.resolve_by_region(
        fields.read(text, IN_CELLS | Visibility.NORMAL), sites
    ):
        for sample, chosen in iterate_chunks(space, sites.select(members)):
            site_indices = np.arange(len(row))[members][chosen]
            set_side_points(
                sample, np.where(backwards[site_indices, None], 1 - fractions, fractions)
            )
            sampled = fields.evaluate_on(sample, resolved) * sites.shares[site_indices, None]
            values = values.astype(np.result_type(values, sampled))
            np.add.at(values, row[site_indices], sampled)
            xy[row[site_indices]] = np.moveaxis(sample.mapping.xy, 0, -1)
    for chain in np.split(np.arange(len(pairs)), 1 + np.flatnonzero(pairs[1:, 0] != pairs[:-1, 1])):
        yield xy[chain].reshape(-1, 2), values[chain].ravel()


def _order_into_chains(ends: Array, vertices: Array) -> tuple[Array, Array]:
    """Order sides into chains, each from its lower left end; return the order and their ends."""
    from scipy.sparse import coo_array, csgraph

    used, pairs = np.unique(ends, return_inverse=True)
    pairs = pairs.reshape(-1, 2)
    links = coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), (len(used),) * 2).tocsr()
    chain = csgraph.connected_components(links, directed=False)[1]
    starts = np.lexsort([*vertices[used].T[::-1], np.bincount(pairs.ravel()) != 1])
    starts = starts[np.sort(np.unique(chain[starts], return_index=True)[1])]
    visits = [csgraph.depth_first_order(links, start, False, False) for start in starts]
    rank = np.argsort(np.concatenate(visits))
    pairs = np.take_along_axis(pairs, rank[pairs].argsort(axis=1), axis=1)
    order = np.lexsort([-rank[pairs[:, 0]], rank[pairs[:, 1]]])
    pairs = pairs[order]
    closing = np.r_[False, pairs[1:, 1] == pairs[:-1, 1]]
    return order, used[np.where(closing[:, None], pairs[:, ::-1], pairs)]
