"""Arrows of a vector field, and the streamlines of a flow."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from mefisto.interfaces.container.record import Array
from mefisto.modules.plotting.contours import draw_contours, sample_contour_field, view_box
from mefisto.modules.plotting.facets import Facets
from mefisto.modules.plotting.figure import INK, parent_figure
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.raster import rasterise
from mefisto.modules.plotting.scene import Scene

ENOUGH_ARROWS = 150


def vectors(scene: Scene, options: Options) -> Figure:
    """Draw a vector field as arrows over its contours, with streamlines for a flow."""
    name = scene.vector(options)[0]
    subject = sample_contour_field(scene, options).paler(0.45)
    facets, box = subject.facets, view_box(subject.facets, options)
    flows = options.streamlines
    if flows is None:
        flows = name in scene.outputs.vectors and not (scene.is_solid and name == scene.motion)
    heading = f"Real part of {name}" if any(map(np.iscomplexobj, facets.values[:2])) else name
    axes = draw_contours(subject, box, options, heading + ", with streamlines" * flows, lines=False)
    is_noise = options.value is None and subject.bands.greatest == 0
    if not is_noise and any(component.real.any() for component in facets.values[:2]):
        if flows:
            _draw_streamlines(axes, facets, box)
        _draw_arrows(axes, facets, box, None if scene.spans is None else abs(scene.spans[:2]).max())
    return parent_figure(axes)


def _sample_on_grid(facets: Facets, box: Array, longer: int) -> tuple[Array, Array, Array, Array]:
    """Sample a vector field on a grid with `longer` points along its longer side: x, y, u, v."""
    raster = rasterise(facets.xy, facets.triangles, box, longer)
    return *raster.centres, raster.image(facets.values[0].real), raster.image(facets.values[1].real)


def _draw_arrows(axes: Axes, facets: Facets, box: Array, full: float | None) -> None:
    """Draw arrows on a grid, which is finer where the domain fills little of its box."""
    for across in 22, 32, 48, 64:
        x, y, u, v = _sample_on_grid(facets, box, across)
        if (inside := np.isfinite(u)).sum() >= ENOUGH_ARROWS:
            break
    u, v, lengths = u[inside], v[inside], np.hypot(u, v)[inside]
    if not lengths.any():
        return
    # Near a singular point a few arrows would dwarf the rest, so those are cut short.
    full = full or min(lengths.max(), 1.5 * np.percentile(lengths[lengths > 0], 95))
    gain = 0.9 * np.ptp(box, axis=0).max() / across / np.maximum(lengths, full)
    axes.quiver(
        *(coordinates[inside] for coordinates in np.meshgrid(x, y)),
        *(gain * u, gain * v),
        color=INK,
        pivot="middle",
        angles="xy",
        scale_units="xy",
        scale=1,
        units="inches",
        width=0.014,
        headwidth=4,
        minlength=0,
        zorder=4,
    )


def _draw_streamlines(axes: Axes, facets: Facets, box: Array) -> None:
    """Draw the streamlines of a vector field, from its values on a fine grid."""
    x, y, u, v = _sample_on_grid(facets, box, 500)
    span = np.ptp(box, axis=0)
    size = np.nanmax(np.hypot(u, v), initial=1e-300)
    # The grid starts at zero, since map coordinates would not look evenly spaced.
    axes.streamplot(
        np.linspace(0, x[-1] - x[0], len(x)),
        np.linspace(0, y[-1] - y[0], len(y)),
        u / size,
        v / size,
        density=tuple(np.maximum(1.3 * span / span.max(), 0.35)),
        color="#2f4f7f",
        linewidth=0.6,
        arrowstyle="-",
        minlength=0.15,
        transform=Affine2D().translate(x[0], y[0]) + axes.transData,
    )
