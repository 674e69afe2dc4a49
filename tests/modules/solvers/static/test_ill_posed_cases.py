"""Models for which the obvious treatment gives a plausible wrong number."""

import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput

WALL = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [24, 12] }
model = { physics = "heat" }
material = [{ k = 400 }]
fix = [{ on = "left", T = 293 }]
load = [{ on = "right", flux = 0.01 }]
output = [{ name = "in", reaction = "T", on = "left" }]
"""
CHANNEL = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "stokes" }
material = [{ viscosity = 1 }]
tie = [{ on = "right", to = "left", jump = { p = -8 } }]
fix = [{ on = ["top", "bottom"], support = "no-slip" }]
"""


@pytest.mark.parametrize("method", ["multifrontal", "relaxation", "pcg"])
def test_a_high_level_does_not_hide_a_small_flow(solve, method):
    assert solve(WALL, solver__method=method).outputs["in"] == approx(-0.01, rel=1e-5)


@pytest.mark.parametrize("constraints", ["eliminate", "penalty", "lagrange"])
def test_a_high_level_does_not_spoil_a_stiff_part(solve, constraints):
    materials = [{"k": 0.01}, {"where": "x > 1", "k": 1e6}]
    result = solve(WALL, material=materials, solver__constraints=constraints)
    assert result.outputs["in"] == approx(-0.01, rel=1e-3) and not result.warnings


def test_a_uniform_solution_is_given_quietly(solve):
    result = solve(WALL, load=[])
    assert result.evaluate("T", [2, 1]) == approx(293, rel=1e-12) and not result.warnings


@pytest.mark.parametrize("physics", ["stokes", "stokes-stress"])
@pytest.mark.parametrize("on, to, jump", [("right", "left", -8), ("left", "right", 8)])
def test_a_jump_of_pressure_drives_a_periodic_channel(solve, physics, on, to, jump):
    result = solve(CHANNEL, model__physics=physics, tie=[{"on": on, "to": to, "jump": {"p": jump}}])
    assert result.evaluate("ux", [0.4, 0.5]) == approx(1)
    assert result.evaluate("p", [0.25, 0.3]) == approx(2)


def test_a_slope_cannot_be_fixed_in_an_equation_of_order_2(solve):
    def fixed(key, value):
        fixes = [{"at": [0, 0], "T": 0}, {"on": "left", key: value}]
        return solve(WALL, model__element="hermite", fix=fixes, load=[])

    for key, value in ("dn(T)", 1), ("dn(T)", 0), ("ds(T)", 0), ("qx", 1):
        with pytest.raises(BadInput, match="Give the flux"):
            fixed(key, value)


def test_a_quotient_takes_its_limit_on_the_axis_only_if_it_has_one(solve):
    heated = {"fix": [{"on": "right", "T": 0}], "load": [{"source": 1600}], "output": []}
    result = solve(WALL, model__physics="heat-axisymmetric", **heated)
    assert result.evaluate("qx/x", [[0, 0.5], [1, 0.5]]) == approx(800)
    with pytest.raises(BadInput, match="not finite"):
        heated["output"] = [{"name": "pole", "value": "T/x", "at": [0, 0.5]}]
        solve(WALL, model__physics="heat-axisymmetric", **heated)


def test_a_derivative_that_the_element_lacks_is_refused(solve):
    output = [{"name": "bend", "value": "lap(T)", "at": [1, 0.5]}]
    with pytest.raises(BadInput, match="cannot give on any mesh"):
        solve(WALL, model__element="P1", output=output)
    assert not solve(WALL, output=output).warnings
