"""`max` and `min` are those of the field itself, between the nodes too."""

import math

import numpy as np
import pytest

from mefisto.modules.fem.postprocessing.extremes import climb, map_from_square, map_to_square

DOME = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [2, 2] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "boundary", T = "1 - (x - 0.37)^2 - 2*(y - 0.61)^2" }]
load = [{ source = 6 }]
"""


@pytest.mark.parametrize("cell, divisions", [("triangle", 2), ("quad", 2), ("triangle", 60)])
@pytest.mark.parametrize(
    "asked, value, place",
    [
        ({"max": "T"}, 1, (0.37, 0.61)),
        ({"min": "exp(-T)"}, math.exp(-1), (0.37, 0.61)),
        ({"max": "T", "on": "right"}, 1 - 0.63**2, (1, 0.61)),
        ({"max": "T", "along": [[0, 0.2], [1, 0.2]]}, 1 - 2 * 0.41**2, (0.37, 0.2)),
        ({"max": "T", "where": "x > 0.6"}, 1 - 0.23**2, (0.6, 0.61)),
        ({"max": "T", "on": "right", "where": "y < 0.41"}, 1 - 0.63**2 - 0.08, (1, 0.41)),
        ({"min": "T"}, 1 - 0.63**2 - 2 * 0.61**2, (1, 0)),
        ({"min": "1 + sqrt(qx^2 + qy^2)"}, 1, (0.37, 0.61)),
    ],
)
def test_an_extreme_is_found_wherever_it_lies(solve, cell, divisions, asked, value, place):
    result = solve(
        DOME, output=[{"name": "it", **asked}], mesh__cell=cell, mesh__divisions=[divisions] * 2
    )
    assert result.outputs["it"] == pytest.approx(value, rel=1e-6)
    assert result.results["places"]["it"] == pytest.approx(place, abs=1e-5)


def test_an_extreme_is_found_on_a_curved_side(solve):
    disc = """
    mesh = { size = 0.6 }
    curve = [{ name = "rim", circle = { center = [0, 0], radius = 1 } }]
    model = { physics = "heat", element = "P5" }
    material = [{ k = 1 }]
    fix = [{ on = "rim", T = "0.6*x + 0.8*y" }]
    output = [{ name = "top", max = "T" }]
    """
    result = solve(disc)
    assert result.outputs["top"] == pytest.approx(1, rel=1e-6)
    assert result.results["places"]["top"] == pytest.approx((0.6, 0.8), abs=1e-4)


def test_a_narrow_slanting_ridge_is_followed_to_its_top():
    def heights(_, points):
        x, y = points[..., 0] - 0.8, points[..., 1] - 0.33
        return 1 - 1e6 * (y - 0.3 * x) ** 2 - x**2

    summits, _ = climb(heights, np.array([[0.1, 0.1]]), 0.1)
    assert summits[0] == pytest.approx((0.8, 0.33), abs=1e-5)


def test_the_square_covers_the_triangle():
    points = np.random.default_rng(0).dirichlet(np.ones(3), 50)[:, :2]
    assert map_from_square("triangle", map_to_square("triangle", points)) == pytest.approx(points)
