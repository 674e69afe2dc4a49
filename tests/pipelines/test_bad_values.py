"""Data that no body could have is refused with its key and a place."""

import pytest

from mefisto.interfaces.errors import BadInput

SOLID = """
[mesh]
rectangle = [0, 0, 2, 1]
divisions = [4, 2]
[model]
physics = "plane-strain"
[[material]]
E = 1
nu = 0.3
[[fix]]
on = "left"
support = "clamped"
"""
RIGHT_HALF = r"\(1\.\d+, 0\.\d+\)"


@pytest.mark.parametrize("physics", ["plane-stress", "plane-strain", "plate"])
@pytest.mark.parametrize("key, value", [("nu", 0.6), ("nu", -1), ("E", 0), ("thickness", -1)])
def test_a_constant_is_named_where_it_is_impossible(solve, physics, key, value):
    materials = [{"E": 1, "nu": 0.3, "thickness": 1}, {"where": "x > 1", key: value}]
    with pytest.raises(BadInput, match=rf"\[\[material\]\] 2: {key} = {value} at {RIGHT_HALF}"):
        solve(SOLID, model__physics=physics, material=materials)


@pytest.mark.parametrize(
    "settings, says",
    [
        ({"material__where": "x < 1"}, f"gives (E|nu) to the cell at {RIGHT_HALF}"),
        ({"material__E": "1 - x"}, rf"E = -[\d.]+ at {RIGHT_HALF}"),
        ({"load": [{"fx": "sqrt(1 - x)"}]}, f"fx: the value is not finite at {RIGHT_HALF}"),
        ({"load": [{"at": [3, 1], "fx": 1}]}, r"load\]\] 1: the point \(3, 1\) is outside"),
        (
            {"fix": [{"on": "left", "ux": value, "uy": 0} for value in (0, 1)]},
            r"conflict at \(0, [\d.]+\): \[\[fix\]\] 1, ux; \[\[fix\]\] 2, ux",
        ),
        (
            {"model__physics": "axisymmetric", "mesh__rectangle": [-1, 0, 1, 1]},
            r"x >= 0, but the mesh reaches \(-1, 0\)",
        ),
    ],
)
def test_the_key_and_the_place_are_named(solve, settings, says):
    with pytest.raises(BadInput, match=says):
        solve(SOLID, **settings)
