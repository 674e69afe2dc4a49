"""Integrals of what is narrow along a line, or switches with the solution."""

import numpy as np
import pytest
from pytest import approx

BOWL = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "boundary", T = "x^2 + y^2" }]
load = [{ source = -4 }]
"""
LINE = {"along": [[0, 0.3], [1, 0.3]]}


@pytest.mark.parametrize(
    "integrand, place, exact",
    [
        ("where(x > 0.43, 1, 0)", LINE, 0.57),
        ("exp(-((x - 0.41)/1e-4)^2)", LINE, 1e-4 * np.sqrt(np.pi)),
        ("where(T < 0.25, 1, 0)", LINE, 0.4),
        ("where(T < 0.25, 1, 0)", {"on": "left"}, 0.5),
        ("where(T < 0.25, 1, 0)", {}, np.pi / 16),
        ("max(0.25 - T, 0)", {}, np.pi / 128),
        ("where(abs(T - 0.5) < 0.001, 1, 0)", {}, 0.002 * np.pi / 4),
        ("where(T < 0.25 and x > 0.3, 1, 0)", {"on": "bottom"}, 0.2),
    ],
)
@pytest.mark.parametrize("cell", ["triangle", "quad"])
def test_integral_finds_its_switch_inside_a_cell(solve, integrand, place, exact, cell):
    result = solve(BOWL, output=[{"name": "i", "integral": integrand} | place], mesh__cell=cell)
    assert result.outputs["i"] == approx(exact, rel=1e-3 if not place else 1e-6)
