"""Gradients stay right where the border of a `where` touches another line."""

import math
import tomllib

import pytest
from scipy.integrate import dblquad

import mefisto

MEMBRANE = """
model.physics = "membrane"
material = [{ tension = 1 }]
fix = [{ on = "boundary", w = 0 }]
output = [{ name = "slope", max = "sqrt(dx(w)^2 + dy(w)^2)" }]
"""
SQUARE = MEMBRANE + "mesh = { rectangle = [-1, -1, 1, 1], divisions = [8, 8] }"
RING = f"""{MEMBRANE}
mesh.size = 0.125
curve = [
  {{ name = "rim", circle = {{ center = [0, 0], radius = 1 }} }},
  {{ name = "hole", circle = {{ center = [0, 0], radius = 0.5 }} }},
]
"""
SQUARE_SLOPE = 0.6753  # Saint-Venant's, at the middle of a side
RING_SLOPE = 0.375 / math.log(2) - 0.25
DISC = "x^2 + y^2 < 1"
CELLS = pytest.mark.parametrize("cell", ["triangle", "quad"])


def list_loads(*conditions):
    return [{"pressure": 1}, *({"where": where, "pressure": 1e-6} for where in conditions)]


@CELLS
@pytest.mark.parametrize(
    "conditions",
    [
        [DISC],
        ["x^2 + y^2 < 0.999999"],
        ["x^2 + y^2 < 1.000001"],
        ["(x + 0.3)^2 + y^2 < 0.3^2", "(x - 0.4)^2 + y^2 < 0.4^2"],
    ],
)
def test_a_border_that_touches_a_line_leaves_the_greatest_slope(solve, cell, conditions):
    result = solve(SQUARE, load=list_loads(*conditions), mesh__cell=cell)
    assert result.outputs["slope"] == pytest.approx(SQUARE_SLOPE, rel=0.015)


@CELLS
def test_a_level_that_touches_a_hole_leaves_the_greatest_slope(solve, cell):
    result = solve(RING, load=list_loads("y < -0.5"), mesh__cell=cell)
    assert result.outputs["slope"] == pytest.approx(RING_SLOPE, rel=0.05)
    at_cusp = result.evaluate("-dy(w)", [[0, -0.5]])
    assert at_cusp == pytest.approx(RING_SLOPE, rel=0.005)


@CELLS
def test_a_place_with_cusps_bears_the_load_of_its_true_area(solve, cell):
    load = [{"where": "x^2 + y^2 > 1", "pressure": 1}]
    output = [{"name": "force", "reaction": "w", "on": "boundary"}]
    result = solve(SQUARE, load=load, output=output, mesh__cell=cell)
    assert abs(result.outputs["force"]) == pytest.approx(4 - math.pi, rel=1e-3)


def test_the_slope_at_a_cusp_converges(solve):
    output = [{"name": "slope", "value": "-dx(w)", "at": [1, 0]}]
    result = solve(SQUARE, load=list_loads(DISC), output=output, mesh__subdivide=8)
    assert result.outputs["slope"] == pytest.approx(SQUARE_SLOPE, rel=5e-4)


def test_the_estimate_at_a_cusp_covers_the_error_and_is_small():
    output = [{"name": "slope", "value": "-dx(w)", "at": [1, 0]}]
    case = tomllib.loads(SQUARE) | {"load": list_loads(DISC), "output": output}
    result = mefisto.run(case, errors=True)
    assert abs(result.outputs["slope"] - SQUARE_SLOPE) < result.errors["slope"] < 0.01


def test_a_patch_load_that_touches_a_clamped_rim(solve):
    """By Michell's Green's function, a unit load at z gives -(1 - |z|²)²/(4π |1 - z|²) at 1."""

    def influence(radius, angle):  # times the radius, in polar coordinates about the point 1
        z = 1 - radius * complex(math.cos(angle), math.sin(angle))
        return -((1 - abs(z) ** 2) ** 2) / (4 * math.pi * radius)

    moment = dblquad(influence, -math.pi / 2, math.pi / 2, 0, math.cos)[0]
    result = solve("""
        mesh.size = 0.2
        curve = [{ name = "rim", circle = { center = [0, 0], radius = 1 } }]
        model.physics = "plate"
        material = [{ E = 10.92, nu = 0.3, thickness = 1 }]
        fix = [{ on = "rim", support = "clamped" }]
        load = [{ pressure = 1, where = "(x - 0.5)^2 + y^2 < 0.25" }]
        output = [{ name = "moment", min = "m2" }, { name = "total", reaction = "w" }]
    """)
    assert result.outputs == pytest.approx({"moment": moment, "total": -math.pi / 4}, rel=1e-3)
