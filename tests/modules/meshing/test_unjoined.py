"""Cells that touch without being joined: a solve needs to know what is meant."""

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput

HEAT = """
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "boundary", where = "x == 0", T = 1 }, { on = "boundary", where = "x == 2", T = 0 }]
output = [{ name = "heat", reaction = "T", on = "boundary", where = "x == 0" }]
"""
PAIR = f"""{HEAT}
[mesh]
vertices = [[0, 0], [1, 0], [1, 1], [0, 1], [1, 0], [2, 0], [2, 1], [1, 1]]
cells = [[0, 1, 2, 3], [4, 5, 6, 7]]
subdivide = 2
"""
TEE = f"""{HEAT}
[mesh]
vertices = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 0.5], [1, 0.5], [2, 1]]
cells = [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2]]
"""
JOINT = {"line": [[1, 0], [1, 1]]}
WALL = f"""{HEAT}
mesh = {{ size = 0.5 }}
"""


@pytest.mark.parametrize(
    "case, settings",
    [
        (PAIR, {}),
        (TEE, {}),
        (TEE, {"mesh__merge": True}),
        (PAIR, {"curve": [{"line": [[1, 0], [1, 0.5]], "cut": True}]}),
        (PAIR, {"tie": [{"on": "boundary", "where": "x == 1 and y <= 0.5"}]}),
    ],
)
def test_joint_that_nothing_accounts_for_is_refused(solve, case, settings):
    with pytest.raises(BadInput, match=r"touch at \(1, .*mesh.merge"):
        solve(case, **settings)


@pytest.mark.parametrize(
    "settings, heat",
    [
        ({"mesh__merge": True}, 0.5),
        ({"mesh__merge": False}, 0),
        ({"curve": [JOINT | {"cut": True}]}, 0),
        ({"curve": [JOINT | {"cut": True}], "mesh__merge": True}, 0),
        ({"tie": [{"on": "boundary", "where": "x == 1"}]}, 0.5),
    ],
)
def test_joint_passes_what_the_case_says(solve, settings, heat):
    result = solve(PAIR, **settings)
    assert result.outputs["heat"] == pytest.approx(heat, abs=1e-12) and not result.warnings


def test_hanging_vertex_may_be_a_crack(solve):
    assert solve(TEE, mesh__merge=False).outputs["heat"] == pytest.approx(0, abs=1e-12)


def test_overlap_of_curved_sides_is_refused_unless_they_are_straightened(solve):
    bulge = [{"arc": {"center": [0.5, 0.5], "radius": "sqrt(0.5)", "angles": [-45, 45]}}]
    apart = PAIR.replace("[1, 0], [2, 0], [2, 1], [1, 1]", "[1.1, 0], [2, 0], [2, 1], [1.1, 1]")
    with pytest.raises(BadInput, match="curved sides of cells overlap"):
        solve(apart, curve=bulge, mesh__subdivide=1)
    result = solve(apart, curve=bulge, mesh__subdivide=1, mesh__order=1)
    assert result.outputs["heat"] == pytest.approx(0, abs=1e-12)


def test_wall_that_all_but_meets_the_floor_is_refused_unless_the_gap_is_drawn(solve):
    curves = [{"rectangle": [0, 0, 2, 1]}, {"line": [[1, 1], [1, 0.001]], "cut": True}]
    with pytest.raises(BadInput, match=r"gap of 0\.001"):
        solve(WALL, curve=curves)
    # A slit of width g in a channel of height 1 adds the length (4/π) ln(2/(π g)).
    heat = solve(WALL, curve=[*curves, {"line": [[1, 0.001], [1, 0]]}]).outputs["heat"]
    assert heat == pytest.approx(1 / (2 + 4 / np.pi * np.log(2000 / np.pi)), rel=0.05)
