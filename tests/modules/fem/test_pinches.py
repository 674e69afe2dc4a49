"""Pieces that share only a vertex."""

import pytest

BLOCKS = """
[mesh]
vertices = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 1], [2, 2], [1, 2]]
cells = [[0, 1, 2], [0, 2, 3], [2, 4, 5], [2, 5, 6]]
subdivide = 2
"""
LOWER, UPPER = ({"on": "boundary", "where": f"y == {y}"} for y in (0, 2))


@pytest.mark.parametrize("element", ["P1", "P3", "hermite"])
def test_no_heat_passes_through_a_point(solve, element):
    result = solve(
        BLOCKS,
        model={"physics": "heat", "element": element},
        material=[{"k": 1}],
        fix=[LOWER | {"T": 1}, UPPER | {"T": 0}],
        output=[{"name": "heat", "reaction": "T"} | LOWER, {"name": "total", "integral": "T"}],
    )
    assert result.outputs == pytest.approx({"heat": 0, "total": 1}, abs=1e-10)


def test_solids_are_pinned(solve):
    """The upper block weighs 8, and rests on the pin and on a roller."""
    result = solve(
        BLOCKS,
        model={"physics": "plane-stress"},
        material=[{"E": 1, "nu": 0.3}],
        fix=[LOWER | {"support": "clamped"}, {"at": [2, 1], "uy": 0}],
        load=[{"where": "y > 1", "fy": -8}],
        output=[{"name": "ground", "reaction": "uy"} | LOWER],
    )
    assert result.outputs["ground"] == pytest.approx(4)


def test_plates_pass_a_force_but_no_moment(solve):
    """The upper plate turns about its simple edge, so by statics the point takes half its load."""
    result = solve(
        BLOCKS,
        model={"physics": "plate"},
        material=[{"E": 1, "nu": 0.3, "thickness": 1}],
        fix=[LOWER | {"support": "clamped"}, UPPER | {"support": "simple"}],
        load=[{"where": "y > 1", "pressure": 8}],
        output=[{"name": "ground", "reaction": "w"} | LOWER],
    )
    assert abs(result.outputs["ground"]) == pytest.approx(4)


def test_closed_chambers_each_have_their_own_pressure(solve):
    """Both are at rest under gravity, with a mean pressure of zero."""
    result = solve(
        BLOCKS,
        model={"physics": "stokes"},
        material=[{"viscosity": 1}],
        fix=[{"on": "boundary", "ux": 0, "uy": 0}],
        load=[{"fy": -1}],
        output=[{"name": "p", "value": "p", "at": [1.5, 1.25]}],
    )
    assert result.outputs["p"] == pytest.approx(0.25)
