"""Loads and coefficients that are narrower than the cells bring their true totals."""

import math

import pytest
from pytest import approx

PLATE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "bottom", T = 0 }]
output = [{ name = "heat", reaction = "T", on = "bottom" }]
"""
DISC = """
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "boundary", T = 0 }]
output = [{ name = "heat", reaction = "T" }]
mesh = { size = 0.6 }
curve = [{ circle = { center = [0, 0], radius = 1 } }]
"""
RADIUS = "sqrt((x - 0.41)^2 + (y - 0.57)^2)"


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize(
    "source, total",
    [
        (f"exp(-({RADIUS}/1e-6)^2)", math.pi * 1e-12),
        (f"where({RADIUS} < 1e-5, 1, 0)", math.pi * 1e-10),
        (f"where({RADIUS} <= 0.3, 1, 0)", math.pi * 0.09),
        (f"where(abs({RADIUS} - 0.3) < 1e-5, 1, 0)", 1.2e-5 * math.pi),
        (f"max(0, 1 - {RADIUS}/0.01)", math.pi * 1e-4 / 3),
        (f"1 + 1e8*exp(-({RADIUS}/1e-4)^2)", 1 + math.pi),
        ("where(abs(x - 0.4) < 1e-6, 1, 0)", 2e-6),
        ("where(abs(x - y - 0.1) < 1e-5, 1, 0)", 1.8e-5),
        ("exp(-((y - 0.3*x - 0.2)/1e-4)^2)", 1e-4 * math.pi**0.5),
        ("1/cosh((x - 0.5)/0.002)^2", 0.004),
        ("1/(1 + ((y - 0.5)/1e-3)^2)", 2e-3 * math.atan(500)),
        ("exp(-x/1e-4)", 1e-4),
        ("exp(-x/0.1)", 0.1 * (1 - math.exp(-10))),
        ("x^200", 1 / 201),
        ("1/sqrt(x)", 2),
    ],
)
def test_a_source_brings_its_total(solve, cell, source, total):
    result = solve(PLATE, mesh__cell=cell, load=[{"source": source}])
    assert -result.outputs["heat"] == approx(total, rel=5e-4)


@pytest.mark.parametrize("element", ["P1", "P3"])
def test_a_narrow_flux_acts_as_a_point_load_does(solve, element):
    probe = [{"name": "T", "value": "T", "at": [0.2, 0.7]}]
    beam = {"on": "top", "flux": "where(abs(x - 0.53) < 1e-7, 0.5e7, 0)"}
    point = [{"load": "test(T)", "at": [0.53, 1]}]
    spread = solve(PLATE, model__element=element, output=probe, load=[beam])
    whole = solve(PLATE, model__element=element, output=probe, term=point)
    assert spread.outputs["T"] == approx(whole.outputs["T"], rel=1e-6)


def test_a_spot_on_a_plate_acts_as_a_point_load_does(solve):
    plate = {
        "model": {"physics": "plate"},
        "material": [{"E": 1, "nu": 0.3, "thickness": 1}],
        "fix": [{"on": "boundary", "support": "clamped"}],
        "output": [{"name": "w", "value": "w", "at": [0.5, 0.5]}],
    }
    spot = solve(PLATE, **plate, term=[{"load": f"exp(-({RADIUS}/1e-4)^2)/pi/1e-8*test(w)"}])
    point = solve(PLATE, **plate, term=[{"load": "test(w)", "at": [0.41, 0.57]}])
    assert spot.outputs["w"] == approx(point.outputs["w"], rel=1e-5)


def test_a_spot_is_found_where_a_curved_cell_bulges(solve):
    spot = "exp(-((x - 0.995*cos(0.1))^2 + (y - 0.995*sin(0.1))^2)/1e-8)/pi/1e-8"
    assert solve(DISC, load=[{"source": spot}]).outputs["heat"] == approx(-1, rel=1e-5)


def test_a_narrow_film_has_its_true_conductance(solve):
    film = {"on": "top", "h": "where(abs(x - 0.53) < 1e-4, 5000, 0)", "ambient": 10}
    result = solve(PLATE, material=[{"k": 1e6}], load=[film])
    assert result.outputs["heat"] == approx(-10, rel=1e-5)


def test_a_complex_spot_brings_its_total(solve):
    source = f"exp(-({RADIUS}/1e-3)^2 + 1j*x)/pi/1e-6"
    heat = solve(PLATE, load=[{"source": source}]).outputs["heat"]
    assert -heat == approx(complex(math.cos(0.41), math.sin(0.41)), rel=1e-4)


@pytest.mark.parametrize("kind", ["line", "grid", "scattered"])
def test_a_table_brings_its_total(solve, tmp_path, kind):
    steps = 0, 0.41, 0.411, 0.412, 1
    rows = [(x, y, float(x == y == 0.411)) for x in steps for y in steps]
    total = 1e-6
    if kind == "line":
        rows, total = [row for row in rows if row[1] == 0.411], 1e-3
    elif kind == "scattered":  # a pyramid
        rows = [row for row in rows if row[2] or 0.411 not in row[:2]]
        total = 4e-6 / 3
    (tmp_path / "q.csv").write_text("x,y,q\n" + "".join(f"{x},{y},{q}\n" for x, y, q in rows))
    table = {
        "file": str(tmp_path / "q.csv"),
        "value": "q",
        "of": ["x", "y"][: 2 - (kind == "line")],
    }
    result = solve(PLATE, data={"q": table}, load=[{"source": "q"}])
    assert -result.outputs["heat"] == approx(total, rel=5e-4)
