"""Ordinary integrals of fields take few points, though they divide by the radius or kink."""

import pytest
from pytest import approx

from mefisto.modules.fem.quadrature.adaptive import AdaptivePatch

CYLINDER = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "axisymmetric" }
material = [{ E = 3, nu = 0.3 }]
fix = [{ on = "bottom", uy = 0 }]
load = [{ on = "top", pressure = 1 }]
"""
ROD = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "heat-axisymmetric" }
material = [{ k = 1 }]
fix = [{ on = "right", T = 0 }]
load = [{ source = "4 + 1/x" }]
"""
COIL = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "magnetostatic-axisymmetric" }
material = [{ mu = 1 }]
fix = [{ on = "left", A = 0 }]
load = [{ current = 1 }]
"""


@pytest.fixture
def pieces(monkeypatch):
    """List the counts of the pieces that adaptive quadrature makes."""
    counts, subdivide = [], AdaptivePatch.subdivide

    def count(*arguments):
        for slab, points, sample in subdivide(*arguments):
            counts.append(len(points))
            yield slab, points, sample

    monkeypatch.setattr(AdaptivePatch, "subdivide", count)
    return counts


@pytest.mark.parametrize(
    "case, integrand, total",
    [
        (CYLINDER, "x*mises", 0.5),
        (CYLINDER, "x*tresca", 0.5),
        (CYLINDER, "(ux/x)^2", 0.01),
        (CYLINDER, "abs(sxy)", 0),
        (CYLINDER, "max(sxx, 0)", 0),
        (ROD, "T", 7 / 6),
        (ROD, "where(qy > 0, qy, 0)", 0),
        (COIL, "x*(Bx^2 + By^2)", 1 / 12),
    ],
    ids=lambda value: "" if "\n" in str(value) else None,
)
def test_a_smooth_integrand_is_not_subdivided(solve, pieces, case, integrand, total):
    result = solve(case, output=[{"name": "it", "integral": integrand}])
    assert result.outputs["it"] == approx(total, abs=1e-9)
    assert not pieces


def test_a_kink_that_bounds_cannot_place_takes_few_pieces(solve, pieces):
    result = solve(ROD, output=[{"name": "it", "integral": "max(abs(T), T)"}])
    assert result.outputs["it"] == approx(7 / 6)
    assert sum(pieces) < 30_000


def test_a_quotient_is_still_resolved_beside_a_pole_outside_the_mesh(solve):
    result = solve(
        ROD,
        mesh__rectangle=[1e-4, 0, 1, 1],
        load=[],
        fix=[{"on": "right", "T": 1}],
        output=[{"name": "it", "integral": "T/x"}],
    )
    assert result.outputs["it"] == approx(9.21034, rel=1e-3)  # ln 10⁴
