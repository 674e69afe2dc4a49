"""A sweep's picture: a panel for each output, and a line for each setting of the other keys."""

import math
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mefisto.interfaces.files import write_atomically
from mefisto.pipelines.workflows.sweep.grid import format_settings, values_at
from mefisto.pipelines.workflows.sweep.table import SweepTable, refining_key

MAX_PANELS = 24
MAX_LEGEND_ENTRIES = 10  # lines; the colours repeat after that


def save_chart(table: SweepTable, path: Path) -> None:
    """Draw a sweep's chart into a file."""
    with matplotlib.rc_context({"text.parse_math": False}), write_atomically(path) as file:
        draw_chart(table).savefig(file, format=path.suffix[1:].lower(), dpi=130)


def draw_chart(table: SweepTable) -> Figure:
    """Plot each output against the key that has most values; in a tie, the mesh's fineness."""
    refining = refining_key(table.axes)
    key = max(table.axes, key=lambda name: (len(table.axes[name]), name == refining))
    values, names = table.axes[key], table.outputs[:MAX_PANELS]
    numeric = all(isinstance(value, int | float) for value in values)
    abscissae = values if numeric else list(range(len(values)))
    axis, columns = list(table.axes).index(key), math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    figure = Figure((2.5 + 4 * columns, 1 + 3.2 * rows), layout="constrained")
    lines = table.series(key)
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, number, xlabel=key, ylabel=name)
        for series in lines:
            points = sorted(series, key=lambda point: abscissae[point[axis]])
            others = {k: v for k, v in values_at(table.axes, series[0]).items() if k != key}
            heights = [_float_or_nan(table.rows[point][name]) for point in points]
            (line,) = axes.plot(
                sorted(abscissae), heights, "o-", markersize=4, label=f" {format_settings(others)}"
            )
            limit = table.rows[series[-1]].get(f"{name}.extrapolated")
            if key == refining and limit is not None:
                axes.axhline(limit, color=line.get_color(), linestyle="--", linewidth=1)
                axes.set_title("dashed: extrapolated", loc="right", fontsize="small")
        if numeric and min(values) > 0 and (key == refining or max(values) >= 100 * min(values)):
            axes.set_xscale("log")
            axes.minorticks_off()
        if not numeric or axes.get_xscale() == "log":
            step = math.ceil(len(values) / 8) if numeric else 1
            axes.set_xticks(
                abscissae[::step],
                [f"{value:g}" if numeric else str(value) for value in values[::step]],
            )
        axes.grid(alpha=0.3)
    if 1 < len(lines) <= MAX_LEGEND_ENTRIES:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _float_or_nan(value: Any) -> float:
    """Convert a table's entry to a float. A missing one is NaN, which leaves a gap in the line."""
    return math.nan if value is None else float(value)
