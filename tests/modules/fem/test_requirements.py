"""A physics' `requires` holds between the integration points too."""

import pytest

from mefisto import MefistoError

BAR = """
mesh = { rectangle = [0, 0, 1, 0.2], divisions = [4, 1] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "left", T = 0 }]
load = [{ on = "top", h = 1, ambient = 1 }]
"""
RING = """
mesh = { size = 0.5 }
curve = [{ circle = { center = [0, 0], radius = 1 } }, { circle = { center = [0, 0], radius = 2 } }]
region = [{ at = [1.5, 0] }]
model = { physics = "heat" }
material = [{ k = "x^2 + y^2 - 1" }]
fix = [{ on = "boundary", T = 3 }]
output = [{ name = "T", value = "T", at = [1.5, 0] }]
"""


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize(
    "k, place",
    [
        ("abs(x - 0.5) - 0.005", r"0\.(49|5)"),
        ("x - 0.001", r"0\.000"),
        ("1 - 2*exp(-((x - 0.37)^2 + (y - 0.11)^2)/1e-7)", r"0\.(369|37)"),
        ("where(abs(x - 0.61) < 1e-4, -1, 1)", r"0\.6(09|1)"),
        ("abs(x - 0.3)", r"0\.3"),
        ("y*(abs(x - 0.5) - 0.005)", r"0\.(49|5)"),
    ],
)
def test_a_value_that_fails_between_the_points_is_refused(solve, cell, k, place):
    with pytest.raises(MefistoError, match=rf"\[\[material\]\] 1: k\w* = .* at \({place}"):
        solve(BAR, mesh__cell=cell, material__k=k)


@pytest.mark.parametrize("k", ["y", "x*(1 - x)", "y^2", "x*x - x + 0.2501", "exp(-20*x)"])
def test_equality_is_allowed_on_the_boundary(solve, k):
    assert solve(BAR, material__k=k).passed


def test_equality_is_allowed_on_a_curved_boundary(solve):
    assert solve(RING).outputs["T"] == pytest.approx(3)


def test_a_film_that_is_negative_between_the_points_is_refused(solve):
    with pytest.raises(MefistoError, match=r"h = -.* requires h >= 0"):
        solve(BAR, load__h="abs(x - 0.5) - 0.001")
    assert solve(BAR, load__h="x*x - x + 0.25").passed
