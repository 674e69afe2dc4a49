"""Every method on whole cases whose closed forms the elements hold exactly."""

import numpy as np
import pytest

from mefisto.interfaces.errors import NoSolution

GRID = "[mesh]\nrectangle = [0, 0, 2, 1]\ndivisions = [12, 6]\n"
GRIPPED = """
model.physics = "plane-stress"
material = [{ E = 200e9, nu = 0.25 }]
fix = [{ on = "left", ux = 1e-4 }, { on = "bottom", uy = 0 }]
tie = [{ on = "right", unknowns = ["ux"] }]
load = [{ at = [2, 0.5], fx = 2e8 }]
output = [
  { name = "value", value = "uy", at = [1.3, 1] },
  { name = "force", reaction = "ux", on = "left" },
]
"""
FLOW = """
model.physics = "stokes"
material = [{ viscosity = 1e-3 }]
fix = [{ on = "boundary", ux = "y*(1 - y)", uy = 0 }]
output = [
  { name = "value", value = "p", at = [0.5, 0.3] },
  { name = "force", value = "ux", at = [1, 0.5] },
]
"""
CURRENT = """
model.unknowns = { u = "P2" }
term = [
  { stiffness = "dot(grad(u), grad(test(u))) + (3 + 1j)*dx(u)*test(u)" },
  { load = "(2 + (3 + 1j)*(4 - 2*x))*test(u)" },
]
fix = [{ on = "left", u = 1 }]
output = [
  { name = "value", value = "u", at = [1, 0.3] },
  { name = "force", reaction = "u", on = "left" },
]
"""
EXACT = {GRIPPED: [-2.5e-4, -2e8], FLOW: [1e-3, 0.25], CURRENT: [4, -4]}


@pytest.mark.parametrize("case", EXACT, ids=["gripped", "flow", "current"])
@pytest.mark.parametrize("constraints", ["eliminate", "penalty", "lagrange"])
@pytest.mark.parametrize("method", ["profile", "frontal"])
def test_direct_methods_give_the_closed_form(solve, case, constraints, method):
    tolerance = 1e-5 if constraints == "penalty" else 1e-10
    for ordering, memory in ("cuthill-mckee", "1MB"), ("dissection", "1GB"), ("none", "1GB"):
        solver = {
            "method": method,
            "constraints": constraints,
            "ordering": ordering,
            "memory": memory,
        }
        result = solve(case + GRID, solver=solver)
        assert np.allclose(list(result.outputs.values()), EXACT[case], rtol=tolerance, atol=0)


@pytest.mark.parametrize("method", ["relaxation", "pcg"])
class TestIterative:
    def test_they_give_the_closed_form(self, solve, method):
        result = solve(GRIPPED + GRID, solver__method=method, solver__tolerance=1e-13)
        assert list(result.outputs.values()) == pytest.approx(EXACT[GRIPPED], rel=1e-7)

    def test_a_penalty_does_not_loosen_the_tolerance(self, solve, method):
        case = CURRENT.replace("(3 + 1j)", "0").replace("u = 1 }", "u = 100 }") + GRID
        settings = {"solver.constraints": "penalty", "solver.tolerance": 1e-6}
        result = solve(case, solver__method=method, **settings)
        assert result.outputs["value"] == pytest.approx(103, rel=1e-3)

    def test_an_unfinished_answer_is_refused(self, solve, method):
        with pytest.raises(NoSolution, match=r"did not converge.*multifrontal"):
            solve(GRIPPED + GRID, solver__method=method, solver__iterations=5)

    def test_a_free_body_is_refused_under_a_balanced_load(self, solve, method):
        with pytest.raises(NoSolution, match="free to slide along y"):
            solve(GRIPPED.replace(', { on = "bottom", uy = 0 }', "") + GRID, solver__method=method)

    @pytest.mark.parametrize("case, constraints", [(FLOW, "eliminate"), (GRIPPED, "lagrange")])
    def test_a_saddle_point_is_refused(self, solve, method, case, constraints):
        with pytest.raises(NoSolution, match=rf"{method} does not suit.*multifrontal"):
            solve(case + GRID, solver__method=method, solver__constraints=constraints)
