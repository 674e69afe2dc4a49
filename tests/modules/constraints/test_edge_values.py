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


EXTREMES = [{"name": "least", "min": "T"}, {"name": "most", "max": "T"}]


@pytest.mark.parametrize("element", ["P2", "P3"])
@pytest.mark.parametrize(
    "value, formula",
    [
        ("min(5, max(1, 5 - (y - 0.33)*20))", lambda y: min(5, max(1, 5 - (y - 0.33) * 20))),
        ("1 - abs(2*y - 1)", lambda y: 1 - abs(2 * y - 1)),
        ("where(y < 0.57, 0, y - 0.57)", lambda y: max(0, y - 0.57)),
        ("sqrt(y)", math.sqrt),
    ],
)
def test_a_continuous_value_is_met_at_the_nodes(solve, element, value, formula):
    count = 5 * int(element[1])
    heights = [node / count for node in range(count + 1)]
    result = solve(SLAB, fix=[{"on": "left", "T": value}], model__element=element)
    values = result.evaluate("T", [[0, y] for y in heights])
    assert values == approx([formula(y) for y in heights], abs=1e-7)


@pytest.mark.parametrize("element", ["P2", "P3"])
@pytest.mark.parametrize("step", [0.02, 0.41, 0.47, 0.5, 0.58, 0.99])
def test_a_step_keeps_its_range_and_its_mean(solve, element, step):
    outputs = [
        *({**extreme, "on": "left"} for extreme in EXTREMES),
        {"name": "mean", "integral": "T", "on": "right"},
        {"name": "heat", "reaction": "T", "on": "left"},
    ]
    fix = [{"on": "left", "T": f"50 + 50*tanh(({step} - y)*1e5)"}]
    result = solve(SLAB, fix=fix, output=outputs, model__element=element)
    assert -1e-9 < result.outputs["least"] < result.outputs["most"] < 100 + 1e-9
    assert result.outputs["mean"] == approx(100 * step, rel=1e-5)
    assert not result.warnings


def test_a_step_beside_a_periodic_edge_keeps_its_mean(solve):
    fix = [{"on": "left", "T": "50*(tanh((y - 0.01)*1e5) - tanh((y - 0.5)*1e5))"}]
    result = solve(SLAB, fix=fix, tie=[{"on": "top", "to": "bottom"}])
    assert result.outputs["mean"] == approx(49, rel=1e-5)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize(
    "fixes",
    [
        [{"on": ["left", "right", "bottom"], "T": 0}, {"on": "top", "T": 100}],
        [{"on": "top", "T": 100}, {"on": ["left", "right", "bottom"], "T": 0}],
        [{"on": "left", "T": "min(100, max(0, (y - 0.33)*500))"}],
        [{"on": "left", "T": "where(y < 0.4, 100, 0)"}],
        [{"on": "left", "T": "50 + 50*tanh((0.45 - y)*1e5)"}],
    ],
)
def test_extremes_obey_the_maximum_principle_where_a_fix_is_not_smooth(solve, cell, fixes):
    result = solve(SLAB, fix=fixes, output=EXTREMES, mesh__cell=cell, mesh__divisions=[5, 5])
    assert result.outputs == approx({"least": 0, "most": 100}, abs=1e-6)


def test_an_extreme_along_a_wall_does_not_dip_beside_a_hot_lid(solve):
    fixes = [{"on": ["left", "right", "bottom"], "T": 0}, {"on": "top", "T": 100}]
    outputs = [{**extreme, "along": [[0, 0], [0, 1]]} for extreme in EXTREMES]
    result = solve(SLAB, fix=fixes, output=outputs)
    assert result.outputs == approx({"least": 0, "most": 100}, abs=1e-6)
