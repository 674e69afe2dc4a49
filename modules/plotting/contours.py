"""Filled contours over the domain."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import about
from mefisto.modules.plotting.colours import ColourBands, add_colour_bar, choose_bands
from mefisto.modules.plotting.facets import (
    Facets,
    bounds,
    build_facets,
    estimate_noise,
    trim_spikes,
)
from mefisto.modules.plotting.figure import INK, draw_lines, is_wide, new_plan_axes, parent_figure
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.raster import rasterise
from mefisto.modules.plotting.scene import Scene

MAX_POLYGONS = 150_000  # more facets are drawn as pixels, in a time that hardly grows
FEW_CELLS = 2500  # whose sides can be told apart


@dataclass(frozen=True)
class ContourField:
    """A real field on facets, and its colours."""

    facets: Facets
    values: Array  # (nodes,)
    bands: ColourBands
    label: str
    caption: str
    spans: Array  # (expressions, 2) the values' ranges, less spikes; over a film if it is one

    def paler(self, share: float) -> "ContourField":
        """Copy the field with this share of white in its colours, or of black if negative."""
        return dataclasses.replace(self, bands=dataclasses.replace(self.bands, paleness=share))

    def draws_cells(self, options: Options) -> bool:
        """Tell whether the cells' sides are drawn: as asked, or else if the cells are few."""
        return self.facets.cells <= FEW_CELLS if options.cells is None else options.cells


def sample_contour_field(scene: Scene, options: Options) -> ContourField:
    """Sample on facets the field that the options ask for, and choose its colours.

    A complex value is shown by its amplitude. The facets' values are those of `Scene.expressions`.
    """
    shown, (label, text) = scene.select_result(options), scene.scalar(options)
    with about(label):
        facets = build_facets(shown.fields, scene.expressions(options), options.window)
    facets = dataclasses.replace(facets, values=tuple(map(shown.real, facets.values)))
    values = facets.values[-1]
    if np.iscomplexobj(values):
        values, label = abs(values), f"|{label}|"
    box = view_box(facets, options)
    seen = ((facets.xy >= box[0]) & (facets.xy <= box[1])).all(axis=1) if options.window else None
    within = values[seen] if seen is not None and seen.sum() > 3 else values
    spans = scene.spans
    if spans is None:
        spans = np.array(
            [(field.real.min(), field.real.max()) for field in (*facets.values[:-1], within)]
        )
        spans[-1] = trim_spikes(facets, values, spans[-1], box)
    bands = choose_bands(spans[-1], options, estimate_noise(shown.fields, text))
    if bands.is_uniform:
        values = np.full(len(values), bands.least)
    elif scene.spans is None:
        bands = dataclasses.replace(bands, least=within.min(), greatest=within.max())
    return ContourField(facets, values, bands, label, shown.caption, spans)


def view_box(facets: Facets, options: Options) -> Array:
    """Return the box (2, 2) to be shown: the window, or else the bounds of the facets."""
    return np.reshape(options.window, (2, 2)) if options.window else bounds(facets.xy)


def isovalues(scene: Scene, options: Options) -> Figure:
    """Draw filled contours of a scalar field."""
    subject = sample_contour_field(scene, options)
    axes = draw_contours(subject, view_box(subject.facets, options), options, subject.label)
    if options.cells:
        draw_cell_sides(axes, subject.facets)
    return parent_figure(axes)


def draw_contours(
    subject: ContourField, box: Array, options: Options, heading: str, *, lines: bool = True
) -> Axes:
    """Draw the bands, the outlines of the domain and of its materials, and the colour bar."""
    facets, bands = subject.facets, subject.bands
    axes = new_plan_axes(box, heading, subject.caption, margin=0 if options.window else 0.03)
    cuts = bands.cuts[(bands.cuts > subject.values.min()) & (bands.cuts < subject.values.max())]
    style: dict[str, Any] = {
        "levels": cuts,
        "colors": INK,
        "linewidths": 0.45,
        "linestyles": "solid",
    }
    if len(facets.triangles) <= MAX_POLYGONS:
        fill_contours(axes, facets.xy, facets.triangles, subject.values, bands)
        if lines and len(cuts):
            x, y = facets.xy.T
            axes.tricontour(Triangulation(x, y, facets.triangles), subject.values, **style)
    else:
        raster = rasterise(facets.xy, facets.triangles, box, 7 * options.dpi)
        image = raster.image(subject.values)
        colours = np.rint(255 * bands.colours).astype(np.uint8)[bands.band_index(image)]
        colours[np.isnan(image), 3] = 0
        axes.imshow(colours, extent=raster.extent, origin="lower", interpolation="nearest")
        if lines and len(cuts):
            axes.contour(*raster.centres, image, **style)
    draw_lines(axes, facets.xy[np.vstack([facets.outline, facets.borders])], width=0.9, zorder=3)
    add_colour_bar(axes, bands, subject.label, below=is_wide(box))
    return axes


def fill_contours(
    axes: Axes, xy: Array, triangles: Array, values: Array, bands: ColourBands
) -> None:
    """Fill triangles with the colour bands of the values at their nodes."""
    ends = np.r_[values.min(), values.max(), bands.levels]
    reach = np.ptp(ends)
    levels = np.r_[ends.min() - reach, bands.cuts, ends.max() + reach]
    x, y = xy.T
    axes.tricontourf(Triangulation(x, y, triangles), values, levels=levels, colors=bands.colours)


def draw_cell_sides(axes: Axes, facets: Facets) -> None:
    """Draw the sides of the cells as thin lines."""
    draw_lines(axes, facets.xy[facets.sides], width=0.25, alpha=0.55)
