"""The steps and thin seams of a table, which no cell may straddle."""

import itertools
import math

import numpy as np

from mefisto.interfaces.case.data import MeasuredTable
from mefisto.interfaces.container.record import Array

MIN_KINK = 0.02  # in the logarithm of the values: a row that departs less from a chord is no kink
MIN_STEP = 0.1  # likewise: a smaller change between kinks is no step
MIN_STEEPNESS = 20.0  # likewise, over the table's whole span: a gentler change is no step
MAX_RATIO = 2.0  # of the values across one cell, in a ramp that resists the flow
MIN_RESISTANCE = 1e-3  # of the whole table's ∫ dx/k: a ramp with less needs no cells inside it
MIN_WIDTH = 1e-6  # of the table's span
MAX_STEPS = 40  # the tallest are taken


def find_steps(table: MeasuredTable, axis: int) -> list[float]:
    """Find the coordinates along one axis at which the steep ramps of a table begin and end.

    A ramp that falls by a large factor is divided too, at values in geometric progression. A table
    of scattered points has no such lines.
    """
    axes = [np.unique(column) for column in table.where.T]
    if math.prod(map(len, axes)) != len(table.values) or not np.ptp(table.values):
        return []
    rows, span = axes[axis], np.ptp(axes[axis])
    values = table.values.reshape([len(ticks) for ticks in axes]).swapaxes(0, axis)
    values = values.reshape(len(rows), -1)
    is_positive = values.min() > 0
    scales = values if is_positive else np.full_like(values, abs(values).max())
    kinks = _find_kinks(rows, values, scales)
    rows, values, scales = rows[kinks], values[kinks], scales[kinks]
    heights = abs(np.diff(np.log(values) if is_positive else values / scales, axis=0)).max(axis=1)
    steepness = np.minimum(heights, 2) * span / np.diff(rows)
    ramps = np.flatnonzero((heights > MIN_STEP) & (steepness > MIN_STEEPNESS))
    ramps = ramps[np.argsort(-heights[ramps], kind="stable")[:MAX_STEPS]]
    steps = [*rows[ramps], *rows[ramps + 1]]
    if is_positive:
        steps += _divide_ramps(rows, values.min(axis=1), ramps)
    steps.sort()
    gaps = np.diff(steps, prepend=-np.inf)
    return [float(step) for step, gap in zip(steps, gaps, strict=True) if gap > MIN_WIDTH * span]


def _find_kinks(rows: Array, values: Array, scales: Array) -> Array:
    """Find the rows that keep the shape of `values` (rows, lines), after Douglas and Peucker."""
    kinks, pending = [0, len(rows) - 1], [(0, len(rows) - 1)]
    while pending:
        first, last = pending.pop()
        shares = (rows[first:last, None] - rows[first]) / (rows[last] - rows[first])
        chord = values[first] + shares * (values[last] - values[first])
        errors = (abs(values[first:last] - chord) / scales[first:last]).max(axis=1)
        if errors.max() > MIN_KINK:
            kinks.append(first + int(errors.argmax()))
            pending += itertools.pairwise((first, kinks[-1], last))
    return np.sort(kinks)


def _divide_ramps(rows: Array, values: Array, ramps: Array) -> list[float]:
    """Divide the ramps of a positive k that hold a share of ∫ dx/k, where k has doubled."""
    logarithms, rises = np.diff(np.log(values)), np.diff(values)
    means = np.divide(rises, logarithms, out=values[1:].copy(), where=logarithms != 0)
    resistances = np.diff(rows) / means
    steps: list[float] = []
    for ramp in ramps[resistances[ramps] > MIN_RESISTANCE * resistances.sum()]:
        count = math.ceil(abs(logarithms[ramp]) / math.log(MAX_RATIO))
        levels = np.geomspace(values[ramp], values[ramp + 1], count + 1)[1:-1]
        steps += list(rows[ramp] + (levels - values[ramp]) / rises[ramp] * np.diff(rows)[ramp])
    return steps
