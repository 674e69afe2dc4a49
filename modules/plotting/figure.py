"""The matplotlib figure that a picture is drawn on: its style, its axes and its file."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput

INK = "#1c2430"
MAX_VECTOR_POINTS = 200_000  # points; a longer line goes into a drawing's file as pixels
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is a dollar
    "text.usetex": False,
    "font.size": 9,
    "figure.titlesize": 11,
    "figure.constrained_layout.h_pad": 0.09,
    "figure.constrained_layout.w_pad": 0.12,
    "axes.edgecolor": "#8a929c",
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 5),
    "xtick.color": "#59626e",
    "ytick.color": "#59626e",
    "grid.color": "#e1e4e8",
    "legend.frameon": False,
    "agg.path.chunksize": 20_000,
    "svg.hashsalt": "mefisto",
}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_user_axes: ContextVar[Axes | None] = ContextVar("user axes", default=None)


class NotebookFigure(Figure):
    """A figure that a notebook can show, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        """Render the figure as a PNG for a notebook."""
        return render_figure(self, "png", 100)


@contextmanager
def plot_style() -> Iterator[None]:
    """Apply the pictures' style within a block, and silence warnings of missing glyphs."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render_figure(figure: Figure, suffix: str, dpi: int) -> bytes:
    """Render a figure as the bytes of a file, which are the same for the same picture."""
    file = io.BytesIO()
    with plot_style():
        figure.savefig(file, format=suffix, dpi=dpi, metadata=_UNDATED.get(suffix))
    return file.getvalue()


@contextmanager
def drawing_into(axes: Axes | None) -> Iterator[None]:
    """Let the picture that is made within a block go into the user's axes, if there are any."""
    token = _user_axes.set(axes)
    try:
        yield
    finally:
        _user_axes.reset(token)


def is_users(axes: Axes) -> bool:
    """Tell whether the user gave these axes, whose figure must then be left as it is."""
    return axes is _user_axes.get()


def new_axes(width: float, height: float, *headings: str, projection: str = "rectilinear") -> Axes:
    """Make the axes of a picture on a figure of their own, or take those that the user gave."""
    if (axes := _user_axes.get()) is None:
        return new_figure(width, height, *headings).add_subplot(projection=projection)
    if axes.name != projection:
        raise BadInput(f'this picture needs an ax with projection="{projection}".')
    axes.set_title(", ".join(filter(None, headings)))
    return axes


def new_panels(width: float, height: float, ratios: list[int], *headings: str) -> list[Axes]:
    """Make axes one above another, with heights in these ratios, which share their abscissa."""
    if len(ratios) == 1:
        return [new_axes(width, height, *headings)]
    figure = new_figure(width, height, *headings)
    return list(figure.subplots(len(ratios), sharex=True, height_ratios=ratios))


def new_figure(width: float, height: float, *headings: str) -> Figure:
    """Make a figure of this size in inches, with the headings as its title."""
    if _user_axes.get() is not None:
        raise BadInput("this picture has several panels, so it cannot be drawn into one ax.")
    figure = NotebookFigure(figsize=(width, height), layout="compressed")
    if title := ", ".join(filter(None, headings)):
        figure.suptitle(textwrap.fill(title, int(10 * width), max_lines=2, placeholder=" …"))
    return figure


def parent_figure(axes: Axes) -> Figure:
    """Return the figure that some axes belong to."""
    figure = axes.figure and axes.figure.figure  # past any subfigure
    assert isinstance(figure, Figure)
    return figure


def shorten_label(text: str, length: int = 48) -> str:
    """Put a text on one printable line, and cut it to `length` with an ellipsis."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= length else f"{text[: length - 1]}…"


def label_logarithmic(axis: Axis, form: str) -> None:
    """Label a logarithmic axis in plain text, since matplotlib's mathematical text is off."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axis.set_major_formatter(form)
    axis.set_minor_formatter(NullFormatter())


def is_wide(box: Array) -> bool:
    """Tell whether a box is so wide that its colour bar goes below it."""
    width, height = box[1] - box[0]
    return bool(width > 1.9 * height)


def new_plan_axes(box: Array, *headings: str, margin: float = 0.03, bar: bool = True) -> Axes:
    """Make equal axes around a box, on a figure of its shape, with room for a colour bar."""
    span = box[1] - box[0]
    span = np.maximum(span + 2 * margin * span.max(), span.max() / 12)
    width, height = span * min(7.0 / span[0], 5.2 / span[1])
    beside, under = (1.0, 1.9) if is_wide(box) else (2.2, 1.1)
    beside, under = (beside, under) if bar else (1.0, 1.1)
    axes = new_axes(max(width + beside, 4.5 if bar else 6.5), height + under, *headings)
    low, high = box.mean(axis=0) - span / 2, box.mean(axis=0) + span / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel="x")
    axes.set_ylabel("y", rotation=0)
    axes.set_autoscale_on(False)
    if 1e4 < abs(box).max() < 1e8:  # map coordinates are read in full
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(axis="x", nbins=max(1, int(width)))
    return axes


def draw_lines(
    axes: Axes, lines: Array, colour: Any = INK, width: float = 0.8, **style: Any
) -> Line2D:
    """Draw lines (count, points, 2) as one artist, which is far quicker than one for each."""
    x, y = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    line = Line2D(x, y, color=colour, linewidth=width, solid_capstyle="round", snap=False, **style)
    line.set_rasterized(len(x) > MAX_VECTOR_POINTS)
    line.set_in_layout(False)
    axes.add_artist(line)
    return line
