"""Where paths cross the zero line of a level function. Points are complex numbers here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.level_sets import LevelSet
from mefisto.modules.geometry.validity import as_complex

Paths = Callable[[Array, Array], Array]  # from rows (n,) and fractions (n, k) to points (n, k)

SAMPLES = np.linspace(0, 1, 9)
MAX_STEPS = 80


@dataclass(frozen=True)
class PathIntervals:
    """Intervals of paths, in order along each path."""

    rows: Array  # (count,) the path of each, rising
    spans: Array  # (count, 2) the fractions of it at which each begins and ends

    def select(self, chosen: Array) -> "PathIntervals":
        """Keep the chosen intervals."""
        return PathIntervals(self.rows[chosen], self.spans[chosen])

    def merge_touching(self) -> "PathIntervals":
        """Merge the intervals that touch."""
        apart = (np.diff(self.rows) != 0) | (self.spans[1:, 0] != self.spans[:-1, 1])
        first, last = np.r_[True, apart][: len(self.rows)], np.r_[apart, True][: len(self.rows)]
        spans = np.column_stack([self.spans[first, 0], self.spans[last, 1]])
        return PathIntervals(self.rows[first], spans)


def side_paths(mesh: Mesh, pairs: Array) -> Paths:
    """Return the true sides that join `pairs` (sides, 2), each from its first vertex."""
    return lambda rows, fractions: as_complex(evaluate_sides(mesh, pairs[rows], fractions))


def arc_points(starts: Array, ends: Array, turns: Array, fractions: Array) -> Array:
    """Return points (arcs, fractions) of circular arcs that turn anticlockwise by `turns`."""
    half = turns[:, None] / 2
    shares = fractions * np.sinc(half * fractions / np.pi) / np.sinc(half / np.pi)
    chords = (ends - starts)[:, None] * shares * np.exp(1j * half * (fractions - 1))
    return np.asarray(starts[:, None] + chords)


def solve_bracketed(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Find a root in each interval over which the function changes sign (the Illinois method)."""
    at_low, at_high = function(low), function(high)
    for _ in range(MAX_STEPS):
        with np.errstate(all="ignore"):
            share = np.nan_to_num(at_high / (at_high - at_low), nan=0.5).clip(0, 1)
        guess = high - np.where(at_high == 0, 0, share) * (high - low)
        if (abs(guess - high) <= 1e-14).all():
            return np.asarray(guess)
        at_guess = function(guess)
        crossed = at_guess * np.sign(at_high) < 0
        low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
        high, at_high = guess, at_guess
    return high


def find_roots(level: LevelSet, paths: Paths, rows: Array, low: Array, high: Array) -> Array:
    """Find the fraction of each path, between `low` and `high`, at which φ changes sign."""
    return solve_bracketed(lambda t: level.values(paths(rows, t[:, None]))[:, 0], low, high)


def find_turning_points(level: LevelSet, paths: Paths, count: int) -> tuple[Array, Array]:
    """Find the rows and the fractions at which φ has an extreme along the paths."""

    def slope(rows: Array, fractions: Array) -> Array:
        ahead, behind = (paths(rows, (fractions + step).clip(0, 1)) for step in (1e-4, -1e-4))
        return np.asarray(level.values(ahead) - level.values(behind))

    rising = slope(np.arange(count), np.tile(SAMPLES, (count, 1))) > 0
    rows, k = np.nonzero(rising[:, 1:] != rising[:, :-1])
    low, high = SAMPLES[k], SAMPLES[k + 1]
    for _ in range(20 if len(rows) else 0):
        middle = (low + high) / 2
        before = (slope(rows, middle[:, None])[:, 0] > 0) == rising[rows, k]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return rows, (low + high) / 2


def divide_paths(
    levels: Iterable[LevelSet], paths: Paths, count: int, tolerance: float
) -> PathIntervals:
    """Divide paths wherever a level changes sign, except within `tolerance` of their ends."""
    every_path = np.arange(count)
    points = paths(every_path, np.tile(SAMPLES, (count, 1)))
    spacing = abs(np.diff(points)).sum(axis=1)
    all_rows, all_fractions = [every_path, every_path], [np.zeros(count), np.ones(count)]
    for level in levels:
        distances = abs(level.distances(points))
        positive = level.values(points) > 0
        is_near = (distances.min(axis=1) < spacing) | (positive != positive[:, :1]).any(axis=1)
        near = np.flatnonzero(is_near & ~(distances <= tolerance).all(axis=1))
        if not len(near):
            continue
        rows, fractions = _find_all_roots(level, paths, near)
        inside = np.minimum(fractions, 1 - fractions) * spacing[rows] > 1.5 * tolerance
        all_rows.append(rows[inside])
        all_fractions.append(fractions[inside])
    stretches = _intervals_between(np.concatenate(all_rows), np.concatenate(all_fractions))
    return stretches.select(np.diff(stretches.spans)[:, 0] > 0)


def _find_all_roots(level: LevelSet, paths: Paths, near: Array) -> tuple[Array, Array]:
    """Bracket the roots on some paths between samples and turning points, and solve for them."""
    turning, extremes = find_turning_points(level, lambda rows, t: paths(near[rows], t), len(near))
    brackets = _intervals_between(
        np.r_[np.repeat(near, len(SAMPLES)), near[turning]],
        np.r_[np.tile(SAMPLES, len(near)), extremes],
    )
    values = level.values(paths(brackets.rows, brackets.spans))
    changing = (values[:, 0] > 0) != (values[:, 1] > 0)
    brackets = brackets.select(changing & np.isfinite(values).all(axis=1))
    return brackets.rows, find_roots(level, paths, brackets.rows, *brackets.spans.T)


def _intervals_between(rows: Array, fractions: Array) -> PathIntervals:
    """Return the intervals between successive fractions of each row."""
    order = np.lexsort((fractions, rows))
    rows, fractions = rows[order], fractions[order]
    spans = np.column_stack([fractions[:-1], fractions[1:]])
    return PathIntervals(rows[1:], spans).select(rows[1:] == rows[:-1])
