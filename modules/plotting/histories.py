"""Outputs against time or frequency."""

import dataclasses
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mefisto.interfaces.case.terms import Output, Place
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import point_text
from mefisto.modules.expressions.syntax import text_of
from mefisto.modules.fem.postprocessing.fields import IN_CELLS, scope_of
from mefisto.modules.plotting.figure import label_logarithmic, sheet, short
from mefisto.modules.plotting.graphs import steady_if_constant
from mefisto.modules.plotting.options import Options
from mefisto.modules.plotting.scene import Scene

MOST_PANELS = 4
MOST_MARKED = 60  # stations; more are drawn as a line alone
LABEL_WIDTH = 24  # letters that fit beside the lowest panel


def history(scene: Scene, options: Options) -> Figure:
    """A panel for each output, and a curve for each load case."""
    solution, followed = scene.product("solution"), _followed(scene, options)
    is_timed = solution.analysis == "transient"
    found = scene.measure(
        [
            dataclasses.replace(each, time=None, hertz=None, history=is_timed, expect=None)
            for each in followed.values()
        ]
    )
    curves = {label: _curves(found[each.name]) for label, each in followed.items()}
    first = next(iter(curves.values()))
    with_phase = len(curves) == 1 and any(np.iscomplexobj(y) for _, y in first.values())
    count, against = len(curves) + with_phase, "time" if is_timed else "frequency"
    heading = f"{next(iter(curves)) if len(curves) == 1 else 'Outputs'} against {against}"
    figure = sheet(
        7.5, 2.9 + 1.5 * count, heading, (options.case and f"load case {options.case}") or ""
    )
    heights = [2, 1] if with_phase else [1] * count
    panels = figure.subplots(count, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (label, by_case) in zip(panels, curves.items(), strict=False):
        _panel(axes, label, by_case, solution.stations)
    if with_phase:
        phases = {case: (x, np.angle(y, deg=True)) for case, (x, y) in first.items()}
        _panel(panels[1], "phase, degrees", phases, solution.stations)
        panels[1].set(ylim=(-200, 200), yticks=range(-180, 181, 90))
    panels[-1].set_xlabel("time" if is_timed else "frequency, hertz")
    return figure


def _followed(scene: Scene, options: Options) -> dict[str, Output]:
    """By label. Outputs that differ only in their time or frequency are one."""
    own = scene.followable
    if options.value in own and options.at is None:
        own = {options.value: own[options.value]}
    elif options.value or options.at or not own:
        label, text = scene.scalar(options)
        text = text if options.at else f"abs({text})"
        expression = text_of(scope_of(scene.outputs, scene.unknowns).read(text, IN_CELLS))
        if options.at:
            x, y = options.at
            label, place = f"{label} at {point_text((x, y))}", Place(at=(x, y))
        else:
            label, place = f"greatest |{label.strip('|')}|", Place()
        own = {label: Output(label, "value" if options.at else "max", expression, place)}
    alike: dict[Any, tuple[str, Output]] = {}
    for name, each in own.items():
        each = dataclasses.replace(each, case=options.case or each.case)
        is_pinned = len(own) > 1 and (each.time, each.hertz) != (None, None)
        label = _described(each) if is_pinned and each.kind == "value" else name
        alike.setdefault((each.kind, each.expression, each.place, each.case), (label, each))
    return dict(list(alike.values())[:MOST_PANELS])


def _described(output: Output) -> str:
    """A name such as `after_ten_seconds` would mislead, where the expression is short enough."""
    if len(output.expression) > 16 or output.place.at is None or output.case:
        return output.name
    return f"{output.expression} at {point_text(output.place.at)}"


def _curves(table: Any) -> dict[str, tuple[Array | None, Array]]:
    """By load case: the stations and the values, from an output's table. A constant has none."""
    if not isinstance(table, dict):
        return {"": (None, np.array([complex(*table) if isinstance(table, list) else table]))}
    if any(isinstance(each, dict) for each in table.values()):
        return {case: _curves(each)[""] for case, each in table.items()}
    values = np.array([_curves(each)[""][1][0] for each in table.values()])
    try:
        stations = np.array(list(table), float)
    except ValueError:  # a formula of outputs at chosen times, by load case
        return {case: (None, values[[index]]) for index, case in enumerate(table)}
    return {"": (np.sort(stations), values[np.argsort(stations)])}


def _panel(
    axes: Axes, label: str, curves: dict[str, tuple[Array | None, Array]], stations: Array
) -> None:
    """A complex curve is shown by its amplitude."""
    is_complex = any(np.iscomplexobj(y) for _, y in curves.values())
    lines = []
    for x, y in curves.values():
        x = np.sort(stations) if x is None else x
        y = np.broadcast_to(abs(y) if is_complex else y, x.shape)
        lines += axes.plot(x, y, linewidth=1.5, marker="." if len(x) <= MOST_MARKED else "")
    low, high = axes.dataLim.intervaly
    if is_complex and 1e-9 * high < low < high / 30:
        axes.set_yscale("log")
        label_logarithmic(axes.yaxis, "{x:g}")
    steady_if_constant(axes)
    axes.grid()
    axes.set_ylabel(textwrap.fill(short(f"|{label}|" if is_complex else label, 72), LABEL_WIDTH))
    if len(lines) > 1:
        axes.legend(lines, map(short, curves))
