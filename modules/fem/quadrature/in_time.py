"""Functions of time as values at a transient's stations, such that every step gets its true total.

The scheme is TR-BDF2. With τ = STAGE, it gives a step of length h the total

    h ((1 − τ) g + τ f_end),   g = (f_start + f_inner)/2,   or f_inner in the first step.

So f_end is the limit from within the step, and f_inner is whatever makes that the integral. Where
the function is smooth this moves it by O(h²), which keeps the order; one that is neither short nor
switched keeps its plain values. A step in which the function jumps or peaks is *abrupt*: the scheme
then starts afresh, from g and f_end alone.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mefisto.interfaces.case.analysis import CLOSING_SHARE, TRBDF2_STAGE, Stations
from mefisto.interfaces.container.record import Array
from mefisto.modules.elements import quadrature
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.intervals import Interval, bound
from mefisto.modules.expressions.narrow_features import is_localised, list_features
from mefisto.modules.expressions.separation import separate_variable
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.quadrature.boxes import Boxes, enclose, integrate_bounds, refine_boxes

NUDGE = 1e-7  # of a step: how far from a station a limit is taken
NO_STEPS = np.empty(0, np.int32)


class History(NamedTuple):
    """A function of time, as the scheme is to see it."""

    values: Array  # (stations,)
    abrupt: Array = NO_STEPS
    moments: Array = np.empty(0)  # (abrupt,) what the values miss of ∫ f (t_end − t) dt


class _Steps(NamedTuple):
    """What a function does within each step. All are (steps,)."""

    mean: Array
    moment: Array  # ∫ f (t_end − t) dt / h²
    low: Array
    high: Array


def sample_history(factor: Expr, stations: Stations, is_fix: bool = False) -> History:
    """Give a function of time its values at the stations. A fix changes only in abrupt steps."""
    times = stations.values
    features = list_features([factor], ["time"])
    if not features:
        return History(_evaluate_at(factor, times))
    values, length = take_limits(factor, {}, stations), times[2]
    if not np.isfinite(values).all():
        return History(values)
    steps = _integrate_steps(factor, features, times[::2])
    if not np.isfinite(steps.mean).all():
        values[1::2] = steps.mean  # for the caller to refuse
        return History(values)
    is_abrupt = _find_abrupt(factor, times[::2], values[::2], steps.mean)
    if not is_abrupt.any() and (is_fix or not is_short(features, times[-1], {})):
        return History(values)
    means, ends = steps.mean.copy(), values[2::2]
    if np.isrealobj(values):
        _limit_ends(means, ends, steps, is_abrupt, is_fix)
    # What a jump late in a step excites has had no time to die, and would ring in the next.
    is_abrupt[1:] |= is_abrupt[:-1] & (steps.high > steps.low)[:-1]
    is_abrupt[0] |= not is_fix
    earlier = (means - TRBDF2_STAGE * ends) / (1 - TRBDF2_STAGE)
    inner = np.r_[earlier[0], 2 * earlier[1:] - ends[:-1]]
    values[1::2] = np.where(is_abrupt | (not is_fix), inner, values[1::2])
    missed = steps.moment - 2 * TRBDF2_STAGE * (1 - TRBDF2_STAGE) * earlier - TRBDF2_STAGE**2 * ends
    return History(values, np.flatnonzero(is_abrupt), missed[is_abrupt] * length**2)


def sample_fix(
    expression: Expr, frame: Mapping[Any, Array], stations: Stations | None
) -> tuple[Array, Array]:
    """Give a fixed value (rows, stations) where `frame` is (rows, 1), and its abrupt steps."""
    if stations is None:
        return evaluate(expression, frame), NO_STEPS
    if stations.variable != "time":
        return evaluate(expression, {**frame, stations.variable: stations.values}), NO_STEPS
    values, abrupt = np.zeros(1), NO_STEPS
    for factor, rest in separate_variable(expression, "time").items():
        if "time" in tree.names_in(rest):
            values = values + take_limits(factor * rest, frame, stations)
        else:
            history = sample_history(factor, stations, is_fix=True)
            values = values + history.values * evaluate(rest, frame)
            abrupt = np.union1d(abrupt, history.abrupt)
    return values, abrupt


def take_limits(expression: Expr, frame: Mapping[Any, Array], stations: Stations) -> Array:
    """Evaluate at the stations, but just before one where there is a jump, or just after time 0."""
    times = stations.values
    nudges = np.where(times > 0, -NUDGE, NUDGE) * times[2]
    at, near, far = (
        evaluate(expression, {**frame, "time": times + k * nudges}) + 0.0 * times for k in range(3)
    )
    with np.errstate(all="ignore"):
        jumps = np.isfinite(at) & (abs(at - near) > 100 * abs(near - far) + 1e-12 * abs(at))
        return np.asarray(np.where(jumps, 2 * near - far, at))


def is_short(features: list[Expr], end: float, place: Mapping[str, Interval]) -> bool:
    """Tell whether anything but a steady wave switches, kinks or fades within a quarter of a run.

    The number of steps plays no part, so that a study of convergence sees a single scheme.
    """
    starts = np.arange(7)[:, None] * end / 8
    box = {**place, "time": enclose(starts, starts + end / 4)}
    return is_localised(features, box)


def subdivide_steps(features: list[Expr], limits: Array, tolerance: float) -> Boxes:
    """Cut the steps between some times into pieces in which functions of time are smooth."""

    def assess(boxes: Boxes) -> Array:
        start, end = _locate(boxes, limits, np.array([0.0, 1.0])).T
        box = {"time": enclose(start, end)}
        return integrate_bounds([bound(feature, box) for feature in features], boxes.weight)

    steps = Boxes.cover(len(limits) - 1, 1)
    return refine_boxes(steps, assess, np.zeros(len(features)), tolerance, 10**6 + 4 * len(limits))[
        0
    ]


def _locate(pieces: Boxes, limits: Array, fractions: Array) -> Array:
    """Give the times (pieces, points) at some fractions of each piece of a step."""
    within = pieces.place(fractions[:, None])[..., 0]
    return np.asarray(limits[pieces.owners, None] + limits[1] * within)


def _evaluate_at(factor: Expr, times: Array) -> Array:
    """Evaluate a function of time, with the shape of the times even if it is constant."""
    return np.asarray(evaluate(factor, {"time": times}) + 0.0 * times)


def _integrate_steps(factor: Expr, features: list[Expr], limits: Array) -> _Steps:
    """Integrate a function over each step, however short what happens in it."""
    pieces, (nodes, weights) = subdivide_steps(features, limits, 1e-11), quadrature.interval_rule(9)
    values = _evaluate_at(factor, _locate(pieces, limits, nodes))
    masses = values * pieces.weight[:, None] * weights
    mean, moment = np.zeros((2, len(limits) - 1), values.dtype)
    np.add.at(mean, pieces.owners, masses.sum(axis=1))
    np.add.at(moment, pieces.owners, (masses * (1 - pieces.place(nodes[:, None])[..., 0])).sum(1))
    low, high = np.full(len(mean), np.inf), np.full(len(mean), -np.inf)
    np.minimum.at(low, pieces.owners, values.real.min(axis=1))
    np.maximum.at(high, pieces.owners, values.real.max(axis=1))
    return _Steps(mean, moment, low, high)


def _find_abrupt(factor: Expr, limits: Array, ends: Array, means: Array) -> Array:
    """Flag the steps whose mean is far from their ends', or that hold a jump or a peak.

    Either is measured against how much the function changes over the step and its two neighbours.
    """
    levels = np.pad([ends[:-1], means, ends[1:]], ((0, 0), (1, 1)), "edge")
    around = np.vstack([levels[:, :-2], levels[:, 1:-1], levels[:, 2:]])
    change = np.hypot(np.ptp(around.real, axis=0), np.ptp(around.imag, axis=0))
    change += 1e-5 * change.max() + 1e-9 * abs(means)
    box: dict[str, Interval] = {"time": enclose(limits[:-1], limits[1:], -NUDGE)}
    roughness = bound(factor, box, span=2).roughness if np.isrealobj(means) else 0.0
    is_bent = abs(means - (ends[:-1] + ends[1:]) / 2) > 0.15 * change
    return np.asarray(is_bent | (roughness > 0.9 * change))


def _limit_ends(means: Array, ends: Array, steps: _Steps, is_abrupt: Array, is_fix: bool) -> None:
    """Keep an abrupt step from overshooting, in place: its end holds for the `CLOSING` share.

    The rest must then make up the total with a value that the function takes, so the end gives
    way. That of a fix stays, if the next step can make up the total instead.
    """
    for step in range(len(means)):
        if not is_abrupt[step]:
            continue
        low, high = min(steps.low[step], ends[step]), max(steps.high[step], ends[step])
        opening = (means[step] - CLOSING_SHARE * ends[step]) / (1 - CLOSING_SHARE)
        excess = (opening - np.clip(opening, low, high)) * (1 - CLOSING_SHARE)
        if abs(excess) <= 1e-9 * (high - low):
            continue
        is_last = step + 1 == len(means)
        is_abrupt[step + 1 : step + 2] = True
        if is_fix and is_last:
            means[step] -= excess
        elif is_fix and low <= means[step + 1] + excess <= high:
            means[step : step + 2] += [-excess, excess]
            steps.low[step + 1] = min(low, steps.low[step + 1])
            steps.high[step + 1] = max(high, steps.high[step + 1])
        else:
            ends[step] += excess / CLOSING_SHARE
