"""The reactions of a plate's edges: Kirchhoff's shear, and the shares of a corner's force."""

import numpy as np
import pytest
from pytest import approx

PLATE = """
model = { physics = "plate" }
material = [{ E = 10.92, nu = 0.3, thickness = 1 }]
fix = [{ on = "boundary", support = "simple" }]
load = [{ pressure = 1 }]
"""
SQUARE = {"rectangle": [0, 0, 1, 1], "divisions": [12, 12]}
ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]


def ask_for_edges(*names):
    """Make an output of the reaction on each of some edges."""
    return [{"name": name, "reaction": "w", "on": name} for name in names]


@pytest.mark.parametrize("low, high", [(0.25, 0.75), (0.3, 0.54)])
def test_stretch_of_an_edge_takes_kirchhoffs_shear_as_in_naviers_series(solve, low, high):
    m, n = np.meshgrid(np.arange(1, 40_000, 2.0), np.arange(1, 100, 2.0))
    spans = np.cos(n * np.pi * low) - np.cos(n * np.pi * high)
    exact = 16 / np.pi**4 * ((m**2 + 1.7 * n**2) * spans / (n * (m**2 + n**2)) ** 2).sum()
    stretch = {"name": "r", "reaction": "w", "on": "left", "where": f"y >= {low} and y <= {high}"}
    assert solve(PLATE, mesh=SQUARE, output=[stretch]).outputs["r"] == approx(-exact, rel=1e-3)


def test_each_edge_of_a_rhombus_takes_a_quarter_of_the_load(solve):
    c = np.sqrt(0.5)
    rhombus = {"name": list("abcd"), "polygon": [[0, 0], [1, 0], [1 + c, c], [c, c]]}
    result = solve(PLATE, mesh={"size": 0.15}, curve=[rhombus], output=ask_for_edges(*"abcd"))
    assert list(result.outputs.values()) == approx([-c / 4] * 4, rel=1e-4)
    assert not result.warnings


def test_edges_of_a_lopsided_obtuse_corner_settle_and_carry_the_load(solve):
    shape = {"name": list("abcd"), "polygon": [[0, 0], [2, 0], [1.3, 1], [0, 1]]}
    coarse, fine = (
        solve(PLATE, mesh={"size": size}, curve=[shape], output=ask_for_edges(*"abcd"))
        for size in (0.3, 0.1)
    )
    assert coarse.outputs == approx(fine.outputs, rel=2e-3)
    assert sum(coarse.outputs.values()) == approx(-1.65, rel=1e-5)
    assert not coarse.warnings + fine.warnings


def test_edges_of_a_clamped_reentrant_corner_take_equal_shares(solve):
    result = solve(
        PLATE,
        mesh={"size": 0.3},
        curve=[{"name": list("abcdef"), "polygon": ELL}],
        fix=[{"on": "boundary", "support": "clamped"}],
        output=ask_for_edges("c", "d"),
    )
    assert result.outputs["c"] == approx(result.outputs["d"], rel=1e-3)
    assert not result.warnings


def test_reaction_up_to_a_change_of_support_is_named_singular(solve):
    half = {"on": "bottom", "where": "x <= 0.5"}
    result = solve(
        PLATE,
        mesh=SQUARE,
        fix=[{"on": "boundary", "support": "simple"}, half | {"support": "clamped"}],
        output=[half | {"name": "r", "reaction": "w"}],
    )
    assert "is singular" in result.warnings[0]
