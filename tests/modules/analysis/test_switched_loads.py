"""Loads, fixes and initial values that jump or peak bring their true totals, and do not ring."""

import math

import numpy as np
import pytest
from pytest import approx

BLOCK = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
model = { physics = "heat" }
material = [{ k = 1, capacity = 1 }]
analysis = { type = "transient", end = 5, steps = 5 }
output = [{ name = "heat", integral = "T" }]
"""
PULSE = "exp(-((time - {})/{})^2)/{}/sqrt(pi)"


def history(result, name):
    return np.array(list(result.outputs[name].values()))


@pytest.mark.parametrize("modes", [{}, {"analysis__modes": 3}])
@pytest.mark.parametrize(
    "source, total",
    [
        ("where(time < 1, 1, 0)", 1),
        ("where(time <= 1, 1, 0)", 1),
        ("where(time > 0 and time < 1e-6, 1, 0)", 1e-6),
        ("where(time > 4.9, 1, 0)", 0.1),
        ("where(time < 3, sin(pi*time/3), 0)", 6 / math.pi),
        ("exp(-time/0.01)", 0.01),
        ("where(sin(10*pi*time) > 0, 1, 0)", 2.5),
        (PULSE.format(2, 1e-5, 1e-5), 1),
        ("exp(-((time - 2.3)^2 + (x - 0.4)^2 + (y - 0.6)^2)/1e-4)", math.pi**1.5 * 1e-6),
        ("where(time < 1.3 and x < 0.45 and time > 1.2, 1, 0)", 0.045),
    ],
)
def test_a_source_brings_its_total(solve, source, total, modes):
    heat = solve(BLOCK, load=[{"source": source}], **modes).outputs["heat"]
    assert heat == approx(total, rel=1e-4)


@pytest.mark.parametrize(
    "flux, total",
    [
        ("exp(-((x - 0.3*time + 0.2)/0.01)^2)/0.01/sqrt(pi)", 1 / 0.3),
        ("where(abs(x - 20*(time - 2.1)) < 0.01, 50, 0)", 0.05),
        ("where(time < 1.3 + x, 1, 0)", 1.8),
        ("where(time < 2.2, exp(-((x - 0.2 - 0.1*time)/0.01)^2)/0.01/sqrt(pi), 0)", 2.2),
    ],
)
def test_a_moving_source_brings_its_total(solve, flux, total):
    heat = solve(BLOCK, load=[{"on": "top", "flux": flux}]).outputs["heat"]
    assert heat == approx(total, rel=1e-3)


@pytest.mark.parametrize("start", [2, 2.2, 2.5, 2.9])
@pytest.mark.parametrize("rate", [1, 8, 1000])
def test_a_switch_does_not_ring(solve, start, rate):
    result = solve(
        BLOCK,
        term=[{"stiffness": f"{rate}*T*test(T)"}],
        load=[{"source": f"where(time > {start}, {rate}, 0)"}],
        output=[{"name": "T", "integral": "T", "time": "all"}],
    )
    assert 0 <= history(result, "T").min() <= history(result, "T").max() < 1.01


@pytest.mark.parametrize("instant", [0.003, 0.2, 0.231, 0.248])
def test_a_blow_gives_its_impulse_at_its_time(solve, uniform, instant):
    blow = PULSE.format(instant, 1e-4, 1e-4)
    omega, case = 50**0.5, uniform + f'[[term]]\nmass = "u*test(u)"\nload = "{blow}*test(u)"'
    result = solve(case, analysis={"type": "transient", "end": 0.5, "steps": 50})
    assert result.outputs["u"] * omega == approx(math.sin(omega * (0.5 - instant)), abs=1e-3)


def test_the_order_stays_two_under_a_switched_load(solve):
    def error(steps):
        source = "where(time > 1, cos(time), 0)"
        decay = [{"stiffness": "T*test(T)"}]
        result = solve(BLOCK, analysis__steps=steps, term=decay, load=[{"source": source}])
        exact = (math.cos(5) + math.sin(5) - (math.cos(1) + math.sin(1)) * math.exp(-4)) / 2
        return abs(result.outputs["heat"] - exact)

    assert math.log2(error(50) / error(100)) == approx(2, abs=0.2)


@pytest.mark.parametrize(
    "condition, total",
    [
        ("time < 1", 1),
        ("time <= 1", 1),
        ("time > 1.9", 3.1),
        ("time > 2.2 and time < 2.3", 0.1),
        ("abs(time - 2) < 0.01", 0.02),
    ],
)
def test_a_switched_fix_drives_its_total(solve, condition, total):
    """A light wall passes 10⁻⁶ of the fixed value to a store, which stays cold."""
    result = solve(
        BLOCK,
        material=[{"k": 1e-6, "capacity": 1e-15}],
        term=[{"damping": "T*test(T)", "on": "top"}],
        fix=[{"on": "bottom", "T": f"where({condition}, 1, 0)"}],
        output=[{"name": "heat", "integral": "T", "on": "top"}],
    )
    assert result.outputs["heat"] == approx(1e-6 * total, rel=1e-4)


@pytest.mark.parametrize("element", ["P1", "P2", "Q2"])
@pytest.mark.parametrize(
    "formula, amount",
    [
        ("where(x < 1/3, 100, 0)", 100 / 3),
        ("where(x <= 1/3, 100, 0)", 100 / 3),
        ("where(x + y < 0.9, 100, 0)", 40.5),
        ("100*exp(-((x - 0.41)^2 + (y - 0.57)^2)/1e-4)", 0.01 * math.pi),
    ],
)
def test_an_initial_value_holds_its_amount(solve, element, formula, amount):
    cell = "quad" if element == "Q2" else "triangle"
    outputs = [{"name": "heat", "integral": "T", "time": "all"}]
    initial = {"analysis__initial": {"T": formula}, "output": outputs}
    result = solve(BLOCK, mesh__cell=cell, model__element=element, **initial)
    assert history(result, "heat") == approx(amount, rel=1e-4)


@pytest.mark.parametrize("formula", ["where(x < 1/3, 100, 0)", "100*(capacity - 1)/8"])
def test_the_amount_is_weighed_by_the_capacity(solve, formula):
    result = solve(
        BLOCK,
        material=[{"k": 100, "capacity": 1}, {"where": "x < 1/3", "capacity": 9}],
        analysis__initial={"T": formula},
    )
    assert result.outputs["heat"] == approx(900 / 11, rel=1e-4)
