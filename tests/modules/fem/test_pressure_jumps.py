"""A pressure jumps where the true one does, and has a level of its own in each chamber."""

import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput

BOX = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [8, 4] }
model = { physics = "stokes" }
material = [{ viscosity = 1 }]
curve = [{ name = "baffle", line = [[1, 0], [1, 1]] }]
output = [
  { name = "speed", max = "abs(ux) + abs(uy)" },
  { name = "before", value = "p", at = [0.9, 0.4] },
  { name = "behind", value = "p", at = [1.1, 0.4] },
]
"""
CELLS = pytest.mark.parametrize("cell", ["triangle", "quad"])
CLOSED = {"on": "boundary", "support": "no-slip"}


@CELLS
@pytest.mark.parametrize("physics", ["stokes", "stokes-stress"])
def test_it_balances_the_normal_stress_between_two_fluids(solve, cell, physics):
    fluids = [{"viscosity": 1}, {"where": "x > 1", "viscosity": 100}]
    fix = [{"on": "boundary", "ux": "x", "uy": "-y"}]
    result = solve(BOX, material=fluids, fix=fix, mesh__cell=cell, model__physics=physics).outputs
    assert [result["before"], result["behind"]] == approx([-99, 99])


@CELLS
@pytest.mark.parametrize("pair", [{}, {"model__element": {"ux": "P3", "uy": "P3", "p": "P2"}}])
def test_it_balances_a_line_load(solve, cell, pair):
    result = solve(BOX, fix=[CLOSED], load=[{"on": "baffle", "fx": 6}], mesh__cell=cell, **pair)
    assert result.outputs == approx({"speed": 0, "before": -3, "behind": 3}, abs=1e-9)


@pytest.mark.parametrize("support", ["no-slip", "slip"])
def test_each_chamber_has_its_own_level(solve, support):
    fix = [CLOSED, {"on": "baffle", "support": support}]
    result = solve(BOX, fix=fix, load=[{"fx": 10}])
    assert result.outputs == approx({"speed": 0, "before": 4, "behind": -4}, abs=1e-9)


def test_a_chamber_needs_its_flows_to_balance(solve):
    walls, inlet = {**CLOSED, "on": ["top", "bottom"]}, {"on": "left", "ux": 1, "uy": 0}
    flow = [{"name": "flow", "integral": "ux", "on": "right"}]
    fan = solve(BOX, fix=[walls, inlet, {**inlet, "on": "baffle"}], output=flow)
    assert fan.outputs["flow"] == approx(1)
    with pytest.raises(BadInput, match="do not balance"):
        solve(BOX, fix=[walls, inlet, {**CLOSED, "on": "baffle"}])


@CELLS
@pytest.mark.parametrize("outlet", [[], ["right"]])
def test_a_flow_passes_an_obstacle_of_fixed_cells(solve, cell, outlet):
    fix = [
        {"on": ["left", *outlet], "ux": "6*y*(1 - y)", "uy": 0},
        {**CLOSED, "on": ["top", "bottom"]},
        {"where": "x > 0.5 and x < 1.3 and y < 0.5", "support": "no-slip"},
    ]
    flow = [{"name": "flow", "integral": "ux", "on": "right"}]
    assert solve(BOX, fix=fix, output=flow, mesh__cell=cell).outputs["flow"] == approx(1)
