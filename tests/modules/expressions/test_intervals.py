"""Bounds of expressions over boxes."""

import numpy as np
import pytest

from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.intervals import Interval, bound
from mefisto.modules.expressions.syntax import parse


@pytest.mark.parametrize(
    "text",
    [
        "x*y - x^2 + y^3",
        "1/x + y^-2",
        "sin(3*x)*cos(5*y) + tan(x)",
        "exp(-x^2/0.01) + tanh(y) + cosh(x) + sinh(y)",
        "sqrt(x) + log(y) + abs(x)^y",
        "asin(x) + acos(y) + atan(x) + atan2(y, x)",
        "where(x < y and not y >= 1 or x > 1, min(x, y, 0.3), max(x, abs(y)))",
    ],
)
def test_bounds_enclose_every_value(text):
    random = np.random.default_rng(0)
    low, width = random.uniform(-2, 2, (2, 500)), random.random((2, 500)) ** 3
    x, y = low[:, None] + width[:, None] * random.random((2, 50, 500))
    box = {name: Interval(low[i], low[i] + width[i]) for i, name in enumerate("xy")}
    values, bounds = evaluate(parse(text), {"x": x, "y": y}), bound(parse(text), box)
    assert not ((values < bounds.low - 1e-9) | (values > bounds.high + 1e-9)).any()


def test_only_a_box_that_holds_a_spike_is_rough():
    box = {"x": Interval(np.array([0.0, 0.5]), np.array([0.1, 0.6]))}
    bounds = bound(parse("sin(x) + exp(-((x - 0.53)/1e-9)^2)"), box)
    assert bounds.roughness == pytest.approx([0, 1])
