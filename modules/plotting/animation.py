"""Animations: a cycle of a mode or of a harmonic response, or a transient."""

import dataclasses
import io
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.solution import Solution
from mefisto.modules.plotting.figure import render_figure
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

CYCLE = 20  # frames
MAX_INSTANTS = 41
PAUSE = 90  # milliseconds from one frame to the next


def render_animation(
    scene: Scene, options: Options, draw: Callable[[Scene, Options], Figure]
) -> bytes:
    """Render a GIF whose frames all have the same colours, magnification and axes."""
    frames = _list_frames(scene, options)
    spans = np.array([_find_ranges(scene, frame) for frame in frames])
    steady = np.column_stack([spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)])
    scene = dataclasses.replace(scene, spans=steady)
    images = [
        Image.open(io.BytesIO(render_figure(draw(scene, frame), "png", options.dpi))).convert("RGB")
        for frame in frames
    ]
    first, *others = _share_palette(images)
    file = io.BytesIO()
    first.save(file, "gif", save_all=True, append_images=others, duration=PAUSE, loop=0)
    return file.getvalue()


def _list_frames(scene: Scene, options: Options) -> list[Options]:
    """List the options of each frame: a time of a transient, or a phase of a cycle."""
    solution = scene.product(Solution)
    if solution.analysis == "transient":
        times = solution.stations
        count = options.frames or min(len(times), MAX_INSTANTS)
        if count <= len(times):  # steps that were computed, rather than instants between them
            times = times[np.rint(np.linspace(0, len(times) - 1, count)).astype(int)]
        else:
            times = np.linspace(0, times[-1], count)
        return [dataclasses.replace(options, time=float(time)) for time in times]
    phases = np.linspace(0, 360, options.frames or CYCLE, endpoint=False)
    return [dataclasses.replace(options, phase=float(phase)) for phase in phases]


def _find_ranges(scene: Scene, options: Options) -> list[tuple[float, float]]:
    """Find the least and the greatest value of each expression that a frame draws."""
    from mefisto.modules.plotting.contours import sample_contour_field
    from mefisto.modules.plotting.graphs import sample_line

    if options.kind == "line":
        drawn = [sample_line(scene, options).values]
    else:
        subject = sample_contour_field(scene, options)
        drawn = [*subject.facets.values[:-1], subject.values]
    if any(map(np.iscomplexobj, drawn)):
        raise BadInput("the value is complex at an instant: use abs, real or imag.")
    return [(np.nanmin(values), np.nanmax(values)) for values in drawn]


def _share_palette(images: list[Image.Image]) -> list[Image.Image]:
    """Quantise all the frames to one palette, since the colours would flicker otherwise."""
    sample = np.vstack([np.asarray(image) for image in images[:: 1 + len(images) // 6]])
    palette = Image.fromarray(sample).quantize(255, Image.Quantize.MAXCOVERAGE)
    return [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
