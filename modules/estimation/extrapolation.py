"""Richardson extrapolation of a goal's error beyond the finest level, at a measured rate.

Halving the cells multiplies their part of the error by some q: 1/16 where all is smooth and the
element quadratic, 0.4 at a re-entrant corner, 1 or more where the goal has no finite value. So
after a change d there remains d q/(1 − q). Three levels measure q around each vertex.
"""

from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.estimation.extremes import CellMaxima
from mefisto.modules.estimation.indicators import ErrorIndicators

FASTEST, USUAL, SLOWEST = 1 / 16, 1 / 4, 0.97  # values of q
SLOW = 0.8  # a q that calls for a closer look
UNBOUNDED = 1000  # times the last change, where the changes grow, as they do when cells lock


@dataclass(frozen=True)
class Remainder:
    """The error of a goal that remains beyond the finest level, and where it comes from."""

    amount: float
    shares: Array  # (cells,) the whole error, by cell of the first level
    slow: Array  # (cells,) the last change, in the cells where it hardly fell; else zero
    is_settling: bool = True  # if not, the changes grow, and nothing bounds the rest


def geometric_tail(q: Array | float) -> Array:
    """Sum the geometric series q + q² + ..., which is q/(1 − q)."""
    return np.asarray(q / (1 - q))


def sum_at_vertices(mesh: Mesh, values: Array) -> Array:
    """Sum cell values around each vertex. A last zero serves a triangle's fourth vertex, -1."""
    real = mesh.cells >= 0
    return np.bincount(
        mesh.cells[real], np.repeat(values, real.sum(axis=1)), len(mesh.vertices) + 1
    )


def divide_safely(after: Array | float, before: Array | float) -> Array:
    """Divide `after` by `before`, with a result of at most 1e30 where that is zero."""
    return np.asarray(after / np.maximum(before, 1e-30 * np.asarray(after) + 1e-300))


def extrapolate_two_levels(first: ErrorIndicators) -> Remainder:
    """Guess the remainder from two levels. It serves to mark cells, but is never reported."""
    amount = first.net.sum() * geometric_tail(FASTEST) + first.data.sum() * geometric_tail(USUAL)
    return Remainder(float(amount), first.total, np.zeros(len(first.net)))


def extrapolate_three_levels(
    mesh: Mesh,
    first: ErrorIndicators,
    second: ErrorIndicators,
    checked: Array,
    steps: Array,
    noise: float,
    jumps: bool,
) -> Remainder:
    """Extrapolate the remainder from three levels, at the rate measured around each vertex.

    `checked` flags the cells that were halved twice. `steps` are the goal's own two changes. A goal
    `jumps` if it is a derivative at a point, which differs from one cell to the next.
    """
    local = divide_safely(
        *(sum_at_vertices(mesh, indicators.gross * checked) for indicators in (second, first))
    )
    q = np.clip(local[mesh.cells].max(axis=1), FASTEST, SLOWEST)
    q[~checked] = min(float(np.median(q[checked])), 0.5)
    left = np.where(
        checked,
        second.net * geometric_tail(q) + second.data,
        first.net * geometric_tail(q) + first.data * geometric_tail(np.maximum(q, USUAL)),
    )
    # The goal's own steps tell q too, unless the first is small by chance.
    before, after = (float(np.linalg.norm(step)) for step in steps)
    sums = [[e.total[checked].sum(), (e.net + e.data)[checked].sum()] for e in (second, first)]
    gross, net = map(float, divide_safely(*np.array(sums)))
    overall = max(gross, net)
    goal_rate = np.clip(
        min(float(divide_safely(after, before)), max(0.5, 1.5 * overall)), USUAL, SLOWEST
    )
    amount = max(float(left.sum()), float(after * geometric_tail(goal_rate)))

    slow = second.gross * (checked & (q > SLOW))
    if goal_rate > SLOW and overall > SLOW:
        slow = second.total * checked
    elif (slow * geometric_tail(q)).sum() < 0.1 * (before + after + amount):
        slow = 0 * slow
    is_drifting = net > 1 and steps[0] @ steps[1] > 0
    is_growing = after > noise and after >= before and (is_drifting or gross > SLOW)
    # One that jumps may do so by chance, while the solution as a whole is settling.
    is_chance = jumps and second.motion.sum() < 0.5 * first.motion[checked].sum()
    is_settling = is_chance or not is_growing
    amount = amount if is_settling else max(amount, UNBOUNDED * after)
    return Remainder(amount, first.gross / (1 - q) + first.data, slow, is_settling)


def extrapolate_extreme(
    first: CellMaxima, second: CellMaxima | None, checked: Array, values: list[float]
) -> Remainder:
    """Estimate how far any cell may yet rise above an extreme, which has `values` by level."""
    within = np.isfinite(first.gap)
    gap = np.where(within, first.gap, 0)
    top, rise, slow = first.after, gap * geometric_tail(USUAL), 0 * gap
    if second is not None:
        twice = checked & within & np.isfinite(second.gap)
        last = np.where(twice, second.gap, 0)
        q = np.clip(divide_safely(last, gap), FASTEST, SLOWEST)
        top = np.where(twice, second.after, top)
        with np.errstate(invalid="ignore"):
            growth = np.where(twice, second.after - first.after, 0)
        rise = np.where(twice, last * geometric_tail(q), gap)
        growing = (q > SLOW) & (growth > 0.1 * last)
        rise = np.where((q > SLOW) & ~growing, last * geometric_tail(SLOW), rise)
        slow = growth * growing
    ceiling = top + rise
    miss = np.maximum(ceiling - values[0], first.before - values[-1])
    shares = np.where(ceiling >= values[-1], miss, first.before - values[-1])
    return Remainder(max(float(ceiling.max() - values[-1]), 0.0), np.maximum(shares, 0), slow)
