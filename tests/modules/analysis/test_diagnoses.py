"""Every analysis explains a free motion, and refuses an unstable pair, as a static one does."""

import pytest

from mefisto.interfaces.errors import NoSolution

TRANSIENT = {"type": "transient", "end": 1, "steps": 2}
HARMONIC = {"type": "harmonic", "hertz": 1}
# The inertia is along y alone, and so are the supports.
ROLLING = """
mesh = { rectangle = [0, 0, 2, 1], divisions = [4, 2] }
model = { physics = "plane-stress" }
material = [{ E = 1, nu = 0.3, rho = 0 }]
term = [{ mass = "uy*test(uy)" }]
fix = [{ on = "bottom", uy = 0 }]
load = [{ on = "top", fy = 1 }]
"""
RING = """
mesh = { size = 0.3 }
curve = [
  { name = "cup", circle = { center = [0, 0], radius = 2 } },
  { name = "shaft", circle = { center = [0, 0], radius = 1 } },
]
model = { physics = "stokes-stress", element = { ux = "P1", uy = "P1", p = "P1" } }
material = [{ viscosity = 1e3 }]
term = [{ mass = "ux*test(ux) + uy*test(uy)" }]
fix = [{ on = "cup", support = "no-slip" }]
load = [{ on = "shaft", fx = "-y", fy = "x" }]
"""
analyses = pytest.mark.parametrize(
    "analysis",
    [TRANSIENT, HARMONIC, {"type": "modes", "count": 2}],
    ids=["transient", "harmonic", "modes"],
)


@analyses
def test_a_motion_with_no_stiffness_and_no_mass_is_described(solve, analysis):
    with pytest.raises(NoSolution, match="free to slide along x"):
        solve(ROLLING, analysis=analysis)


@analyses
def test_an_unstable_pair_is_refused(solve, analysis):
    with pytest.raises(NoSolution, match="unstable pair"):
        solve(RING, analysis=analysis)
