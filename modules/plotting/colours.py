"""Bands of colour, and the bar that explains them."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator

from mefisto.interfaces.container.record import Array
from mefisto.modules.plotting.figure import shorten_label
from mefisto.modules.plotting.options import Options


@dataclass(frozen=True)
class ColourBands:
    """The contour levels of a field, and the colours of the bands between them."""

    levels: Array  # (bands + 1,) rising; values beyond an end have a band of their own
    least: float  # of the values
    greatest: float
    palette: str = "turbo"
    paleness: float = 0.0  # the share of white, so that arrows stand out; if negative, of black

    @property
    def is_uniform(self) -> bool:
        """Whether the field has one value everywhere."""
        return self.least == self.greatest

    @property
    def beyond(self) -> tuple[bool, bool]:
        """Whether there are values below the levels, and whether there are any above."""
        slack = 1e-6 * np.ptp(self.levels)
        low, high = self.levels[0] - slack, self.levels[-1] + slack
        return bool(self.least < low), bool(self.greatest > high)

    @property
    def colours(self) -> Array:
        """The RGBA colour of each band, with one more for each end that values go beyond."""
        count = len(self.levels) - 1 + sum(self.beyond)
        shares = np.linspace(0.08, 0.92, count) if count > 1 else np.array([0.27])
        colours = np.array(colormaps[self.palette](shares))
        colours[:, :3] = max(self.paleness, 0) + (1 - abs(self.paleness)) * colours[:, :3]
        return colours

    @property
    def cuts(self) -> Array:
        """The levels between bands, a little low, so that a plateau on one does not speckle."""
        below, above = self.beyond
        return np.asarray(
            self.levels[1 - below : len(self.levels) - 1 + above]
            - 1e-7 * np.diff(self.levels).min()
        )

    def band_index(self, values: Array) -> Array:
        """Return the index of the band that each value lies in."""
        return np.searchsorted(self.cuts, values)

    def text(self, value: float) -> str:
        """Format a value with the digits that tell one level from the next."""
        size, step = abs(self.levels).max(), np.diff(self.levels).min()
        digits = 6 if self.is_uniform else max(4, 2 + int(np.log10(size / step)))
        rounded = 0.0 if abs(value) < 1e-9 * step else float(f"{value:.{digits}g}")
        if rounded == 0 or (1e-3 <= size < 1e6 and abs(rounded) >= 1e-5):
            text = np.format_float_positional(rounded, trim="-")
        else:
            text = np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
        return text.replace("-", "−")


def choose_bands(values: Array, options: Options, rounding: float = 0.0) -> ColourBands:
    """Choose contour levels for some values. A range no wider than `rounding` is uniform."""
    least, greatest = float(values.min()), float(values.max())
    if greatest - least <= max(rounding, 1e-11 * max(abs(least), abs(greatest)), 1e-280):
        least = greatest = least if abs(least) > max(rounding, 1e-280) else 0.0
    low, high = options.range or (least, greatest)
    if isinstance(options.levels, tuple):
        levels = np.array(options.levels)
    elif low == high:
        levels = low + np.array([-1, 1]) * (abs(low) or 1) / 2
    elif options.levels:
        levels = np.linspace(low, high, options.levels + 1)
    else:
        slack, unit = 1e-7 * (high - low), 10.0 ** np.floor(np.log10(high - low))
        locator = MaxNLocator(14, steps=[1, 2, 2.5, 5, 10])
        levels = unit * np.array(locator.tick_values((low + slack) / unit, (high - slack) / unit))
        if options.range:
            levels = np.r_[low, levels[(levels > low + slack) & (levels < high - slack)], high]
    return ColourBands(levels, least, greatest)


def add_colour_bar(
    axes: Axes | list[Axes],
    bands: ColourBands,
    label: str,
    *,
    below: bool,
    shrink: float = 1.0,
    pad: float = 0.04,
) -> Colorbar:
    """Add a colour bar for some bands, labelled with the range of the values."""
    levels, colours, (low, high) = bands.levels, bands.colours, bands.beyond
    palette = ListedColormap(colours[int(low) : len(colours) - high]).with_extremes(
        under=tuple(colours[0]), over=tuple(colours[-1])
    )
    bar = (axes[0] if isinstance(axes, list) else axes).figure.colorbar(
        ScalarMappable(BoundaryNorm(np.arange(len(levels)), palette.N), palette),
        ax=axes,
        location="bottom" if below else "right",
        extend=("neither", "min", "max", "both")[low + 2 * high],
        aspect=45 if below else 26,
        shrink=shrink,
        pad=pad,
    )
    least, greatest = bands.text(bands.least), bands.text(bands.greatest)
    if len(levels) == 2 and bands.is_uniform:
        bar.set_ticks([0.5], labels=[least])
    else:
        labels = [bands.text(level) for level in levels]
        max_ticks = 80 // (2 + max(map(len, labels))) if below else 16
        step = -(-len(levels) // max_ticks)
        bar.set_ticks(range(0, len(levels), step), labels=labels[::step])
    bar.minorticks_off()
    span = f"{least} everywhere" if bands.is_uniform else f"from {least} to {greatest}"
    bar.set_label(f"{shorten_label(label, 36)}  ({span})")
    return bar
