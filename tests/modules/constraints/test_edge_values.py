"""A fixed value keeps its total: where it is narrow or stepped, and where a wall takes a corner."""

import math

import pytest
from pytest import approx

SLAB = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 5] }
model = { physics = "heat" }
material = [{ k = 1, capacity = 1 }]
output = [
  { name = "mean", integral = "T", on = "right" },
  { name = "hottest", max = "T", on = "left" },
]
"""
CHANNEL = """
mesh = { rectangle = [0, 0, 4, 1], divisions = [6, 3] }
model = { physics = "stokes" }
material = [{ viscosity = 1 }]
output = [{ name = "flow", integral = "ux", on = "right" }]
"""
WALLS = {"on": ["top", "bottom"], "support": "no-slip"}


@pytest.mark.parametrize("element", ["P2", "P3", "Q2"])
@pytest.mark.parametrize(
    "value, mean",
    [
        ("where(abs(y - 0.43) < 0.015, 100, 0)", 3),
        ("where(y > 0.6, 100, 0)", 40),
        ("where(y >= 0.6, 100, 0)", 40),
        ("where(y > 0, 100, 0)", 100),
        ("exp(-((y - 0.44)/0.004)^2)/0.004", math.pi**0.5),
    ],
)
def test_a_narrow_or_stepped_value_keeps_its_mean(solve, element, value, mean):
    cell = "quad" if element == "Q2" else "triangle"
    fix = [{"on": "left", "T": value}]
    result = solve(SLAB, fix=fix, model__element=element, mesh__cell=cell)
    assert result.outputs["mean"] == approx(mean, rel=1e-5)


def test_a_step_is_the_same_with_either_comparison(solve):
    strict, loose = (
        solve(SLAB, fix=[{"on": "left", "T": f"where(y {sign} 0.5, 100, 0)"}]).outputs
        for sign in ("<", "<=")
    )
    assert strict == approx(loose, rel=1e-9)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("inlet", [{"ux": 1, "uy": 0}, {"ux*nx + uy*ny": -1, "uy*nx - ux*ny": 0}])
@pytest.mark.parametrize("outlet", [[], [{"on": "right", "ux": "6*y*(1 - y)", "uy": 0}]])
def test_a_plug_inlet_brings_its_whole_flow(solve, cell, inlet, outlet):
    result = solve(CHANNEL, fix=[{"on": "left", **inlet}, WALLS, *outlet], mesh__cell=cell)
    assert result.outputs["flow"] == approx(1, rel=1e-9)


def test_a_jet_through_a_wall_brings_its_whole_flow(solve):
    jet = {"on": "left", "ux": "where(y > 0.2 and y < 0.5, 2, 0)", "uy": 0}
    assert solve(CHANNEL, fix=[jet, WALLS]).outputs["flow"] == approx(0.6, rel=1e-6)


def test_a_lid_keeps_its_speed_at_its_nodes(solve):
    walls = {"on": ["left", "right", "bottom"], "support": "no-slip"}
    speed = {"name": "speed", "value": "ux", "at": [1 / 3, 1]}
    result = solve(CHANNEL, fix=[walls, {"on": "top", "ux": 1, "uy": 0}], output=[speed])
    assert result.outputs["speed"] == approx(1)
