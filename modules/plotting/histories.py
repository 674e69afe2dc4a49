"""Outputs against time or frequency."""

import dataclasses
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import format_point
from mefisto.interfaces.solution import Solution
from mefisto.modules.expressions.syntax import format_expression
from mefisto.modules.fem.postprocessing.fields import IN_CELLS, build_output_scope
from mefisto.modules.plotting.figure import (
    label_logarithmic,
    new_panels,
    parent_figure,
    shorten_label,
)
from mefisto.modules.plotting.graphs import widen_if_constant
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

MAX_PANELS = 4
MAX_MARKED = 60  # stations; more are drawn as a line alone
LABEL_WIDTH = 24  # letters that fit beside the lowest panel


def history(scene: Scene, options: Options) -> Figure:
    """Draw outputs against time or frequency: a panel for each, and a curve for each load case."""
    solution, followed = scene.product(Solution), _choose_outputs(scene, options)
    is_timed = solution.analysis == "transient"
    tables = scene.measure(
        [
            dataclasses.replace(output, time=None, hertz=None, history=is_timed, expect=None)
            for output in followed.values()
        ]
    )
    curves = {label: _extract_curves(tables[output.name]) for label, output in followed.items()}
    first = next(iter(curves.values()))
    with_phase = len(curves) == 1 and any(np.iscomplexobj(y) for _, y in first.values())
    count, against = len(curves) + with_phase, "time" if is_timed else "frequency"
    heading = f"{next(iter(curves)) if len(curves) == 1 else 'Outputs'} against {against}"
    caption = (options.case and f"load case {options.case}") or ""
    heights = [2, 1] if with_phase else [1] * count
    panels = new_panels(7.5, 2.9 + 1.5 * count, heights, heading, caption)
    for axes, (label, by_case) in zip(panels, curves.items(), strict=False):
        _draw_panel(axes, label, by_case, solution.stations)
    if with_phase:
        phases = {case: (x, np.angle(y, deg=True)) for case, (x, y) in first.items()}
        _draw_panel(panels[1], "phase, degrees", phases, solution.stations)
        panels[1].set(ylim=(-200, 200), yticks=range(-180, 181, 90))
    panels[-1].set_xlabel("time" if is_timed else "frequency, hertz")
    return parent_figure(panels[0])


def _choose_outputs(scene: Scene, options: Options) -> dict[str, Output]:
    """Choose the outputs to draw, by label. Those that differ only in time or frequency are one."""
    outputs = scene.followable
    if options.value in outputs and options.at is None:
        outputs = {options.value: outputs[options.value]}
    elif options.value or options.at or not outputs:
        label, text = scene.scalar(options)
        text = text if options.at else f"abs({text})"
        expression = format_expression(
            build_output_scope(scene.outputs, scene.unknowns).read(text, IN_CELLS)
        )
        if options.at:
            x, y = options.at
            label, place = f"{label} at {format_point((x, y))}", Place(at=(x, y))
        else:
            label, place = f"greatest |{label.strip('|')}|", Place()
        outputs = {label: Output(label, "value" if options.at else "max", expression, place)}
    alike: dict[Any, tuple[str, Output]] = {}
    for name, output in outputs.items():
        output = dataclasses.replace(output, case=options.case or output.case)
        is_pinned = len(outputs) > 1 and (output.time, output.hertz) != (None, None)
        label = _describe_output(output) if is_pinned and output.kind == "value" else name
        alike.setdefault(
            (output.kind, output.expression, output.place, output.case), (label, output)
        )
    return dict(list(alike.values())[:MAX_PANELS])


def _describe_output(output: Output) -> str:
    """Label an output by its expression if short: a name like `after_ten_seconds` misleads."""
    if len(output.expression) > 16 or output.place.at is None or output.case:
        return output.name
    return f"{output.expression} at {format_point(output.place.at)}"


def _extract_curves(table: Any) -> dict[str, tuple[Array | None, Array]]:
    """Read an output's table as (stations, values) by load case. A constant has no stations."""
    if not isinstance(table, dict):
        return {"": (None, np.array([table]))}
    if any(isinstance(entry, dict) for entry in table.values()):
        return {case: _extract_curves(entry)[""] for case, entry in table.items()}
    values = np.array([_extract_curves(entry)[""][1][0] for entry in table.values()])
    try:
        stations = np.array(list(table), float)
    except ValueError:  # a formula of outputs at chosen times, by load case
        return {case: (None, values[[index]]) for index, case in enumerate(table)}
    return {"": (np.sort(stations), values[np.argsort(stations)])}


def _draw_panel(
    axes: Axes, label: str, curves: dict[str, tuple[Array | None, Array]], stations: Array
) -> None:
    """Draw one output's curves on a panel; a complex one by its amplitude."""
    is_complex = any(np.iscomplexobj(y) for _, y in curves.values())
    lines = []
    for x, y in curves.values():
        x = np.sort(stations) if x is None else x
        y = np.broadcast_to(abs(y) if is_complex else y, x.shape)
        lines += axes.plot(x, y, linewidth=1.5, marker="." if len(x) <= MAX_MARKED else "")
    low, high = axes.dataLim.intervaly
    if is_complex and 1e-9 * high < low < high / 30:
        axes.set_yscale("log")
        label_logarithmic(axes.yaxis, "{x:g}")
    widen_if_constant(axes)
    axes.grid()
    axes.set_ylabel(
        textwrap.fill(shorten_label(f"|{label}|" if is_complex else label, 72), LABEL_WIDTH)
    )
    if len(lines) > 1:
        axes.legend(lines, map(shorten_label, curves))
