"""What a function of oscillating quantities comes to over one cycle.

In an expression, `at_each_phase(a)` marks an amplitude, which stands for Re(a exp(i phase)), and
`greatest_over_cycle(f)`, `least_over_cycle(f)` and `mean_over_cycle(f)` reduce a function of those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.tree import Expr

SEARCHED_PHASES = 24
AVERAGED_PHASES = 181  # odd, so that a function of period π is sampled at twice the rate
GOLDEN_STEPS = 24
GOLDEN = (5**0.5 - 1) / 2

OfPhase = Callable[[Any], Array]


def drop_cycles(expression: Expr) -> Expr:
    """Return the expression as it reads at one instant, or where nothing oscillates."""
    marks = (tree.AMPLITUDE, *tree.CYCLES.values())
    return tree.rewrite(expression, lambda node, args: args[-1] if node.op in marks else None)


def freeze_cycles(expression: Expr) -> Expr:
    """Return the expression with a plain name for each part that is reduced over a cycle."""
    reductions = tree.CYCLES.values()
    return tree.rewrite(
        expression, lambda node, _: tree.name(node.op) if node.op in reductions else None
    )


def average_over_cycle(function: OfPhase) -> Array:
    """Return the mean over the phase, by the trapezoidal rule, which is exact for polynomials."""
    phases = 2 * np.pi * (np.arange(AVERAGED_PHASES) + 0.25) / AVERAGED_PHASES
    return np.asarray(sum(map(function, phases)) / AVERAGED_PHASES)


def find_peak_phase(function: OfPhase) -> Array:
    """Return, for each of the function's points, the phase at which it is greatest.

    The two highest summits among equally spaced phases are both narrowed by golden sections, since
    the samples alone cannot rank two that are nearly as high.
    """
    spacing = 2 * np.pi / SEARCHED_PHASES

    def height(phase: Any) -> Array:
        return np.asarray(np.fmax(function(phase), -np.inf))  # what is not a number is no peak

    heights = np.array([height(spacing * step) for step in range(SEARCHED_PHASES)])
    is_summit = (heights >= np.roll(heights, 1, 0)) & (heights >= np.roll(heights, -1, 0))
    best = spacing * np.argsort(np.where(is_summit, -heights, np.inf), axis=0)[:2]
    best_height, low, high = height(best), best - spacing, best + spacing
    for _ in range(GOLDEN_STEPS):
        far_end = np.where(high - best > best - low, high, low)
        trial = best + (1 - GOLDEN) * (far_end - best)
        trial_height = height(trial)
        is_higher = trial_height > best_height
        best, loser = np.where(is_higher, trial, best), np.where(is_higher, best, trial)
        best_height = np.maximum(best_height, trial_height)
        low, high = np.where(loser < best, loser, low), np.where(loser > best, loser, high)
    return np.asarray(np.where(best_height[0] >= best_height[1], best[0], best[1]))
