"""Reactions of films and springs that are as stiff as a fix, and of points that hold a flow."""

import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput

WALL = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "heat" }
material = [{ k = 1, capacity = 1 }]
output = [{ name = "heat", reaction = "T", on = "left" }]
"""


def make_films(h, level=0):
    """Make a stiff film on the left, and an ordinary one 20 degrees colder on the right."""
    return [
        {"on": "left", "h": h, "ambient": level + 20},
        {"on": "right", "h": 1, "ambient": level},
    ]


@pytest.mark.parametrize("h, level", [(1e9, 0), (1e12, 274), (1e15, 0), (1e20, 0)])
def test_stiff_film_passes_the_heat_that_a_fix_would(solve, h, level):
    assert solve(WALL, load=make_films(h, level)).outputs["heat"] == approx(10, rel=1e-6)


def test_half_of_a_stiff_film_passes_half_the_heat(solve):
    half = {"name": "heat", "reaction": "T", "on": "left", "where": "y < 0.5"}
    assert solve(WALL, load=make_films(1e15), output=[half]).outputs["heat"] == approx(5)


def test_stiff_film_in_a_transient_is_refused(solve):
    with pytest.raises(BadInput, match="lost in rounding"):
        solve(WALL, load=make_films(1e15), analysis={"type": "transient", "end": 1, "steps": 4})


def test_flow_from_a_held_point_is_named_singular_unless_it_has_no_other_way(solve):
    point = {"at": [0.5, 0.5], "T": 1}
    assert "is singular" in solve(WALL, fix=[point, {"on": "left", "T": 0}]).warnings[0]
    assert not solve(WALL, fix=[point, {"on": "left", "T": 1}]).warnings
    sink = {"name": "heat", "reaction": "T", "at": [0.5, 0.5]}
    alone = solve(WALL, fix=[point], load=[{"source": 1}], output=[sink])
    assert (alone.outputs["heat"], alone.warnings) == (approx(-1), [])
