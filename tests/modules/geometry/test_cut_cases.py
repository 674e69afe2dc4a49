"""Cases whose meshes are cut, against closed forms."""

import math

import numpy as np
import pytest

from mefisto.interfaces.case.data import MeasuredTable
from mefisto.modules.geometry.table_steps import find_steps

WALL = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4], cell = "triangle" }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "left", T = 1 }, { on = "right", T = 0 }]
output = [{ name = "flow", reaction = "T", on = "left" }, { name = "area", integral = "k - 1" }]
"""
SOLID = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4], cell = "triangle" }
model = { physics = "plane-stress" }
material = [{ E = 1, nu = 0.3, alpha = 1 }]
"""


@pytest.mark.parametrize("element", ["P1", "P2", "P3", "Q2", "Q3"])
@pytest.mark.parametrize(
    "where, area",
    [
        ("y < 4*x*(1 - x)", 2 / 3),
        ("y < x^2", 1 / 3),
        ("(x - 0.43)^2 + (y - 0.3)^2 < 0.09", 0.09 * math.pi),
    ],
)
def test_a_border_that_touches_the_boundary_keeps_its_area(solve, element, where, area):
    result = solve(
        WALL,
        material=[{"k": 1}, {"where": where, "k": 2}],
        model__element=element,
        mesh__cell="quad" if element[0] == "Q" else "triangle",
        mesh__refine=[{"at": [0, 0], "levels": 3}],
    )
    assert result.outputs["area"] == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        [(0, 1), (0.42, 1), (0.4201, 1e-5), (0.4399, 1e-5), (0.44, 1), (1, 1)],
        [(0, 1), (0.41, 1), (0.43, 1e-3), (0.45, 1), (1, 1)],
        [(0, 1), (0.33, 1), (0.331, 5), (1, 5)],
    ],
)
def test_the_layers_of_a_table_are_in_series(solve, tmp_path, rows):
    (tmp_path / "k.csv").write_text("x,k\n" + "".join(f"{x},{k}\n" for x, k in rows))
    data = {"layers": {"file": str(tmp_path / "k.csv"), "value": "k", "of": ["x"]}}
    result = solve(WALL, data=data, material=[{"k": "layers"}])
    x = np.linspace(0, 1, 2_000_001)
    resistance = np.trapezoid(1 / np.interp(x, *np.transpose(rows)), x)
    assert result.outputs["flow"] == pytest.approx(1 / resistance, rel=1e-3)


@pytest.mark.parametrize(
    "k", ["1 + 3*max(0, min(1, 1e4*(x - 0.37)))", "2.5 + 1.5*(x - 0.37)/abs(x - 0.37)"]
)
def test_a_step_that_is_written_with_kinks_parts_two_layers(solve, k):
    output = [{"name": "flow", "reaction": "T", "on": "left"}]
    flow = solve(WALL, material=[{"k": k}], output=output).outputs["flow"]
    assert flow == pytest.approx(1 / (0.37 + 0.63 / 4), rel=1e-3)


@pytest.mark.parametrize("shape", [np.exp, np.sqrt, lambda x: np.sin(7 * x), lambda x: 1 + x**2])
def test_a_smooth_table_has_no_steps(shape):
    x = np.linspace(0, 1, 101)
    assert find_steps(MeasuredTable(x[:, None], shape(x)), 0) == []


def test_a_thin_layer_of_a_feeding_case_is_seen(solve, tmp_path):
    layer = '{ k = 1 }, { where = "abs(x - 0.43) < 0.005", k = 0.01 }'
    (tmp_path / "first.toml").write_text(WALL.replace("{ k = 1 }", layer))
    first = {"case": str(tmp_path / "first.toml")}
    result = solve(WALL, data={"fed": first | {"value": "k"}}, material=[{"k": "fed"}])
    assert result.outputs["flow"] == pytest.approx(1 / 1.99)
    result = solve(
        WALL,
        data={"fed": first | {"value": "k*dx(T)^2"}},
        load=[{"source": "fed"}],
        fix=[{"on": "left", "T": 0}],
    )
    assert result.outputs["flow"] == pytest.approx(-1 / 1.99)


def test_a_layer_that_a_switch_heats_has_uniform_stress(solve):
    result = solve(
        SOLID,
        fix=[{"on": ["left", "right", "bottom"], "support": "roller"}],
        load=[{"dT": "where(y < 0.37, 1, 0)"}],
        output=[
            {"name": "below", "value": "sxx", "at": [0.5, 0.36]},
            {"name": "above", "value": "sxx", "at": [0.5, 0.39]},
            {"name": "across", "max": "abs(syy)"},
        ],
    )
    assert list(result.outputs.values()) == pytest.approx([-1, 0, 0], abs=1e-9)


def test_a_hot_core_in_rubber_has_the_hoop_stress_of_lame(solve):
    result = solve("""
        mesh = { size = 0.3 }
        curve = [{ circle = { center = [0, 0], radius = 1 } }]
        model = { physics = "plane-strain" }
        material = [{ E = 1, nu = 0.4999, alpha = 1 }]
        fix = [{ at = [0, 0], ux = 0, uy = 0 }, { at = [1, 0], uy = 0 }]
        load = [{ where = "x^2 + y^2 < 0.16", dT = 1 }]
        output = [{ name = "hoop", max = "syy" }]
    """)
    assert result.outputs["hoop"] == pytest.approx(0.58 / 0.5001, rel=0.01)


def test_the_own_mesh_of_a_case_with_parts_is_cut(solve, tmp_path):
    (tmp_path / "part.toml").write_text(SOLID + 'condense = { on = ["left", "right"] }')
    result = solve(
        SOLID,
        part=[{"name": "b", "case": str(tmp_path / "part.toml"), "translate": [1, 0]}],
        load=[{"where": "abs(x - 0.5) < 0.1 and abs(y - 0.5) < 0.1", "fy": -1}],
        fix=[{"on": "left", "support": "clamped"}],
        output=[{"name": "weight", "reaction": "uy"}],
    )
    assert result.outputs["weight"] == pytest.approx(0.04)
