"""With its residual vectors, a basis of a few modes gives the slopes that a load demands."""

import numpy as np
import pytest
from pytest import approx

HELD = {"fix": [{"on": "left", "w": 0}]}
TIP, ROOT = [1, 0], [0, 0]


@pytest.mark.parametrize("held", [True, False], ids=["held", "free"])
def test_a_string_that_is_shaken_slowly_has_its_slope(held, bar, route, solve):
    k = 0.1 * np.pi
    analysis = {"type": "harmonic", "hertz": 0.05, "modes": 3 if held else 1}
    load = [{"on": "right", "force": 1}]
    result = solve(bar, load=load, analysis=analysis, **(HELD if held else {}), **route)
    tip = np.tan(k) / k if held else -1 / (k * np.tan(k))
    assert result.evaluate("w", TIP) == approx(tip, rel=1e-4)
    assert result.evaluate("dx(w)", TIP) == approx(1, rel=2e-3)


def test_a_dashpot_gets_the_slope_that_it_demands(bar, solve):
    tables = {"term": [{"on": "right", "damping": "0.5*w*test(w)"}], "load": [{"pressure": 1}]}
    result = solve(bar, **HELD, **tables, analysis={"type": "harmonic", "hertz": 0.1, "modes": 3})
    pull = -0.5j * 0.2 * np.pi * result.evaluate("w", TIP)
    assert result.evaluate("dx(w)", TIP) == approx(pull, rel=3e-3)


def test_a_slow_ramp_is_followed_statically(bar, solve):
    analysis = {"type": "transient", "end": 200, "steps": 10, "modes": 2}
    result = solve(bar, **HELD, load=[{"on": "right", "force": "time/200"}], analysis=analysis)
    assert result.evaluate("dx(w)", [TIP, ROOT]) == approx([1, 1], rel=1e-4)


def test_a_sudden_load_has_its_slope_at_every_time(bar, solve):
    analysis = {"type": "transient", "end": 1, "steps": 100, "modes": 3}
    output = [{"name": "slope", "value": "dx(w)", "at": TIP, "time": "all"}]
    result = solve(
        bar, **HELD, load=[{"on": "right", "force": 1}], analysis=analysis, output=output
    )
    assert list(result.outputs["slope"].values())[1:] == approx([1] * 100, rel=2e-2)
