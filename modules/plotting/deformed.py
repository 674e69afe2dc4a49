"""The deformed shape, in the plane or out of it."""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

from mefisto.interfaces.container.record import Array
from mefisto.modules.plotting.contours import draw_cell_sides, draw_contours, sample_contour_field
from mefisto.modules.plotting.facets import Facets, bounds
from mefisto.modules.plotting.figure import draw_lines, parent_figure
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene
from mefisto.modules.plotting.surface import draw_surface


def deformed(scene: Scene, options: Options) -> Figure:
    """Draw the deformed shape, magnified, with contours on it.

    A model with no displacement in the plane, such as a plate, moves out of it.
    """
    if scene.motion is None and options.vector is None:
        return draw_surface(sample_contour_field(scene, options), options, scene.unknowns[0])
    subject = sample_contour_field(scene, options)
    rest = subject.facets
    motion = np.column_stack(rest.values[:2])
    reach = subject.spans[:2].T  # the least and the greatest components
    scale = _choose_magnification(rest, reach) if options.scale is None else options.scale
    moved = dataclasses.replace(rest, xy=rest.xy + scale * motion.real)
    subject = dataclasses.replace(subject, facets=moved)
    box = bounds(np.vstack([bounds(rest.xy), bounds(moved.xy)]))
    if scene.spans is not None:
        box = bounds(
            np.vstack([bounds(rest.xy), *(bounds(rest.xy) + scale * extreme for extreme in reach)])
        )
    axes = draw_contours(
        subject, box, options, f"Deformed shape, displacements × {scale:g}", lines=False
    )
    if subject.draws_cells(options):
        draw_cell_sides(axes, moved)
    draw_lines(axes, rest.xy[rest.outline], "#7b838d", 0.9, zorder=2.5)
    return parent_figure(axes)


def _choose_magnification(facets: Facets, reach: Array) -> float:
    """Choose a round factor that makes the largest displacement about a tenth of the domain."""
    largest = float(abs(reach).max())
    if largest < 1e-280:
        return 1.0
    wanted = 0.12 * np.ptp(bounds(facets.xy), axis=0).max() / largest
    unit = 10.0 ** np.floor(np.log10(wanted))
    return float(unit * max(digit for digit in (1, 2, 5) if digit == 1 or digit * unit <= wanted))
