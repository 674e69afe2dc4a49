"""A field as a surface in perspective, whole or as a family of cuts, with hidden parts removed.

A buffer of depths tells what the eye sees, so the surface may fold, jump and have holes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from mefisto.interfaces.container.record import Array
from mefisto.modules.plotting.colours import add_colour_bar
from mefisto.modules.plotting.contours import ContourField, sample_contour_field
from mefisto.modules.plotting.facets import Facets, bounds
from mefisto.modules.plotting.figure import draw_lines, new_axes, parent_figure, shorten_label
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.raster import Raster, list_integers_between, rasterise
from mefisto.modules.plotting.scene import Scene

HEIGHT = 0.45  # of the box, as a share of its longer side


@dataclass
class SurfaceView:
    """A surface of facets in perspective, with the depth buffer that hides what is behind it."""

    axes: Any  # in three dimensions
    facets: Facets
    xyz: Array  # (nodes, 3)
    pixels: int  # across the buffer

    @cached_property
    def screen(self) -> Array:
        """The nodes on the screen (nodes, 3): across, up, and their depth."""
        return self.project(self.xyz)

    @cached_property
    def raster(self) -> Raster:
        """The facet that the eye sees at each pixel."""
        box = bounds(self.screen[:, :2])
        box += 0.01 * np.ptp(box, axis=0).max() * np.array([[-1], [1]])
        xy, depth = np.ascontiguousarray(self.screen[:, :2]), self.screen[:, 2].copy()
        return rasterise(xy, self.facets.triangles, box, self.pixels, depth)

    @cached_property
    def _farthest(self) -> Array:
        """The greatest depth around each pixel, so that the surface hides no line on it."""
        depth = np.nan_to_num(self.raster.image(self.screen[:, 2].copy()), nan=np.inf)
        for axis in 0, 1:
            depth = np.maximum(depth, np.maximum(*(np.roll(depth, k, axis) for k in (-1, 1))))
        return np.asarray(depth + 1e-3 * np.ptp(self.screen[:, 2]))

    def project(self, xyz: Array) -> Array:
        """Project points (..., 3) on the screen, in perspective: across, up, and their depth."""
        matrix = self.axes.get_proj()
        image = xyz @ matrix[:, :3].T + matrix[:, 3]
        return np.asarray(image[..., :3] / image[..., 3:])

    def find_visible(self, links: Array) -> tuple[Array, Array]:
        """Find the pieces (count, 2, 2) of links (links, 2, 3) that show, and the link of each."""
        ends, raster = self.project(links), self.raster
        density = raster.size[::-1] / np.ptp(raster.box, axis=0)
        steps = ends[:, 1] - ends[:, 0]
        counts = np.ceil(np.hypot(*(steps[:, :2] * density).T) / 4 + 1e-9)
        link, piece = list_integers_between(0 * counts, counts, self.pixels)
        fractions = (piece[:, None] + [0, 0.5, 1]) / counts[link, None]
        points = ends[link, :1] + fractions[..., None] * steps[link, None]
        column, row = ((points[:, 1, :2] - raster.box[0]) * density).astype(int).T
        seen = points[:, 1, 2] <= self._farthest[row, column]
        return points[seen, ::2, :2], link[seen]

    def draw(self, links: Array, **style: Any) -> None:
        """Draw the visible parts of some links between nodes."""
        draw_lines(self.axes, self.find_visible(self.xyz[links])[0], zorder=5, **style)


def surface(scene: Scene, options: Options) -> Figure:
    """Draw a scalar field as a shaded surface in perspective."""
    return draw_surface(sample_contour_field(scene, options), options)


def draw_surface(subject: ContourField, options: Options, by: str | None = None) -> Figure:
    """Draw a shaded surface whose height is the value, or else the first field, named `by`."""
    view = _build_view(subject, options, by)
    raster, facets = view.raster, subject.facets
    colours = subject.bands.colours[subject.bands.band_index(raster.at_pixels(subject.values))]
    colours[:, :3] *= _compute_brightness(view, options)[raster.facets, None]
    image = np.full((*raster.size, 4), (255, 255, 255, 0), np.uint8)
    image.reshape(-1, 4)[raster.pixels] = np.rint(255 * colours)
    # Axes in three dimensions have no imshow, but their data are the screen's coordinates.
    artist = AxesImage(view.axes, origin="lower", extent=raster.extent, zorder=4)
    artist.set_data(image)
    view.axes.add_artist(artist).set_clip_on(False)
    if subject.draws_cells(options):
        view.draw(facets.sides, width=0.3, alpha=0.6, clip_on=False)
    view.draw(facets.outline, width=0.9, clip_on=False)
    return parent_figure(view.axes)


def sections(scene: Scene, options: Options) -> Figure:
    """Draw a scalar field as a family of cuts along x, y or both, with hidden lines removed."""
    subject = sample_contour_field(scene, options).paler(-0.2)
    view, box = _build_view(subject, options, None), bounds(subject.facets.xy)
    span, links = box[1] - box[0], []
    for axis in {"x": [1], "y": [0], "both": [0, 1]}[options.along]:
        share = span[axis] / span.max() if options.along == "both" else 1
        count = max(round(options.cuts * share), min(options.cuts, 4))
        heights = (subject.facets.xy[:, axis] - box[0, axis]) / span[axis] * (count + 1) - 1
        links.append(find_level_cuts(view.xyz, subject.facets.triangles, heights, count))
    joined = np.concatenate(links)
    pieces, link = view.find_visible(joined)
    band = subject.bands.band_index(joined[link, :, 2].mean(axis=1))
    for index, colour in enumerate(subject.bands.colours):
        draw_lines(view.axes, pieces[band == index], colour, 0.9, zorder=4, clip_on=False)
    view.draw(subject.facets.outline, width=0.9, clip_on=False)
    return parent_figure(view.axes)


def find_level_cuts(xyz: Array, triangles: Array, heights: Array, count: int) -> Array:
    """Find the links (links, 2, 3) along which `heights` at the nodes are 0, 1, ..., count - 1."""
    heights = heights.round(9)  # so that a cut along a side belongs to just one of its facets
    corner_heights = heights.take(triangles.T)
    facet, level = list_integers_between(
        corner_heights.min(axis=0), corner_heights.max(axis=0), count
    )
    low, middle, high = np.take_along_axis(
        triangles[facet].T, corner_heights[:, facet].argsort(axis=0), 0
    )
    below = level < heights[middle]
    ends = [
        xyz[a] + ((level - heights[a]) / (heights[b] - heights[a]))[:, None] * (xyz[b] - xyz[a])
        for a, b in ((low, high), (np.where(below, low, middle), np.where(below, middle, high)))
    ]
    return np.stack(ends, axis=1)


def _build_view(subject: ContourField, options: Options, by: str | None) -> SurfaceView:
    """Set up the 3D axes and the colour bar, and raise the facets to their heights."""
    facets, bands = subject.facets, subject.bands
    low, high = subject.spans[0] if by else subject.spans[-1]
    if bands.is_uniform and not by:
        low = high = bands.least
    heights = facets.values[0].real if by else subject.values
    if not (by or options.window):
        heights = heights.clip(low, high)
    if high - low <= 1e-11 * abs(high):
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    heading = "Deformed shape" if by else subject.label
    axes: Any = new_axes(8, 5.6, heading, subject.caption, projection="3d")
    axes.computed_zorder = False
    box = bounds(facets.xy)
    span = np.maximum(box[1] - box[0], np.ptp(box, axis=0).max() / 12)
    xlim, ylim = box.mean(axis=0)[:, None] + span[:, None] * [-0.5, 0.5]
    axes.set(xlim=xlim, ylim=ylim, zlim=(low, high), xlabel="x", ylabel="y")
    axes.set_zlabel(shorten_label(by or subject.label, 24), labelpad=10)
    shape = np.r_[span / span.max(), HEIGHT * (0.6 if by else 1)]
    axes.set_box_aspect(shape, zoom=0.98)
    axes.view_init(options.view[1], options.view[0])
    axes.disable_mouse_rotation()  # what is hidden is known for this view alone
    for name, length in zip("xyz", shape, strict=True):
        axes.locator_params(axis=name, nbins=max(1, round(2 + 4 * length) - (length < 0.2)))
        getattr(axes, f"{name}axis").set_pane_color("#f7f8fa")
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="z", pad=5)
    add_colour_bar(axes, bands, subject.label, below=False, shrink=0.8, pad=0.1)
    return SurfaceView(axes, facets, np.column_stack([facets.xy, heights]), 9 * options.dpi)


def _compute_brightness(view: SurfaceView, options: Options) -> Array:
    """Compute the brightness of each facet, lit from above the viewer's left shoulder."""
    axes = view.axes
    spans = np.ptp([axes.get_xlim(), axes.get_ylim(), axes.get_zlim()], axis=1)
    a, b, c = (view.xyz * (axes.get_box_aspect() / spans))[view.facets.triangles.T]
    normals, turn = np.cross(b - a, c - a), np.radians(options.view[0] - 40)
    lamp = np.array([0.6 * np.cos(turn), 0.6 * np.sin(turn), 0.8])
    facing = abs(normals @ lamp) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    return np.asarray(0.62 + 0.38 * facing)
