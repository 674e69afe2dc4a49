"""Each distributed method gives the default method's answer, on any number of ranks."""

import json
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CLOSED_FORMS = sorted((HERE.parent / "modules/solvers/iterative/feti/cases").glob("*.toml"))
GRID = "mesh = { rectangle = [0, 0, 1, 1], divisions = [10, 10] }\n"
HEAT = """
model = { physics = "heat" }
material = [{ k = "1 + x", capacity = 1 }]
load = [{ source = "1 + y" }, { on = "right", h = 3, ambient = 2 }]
output = [{ name = "u", value = "T", at = [1, 1] }]
"""
HELD = HEAT + 'fix = [{ on = "left", T = 1 }]\n'
MODELS = {
    "spring": GRID + HELD + 'term = [{ at = [0.5, 0.5], stiffness = "4*T*test(T)" }]',
    "penalty": GRID + HELD + 'solver = { constraints = "penalty" }',
    "lagrange": GRID + HELD + 'solver = { constraints = "lagrange" }',
    "unordered": GRID + HELD + 'solver = { ordering = "none" }',
    "drift": GRID + HELD + 'term = [{ stiffness = "5*dx(T)*test(T)" }]',
    "transient": GRID + HELD + 'analysis = { type = "transient", end = 1, steps = 3 }',
    "two-cells": "mesh = { rectangle = [0, 0, 1, 1], divisions = [1, 1] }\n" + HELD,
    "one-equation": "mesh = { rectangle = [0, 0, 1, 1], divisions = [2, 2] }\n"
    + HELD.replace('"heat"', '"heat", element = "P1"')
    .replace('"left"', '"boundary"')
    .replace("[1, 1]", "[0.5, 0.5]"),
    "with-a-part": "mesh = { rectangle = [1, 0, 2, 1], divisions = [3, 10] }\n"
    + HEAT
    + 'part = [{ name = "a", case = "panel.toml" }]',
    "both-shapes": "mesh = { vertices = [[0, 0], [1, 0], [1, 0.5], [0, 0.5], [1, 1]], "
    "subdivide = 4, cells = [[0, 1, 2, 3], [3, 2, 4]] }\n"
    + HEAT.replace('on = "right"', 'on = "boundary"'),
    "modes": GRID
    + """
model = { physics = "membrane" }
material = [{ tension = 1, rho = 1 }]
fix = [{ on = "boundary", w = 0 }]
analysis = { type = "modes", count = 4 }
output = [{ name = "u", frequency = 4 }]
""",
    "indefinite": GRID + HELD + 'term = [{ stiffness = "-30*T*test(T)" }]',
    "flow": GRID
    + """
model = { physics = "stokes" }
material = [{ viscosity = 1 }]
fix = [{ on = "boundary", support = "no-slip" }]
load = [{ fx = "y^2" }]
output = [{ name = "u", value = "p", at = [0.25, 0.75] }]
""",
}
FAULTY = {
    "complex": GRID + HELD + 'term = [{ stiffness = "1j*T*test(T)" }]',
    "free": GRID + HEAT.replace("h = 3, ambient = 2", "flux = 1"),
}
MOTIONS = "-pc_type hypre -pc_hypre_boomeramg_vec_interp_variant 2"
REFUSED = {
    "mumps": {"complex": "complex", "free": "level of T is free"},
    "feti": {"lagrange": "eliminate", "drift": "unsymmetric", "modes": "count pivots"},
    "petsc": {"lagrange": "saddle point", "flow": "saddle point", "modes": "count pivots"},
}


@pytest.fixture
def many(shell):
    def outcomes(ranks, method, models, files=()):
        Path("panel.toml").write_text(GRID + HELD + 'condense = { on = ["right"] }')
        for name, text in models.items():
            Path(f"{name}.toml").write_text(text)
        cases = " ".join(f"'{each}'" for each in [*files, *(f"{name}.toml" for name in models)])
        done = shell(f"mpiexec -n {ranks} python '{HERE}/many.py' {method} {cases}")
        return json.loads(done.stdout)

    return outcomes


@pytest.mark.parametrize(
    "method, ranks",
    [*((each, n) for each in ("mumps", "feti") for n in (1, 2, 4)), ("petsc", 1), ("petsc", 3)],
)
def test_outputs_do_not_depend_on_the_ranks(many, solve, method, ranks):
    files = [each for each in CLOSED_FORMS if method != "petsc" or "plate" not in each.stem]
    found = many(ranks, method, MODELS | FAULTY, files)
    for name, words in (REFUSED["mumps"] | REFUSED[method]).items():
        assert words in found.pop(name)["message"]
    for name, results in found.items():
        assert "outputs" in results, results
        text = MODELS.get(name) or CLOSED_FORMS[0].with_stem(name).read_text()
        expected = solve(text, solver__method="multifrontal").outputs
        assert results["outputs"] == pytest.approx(expected, rel=1e-6, abs=1e-12), name
        assert results["solver"]["method"] == method and not results["warnings"]
    if ranks > 1:
        held = found["heated-square"]["held"]
        assert sum(held) == 3200 and 0 < held[0] <= max(held) < 1.4 * 3200 / ranks
        assert not list(Path("heated-square.out").glob("[ms][ay][ts]*.npz"))  # matrices, system


def test_multigrid_takes_few_steps_with_the_rigid_motions_and_options_reach_petsc(many):
    beam = CLOSED_FORMS[0].with_stem("cantilever").read_text().replace('"P3"', '"P1"')
    beam = beam.replace("[32, 8]", "[128, 32]")

    def given(options):
        return beam.replace("[solver]", f"[solver]\noptions = {options}")

    models = {
        "default": beam,
        "hypre": given('"-pc_type hypre -pc_gamg_threshold 0.1"'),
        "factor": given('{ pc_type = "cholesky", pc_factor_mat_solver_type = "mumps" }'),
        "nodal": given(f'"{MOTIONS} -pc_hypre_boomeramg_nodal_coarsen 6"'),
        "not-nodal": given(f'"{MOTIONS}"'),
        "scalar": GRID + HELD + f'solver.options = "{MOTIONS} -pc_hypre_boomeramg_nodal_coarsen 6"',
        "serial-only": given('"-pc_type icc"'),
    }
    found = many(2, "petsc", models)
    assert found.pop("serial-only")["status"] == 3
    assert all("nodal_coarsen" in found.pop(each)["message"] for each in ("not-nodal", "scalar"))
    steps = {name: each["solver"]["iterations"] for name, each in found.items()}
    assert steps["factor"] <= 2 < steps["default"] < 40
    assert "no use for pc_gamg_threshold" in found["hypre"]["warnings"][0]
    tips = [each["outputs"]["tip"] for each in found.values()]
    assert tips == pytest.approx([-8.9e-3] * 4, rel=0.01) and tips == pytest.approx(tips[:1] * 4)
