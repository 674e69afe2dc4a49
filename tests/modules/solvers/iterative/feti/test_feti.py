"""FETI against closed forms and against the default method."""

import json
import shutil
from pathlib import Path

import pytest

from mefisto.interfaces.errors import BadInput, NoSolution

CASES = sorted((Path(__file__).parent / "cases").glob("*.toml"))
SQUARE = "mesh = { rectangle = [0, 0, 1, 1], divisions = [12, 12] }\n"
HEAT = f"""{SQUARE}
model = {{ physics = "heat" }}
material = [{{ k = 1, capacity = 1 }}]
fix = [{{ on = "left", T = 0 }}]
load = [{{ source = "1 + x*y" }}]
output = [{{ name = "u", value = "T", at = [1, 1] }}]
"""
SOLID = f"""{SQUARE}
model = {{ physics = "plane-stress" }}
material = [{{ E = 1, nu = 0.3, rho = 1 }}]
fix = [{{ on = "left", support = "clamped" }}]
load = [{{ fy = "1 + x*y" }}]
output = [{{ name = "u", value = "uy", at = [1, 1] }}]
"""
MODES = {"analysis": {"type": "modes", "count": 1}, "term": [{"mass": "T*test(T)"}]}
MODELS = {
    "a zero mean": f"""{SQUARE}
model = {{ physics = "torsion" }}
material = [{{ G = 1 }}]
load = [{{ twist = 1 }}]
output = [{{ name = "u", value = "warp", at = [1, 0.75] }}]
""",
    "a pressure": f"""{SQUARE}
model = {{ physics = "stokes" }}
material = [{{ viscosity = 1 }}]
fix = [{{ on = "boundary", support = "no-slip" }}]
load = [{{ fx = "y^2" }}]
output = [{{ name = "u", value = "p", at = [0.25, 0.75] }}]
""",
    "a relation": SOLID
    + """[[relation]]
terms = [{ value = "ux", at = [1, 0] }, { integral = "-2*uy", on = "top" }]
""",
    "penalties": HEAT + 'solver = { constraints = "penalty" }',
    "time": HEAT + 'analysis = { type = "transient", end = 1, steps = 4 }',
    "a frequency above a resonance": SOLID + 'analysis = { type = "harmonic", hertz = 0.2 }',
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
@pytest.mark.parametrize("subdomains", [1, 7, 12])
def test_closed_forms(solve, case, subdomains):
    result = solve(case.read_text(), solver__subdomains=subdomains)
    assert result.results["solver"]["method"] == "feti"
    assert result.results["checks"] and result.passed


@pytest.mark.parametrize("model", MODELS)
def test_it_agrees_with_the_default_method(solve, model):
    torn = solve(MODELS[model], solver__method="feti", solver__subdomains=9)
    assert torn.results["solver"]["iterations"] > 0
    assert torn.outputs["u"] == pytest.approx(solve(MODELS[model]).outputs["u"], rel=1e-6)


@pytest.mark.parametrize("side", [2, 16])
@pytest.mark.parametrize("stiff", ["", "{x}*{y} > 0", "{x} < 0 and {y} < 0"])
@pytest.mark.parametrize(
    "model, material", [(HEAT, {"k": 1}), (SOLID, {"E": 1, "nu": 0.3})], ids="TE"
)
def test_iterations_stay_bounded_whatever_the_contrast(solve, model, material, stiff, side):
    where = stiff.format(x=f"sin({side}*pi*x)", y=f"sin({side}*pi*y)")
    materials = [material] + [{"where": where, next(iter(material)): 1e6}] * bool(stiff)
    square = {"mesh__divisions": [3 * side] * 2, "material": materials}
    torn = solve(
        model, solver={"method": "feti", "subdomains": side**2, "tolerance": 1e-8}, **square
    )
    assert torn.results["solver"]["iterations"] < 40
    assert torn.outputs["u"] == pytest.approx(solve(model, **square).outputs["u"], rel=1e-4)


@pytest.mark.parametrize(
    "case, modes",
    [
        ("heated-square", 4),
        ("clamped-plate", 4 * 3),
        ("two-temperatures", 12),
        ("cantilever", 14 * 3),
    ],
)
def test_each_floating_subdomain_finds_its_rigid_modes(shell, case, modes):
    shutil.copy(CASES[0].with_stem(case), "case.toml")
    assert json.loads(shell("mefisto factorise case.toml --json").stdout)["rigid_modes"] == modes


def test_a_stored_factor_serves_a_new_load_and_a_pipe_gives_the_same(shell):
    Path("case.toml").write_text(HEAT)
    run = "mefisto run case.toml --method feti --keep-factor --json"
    first = json.loads(shell(f"{run} --set load.source=1").stdout)
    second = json.loads(shell(f"{run} --set load.source=3").stdout)
    assert {each["name"]: each["reused"] for each in second["stages"]}["factorise"]
    piped = shell(
        "mefisto partition case.toml --method feti --set load.source=3 | mefisto factorise | "
        "mefisto post --json"
    )
    found = [each["outputs"]["u"] for each in (first, second, json.loads(piped.stdout))]
    assert found == pytest.approx([0.5, 1.5, 1.5])


@pytest.mark.parametrize(
    "settings, fault, words",
    [
        ({"term": [{"stiffness": "dx(T)*test(T)"}]}, NoSolution, "unsymmetric.*multifrontal"),
        ({"term": [{"stiffness": "1j*T*test(T)"}]}, NoSolution, "complex.*multifrontal"),
        ({"solver__constraints": "lagrange"}, NoSolution, '"eliminate"'),
        ({"solver__iterations": 1}, NoSolution, "did not converge"),
        ({"solver__subdomains": 0}, BadInput, "subdomains"),
        ({"fix": []}, NoSolution, "level of T is free"),
        (MODES, BadInput, "count pivots.*multifrontal"),
    ],
)
def test_what_it_cannot_solve_is_refused(solve, settings, fault, words):
    with pytest.raises(fault, match=words):
        solve(HEAT, solver__method="feti", **settings)


def test_an_interface_of_one_equation(solve):
    result = solve(
        HEAT,
        mesh__divisions=[2, 2],
        model__element="P1",
        fix=[{"on": "boundary", "T": "x"}],
        load=[],
        output=[{"name": "u", "value": "T", "at": [0.5, 0.5]}],
        solver={"method": "feti"},
    )
    assert result.outputs["u"] == pytest.approx(0.5)


@pytest.mark.parametrize("constraints", ["eliminate", "penalty"])
@pytest.mark.parametrize("own_cells", [False, True])
def test_each_part_is_a_subdomain(shell, own_cells, constraints):
    heat = 'model = { physics = "heat" }\nmaterial = [{ k = 1 }]\nload = [{ source = 2 }]\n'
    Path("both.toml").write_text(SQUARE + heat + 'condense = { on = ["left", "right"] }')
    Path("one.toml").write_text(SQUARE + heat + 'condense = { on = ["left"] }')
    middle = "mesh = { rectangle = [1, 0, 2, 1], divisions = [3, 12] }\n" + heat
    parts = [("a", "both", 0), ("c", "one", 2), ("b", "both", 1)][: 3 - own_cells]
    Path("case.toml").write_text(
        middle * own_cells
        + f'solver = {{ method = "feti", subdomains = 4, constraints = "{constraints}" }}\n'
        + 'fix = [{ on = "a.left", T = 0 }]\noutput = [{ name = "u", value = "T", at = [3, 1] }]\n'
        + "".join(
            f'[[part]]\nname = "{name}"\ncase = "{case}.toml"\ntranslate = [{x}, 0]\n'
            for name, case, x in parts
        )
    )
    done = shell("mefisto run case.toml --json")
    assert json.loads(done.stdout)["outputs"]["u"] == pytest.approx(9)  # T = x (6 - x)
    assert ("0 cells beside its parts: 3 are made" in done.stderr) != own_cells
    made = json.loads(shell("mefisto partition case.toml --json").stdout)["subdomains"]
    assert made == (6 if own_cells else 3)
