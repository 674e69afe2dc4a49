"""A mesh file's polygon that samples a curve, and fixes that disagree at a corner."""

import numpy as np
import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput

PLATE = """
model = { physics = "plate" }
material = [{ E = 10.92, nu = 0.3, thickness = 1 }]
fix = [{ on = "boundary", support = "simple" }]
load = [{ pressure = 1 }]
"""
SHEET = """
model = { physics = "plane-stress" }
material = [{ E = 7, nu = 0.3, alpha = 0.01 }]
fix = [{ on = "boundary", support = "roller" }]
load = [{ dT = 1 }]
"""
CAVITY = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "stokes" }
material = [{ viscosity = 1 }]
"""
COUNT = 12
RIM = [[np.cos(angle), np.sin(angle)] for angle in np.arange(COUNT) * 2 * np.pi / COUNT]


@pytest.fixture
def disc(tmp_path):
    """Write a fan of triangles with a ring round it, whose inner nodes are the set `hoop`."""
    nodes = [*(0.5 * np.array(RIM)), *RIM, [0, 0]]
    cells = []
    for first in range(1, COUNT + 1):
        second = first % COUNT + 1
        cells += [(2 * COUNT + 1, first, second), (first, first + COUNT, second + COUNT)]
        cells += [(first, second + COUNT, second)]
    lines = ["*Node", *(f"{n}, {x:.17g}, {y:.17g}" for n, (x, y) in enumerate(nodes, 1))]
    lines += ["*Element, type=CPS3"]
    lines += [f"{n}, {a}, {b}, {c}" for n, (a, b, c) in enumerate(cells, 1)]
    lines += ["*Nset, nset=hoop, generate", f"1, {COUNT}, 1"]
    (tmp_path / "disc.inp").write_text("\n".join(lines) + "\n")
    return {"file": str(tmp_path / "disc.inp"), "subdivide": 2}


@pytest.mark.parametrize("case", [PLATE, SHEET])
def test_sampled_curve_is_refused_under_a_fix_that_follows_its_direction(solve, disc, case):
    with pytest.raises(BadInput, match="sampled curve"):
        solve(case, mesh=disc)


def test_sampled_support_inside_a_plate_is_refused(solve, disc):
    with pytest.raises(BadInput, match="sampled curve"):
        solve(PLATE, mesh=disc, fix=[{"on": "hoop", "support": "simple"}])


def test_sampled_curve_may_be_clamped(solve, disc):
    result = solve(PLATE, mesh=disc, fix=[{"on": "boundary", "support": "clamped"}])
    assert np.cos(np.pi / COUNT) ** 4 < 64 * result.evaluate("w", [0, 0]) < 1


def test_curve_gives_the_sag_of_the_disc(solve, disc):
    result = solve(PLATE, mesh=disc, curve=[{"circle": {"center": [0, 0], "radius": 1}}])
    assert result.evaluate("w", [0, 0]) == approx(5.3 / (64 * 1.3), rel=1e-3)


def test_polygon_that_is_drawn_is_served(solve, disc):
    result = solve(SHEET, mesh=disc, curve=[{"polygon": RIM}])
    assert result.evaluate("sxx", [0.3, 0.2]) == approx(-7 * 0.01 / (1 - 0.3))
    assert not result.warnings


@pytest.mark.parametrize("order", [1, -1])
def test_support_holds_against_a_value_in_either_order(solve, order):
    walls = {"on": ["left", "right", "bottom"], "support": "no-slip"}
    result = solve(CAVITY, fix=[walls, {"on": "top", "ux": 1, "uy": 0}][::order])
    assert result.evaluate("ux", [[0, 1], [0.5, 1], [1, 1]]) == approx([0, 1, 0], abs=1e-12)


def test_fix_at_a_point_that_an_edge_overrules_is_refused(solve):
    with pytest.raises(BadInput, match="would have no effect"):
        solve(CAVITY, fix=[{"at": [0, 0], "ux": 1}, {"on": "boundary", "support": "no-slip"}])
