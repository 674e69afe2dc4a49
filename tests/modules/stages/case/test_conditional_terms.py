"""`stokes` gives the true flow along curved slip walls, and where the viscosity varies."""

import pytest

from mefisto.interfaces.errors import BadInput

RING = """
mesh = { size = 0.3 }
curve = [
  { name = "shaft", circle = { center = [0, 0], radius = 1 } },
  { name = "wall", circle = { center = [0, 0], radius = 2 } },
]
model = { physics = "stokes" }
material = [{ viscosity = 3 }]
fix = [{ on = "shaft", ux = "-y", uy = "x" }, { on = "wall", support = "slip" }]
output = [{ name = "error", max = "abs(ux + y) + abs(uy - x)" }]
"""
CHANNEL = """
mesh = { rectangle = [0, -1, 2, 1], divisions = [4, 4] }
parameters = { shear = "where(y < 0, 1 + y, 1 + y/4)" }
model = { physics = "stokes" }
material = [{ viscosity = 1 }, { where = "y > 0", viscosity = 4 }]
fix = [{ on = ["left", "top", "bottom"], ux = "shear", uy = 0 }]
output = [{ name = "error", max = "abs(ux - shear) + abs(uy) + abs(p)" }]
"""


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("viscosity", [3, "3 + x"])
@pytest.mark.parametrize("wall", [{"support": "slip"}, {"ny*uy + nx*ux": 0}])
def test_a_fluid_turns_rigidly_inside_a_slip_wall(solve, cell, viscosity, wall):
    fixes = [{"on": "shaft", "ux": "-y", "uy": "x"}, {"on": "wall", **wall}]
    result = solve(RING, mesh__cell=cell, material__viscosity=viscosity, fix=fixes)
    assert result.outputs["error"] < 1e-3


def test_any_flow_is_that_of_the_symmetric_gradient(solve):
    settings = {
        "material__viscosity": "exp(x)",
        "load": [{"fx": "y^2"}],
        "output": [{"name": "speed", "value": "uy", "at": [2, 0]}],
    }
    true = solve(RING, model__physics="stokes-stress", **settings).outputs
    assert solve(RING, **settings).outputs == pytest.approx(true, rel=2e-3)


def test_two_layers_leave_by_a_plain_outflow(solve):
    assert solve(CHANNEL).outputs["error"] < 1e-10


def test_a_term_names_a_support_that_exists(solve):
    with pytest.raises(BadInput, match="slipp"):
        solve(RING, term=[{"curved": "slipp", "stiffness": "ux*test(ux)"}])
