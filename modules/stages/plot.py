"""The plot stage: pictures of the model and of its solution. Nothing here loads matplotlib."""

from importlib import import_module
from typing import TYPE_CHECKING

from mefisto.modules.plotting.options import KINDS, Options
from mefisto.modules.plotting.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(scene: Scene, options: Options, axes: "Axes | None" = None) -> "Figure":
    """Draw the picture of the kind that `options` name, on a new figure or into given axes."""
    from mefisto.modules.plotting.figure import drawing_into, plot_style

    module = import_module(f"mefisto.modules.plotting.{KINDS[options.kind].module}")
    with plot_style(), drawing_into(axes):
        figure: Figure = getattr(module, options.kind)(scene, options)
        if options.title is not None:
            (axes.set_title if axes else figure.suptitle)(options.title)
    return figure


def render_picture(scene: Scene, options: Options) -> bytes:
    """Draw a figure or an animation, and return the content of its file."""
    from mefisto.modules.plotting.figure import render_figure

    if options.format == "gif":
        from mefisto.modules.plotting.animation import render_animation

        return render_animation(scene, options, plot)
    return render_figure(plot(scene, options), options.format, options.dpi)
