"""Past each limit comes a refusal, and the manual states the limits that the code has."""

import random
import re
from importlib import import_module
from pathlib import Path

import pytest

import mefisto
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.modules.runtime import memory
from mefisto.pipelines.engine import inputs, memory_check
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows.read_case import build_case

MANUAL = Path(__file__).parents[2] / "docs" / "limits.md"
GRID = "rectangle = [0, 0, 0.5, 1]\ndivisions = [4, 4]"
DOUBLING = "".join(f'a{n} = "sin(a{n + 1}) + cos(a{n + 1})"\n' for n in range(60)) + 'a60 = "x"'


def disc(size=0.2, turns="2*pi", more=""):
    curve = f'parametric = {{ x = "cos(s)", y = "sin(s)", s = [0, "{turns}"] }}'
    return f"size = {size}\n[[curve]]\n{curve}\n{more}"


CASES = {
    "length": ('"power"', f'"{"x + " * 6000}1"', "source: .*longer than"),
    "nesting": ('"power"', f'"{"sin(" * 160}x{")" * 160}"', "source: .*nested"),
    "powers": ('"power"', '"9^9^9^9"', "source: .*not finite"),
    "derivatives": ('"power"', f'"{"dx(" * 60}exp(sin(x*y)){")" * 60}"', "source: .*too large"),
    "doubling": ("power = 800", f'power = "a0"\n{DOUBLING}', r"parameters\.a\d+: .*too large"),
    "circle": ("power = 800", 'power = "a"\na = "power"', "in a circle"),
    "dotted key": ("power = 800", "a." * 50_000 + "a = 1", "nested too deeply"),
    "lists": ("800", "[" * 50_000 + "]" * 50_000, "nested too deeply"),
    "open quotes": ("800", '"""' + "\\t" * 5000, "not valid TOML"),
    "quadrature": ('"heat"', '"heat"\nquadrature = 41', "quadrature"),
    "device": ('"heat"', '"heat"\nelement = "/dev/zero"', "/dev/zero cannot be read"),
    "divisions": ("[4, 4]", "[100000, 100000]", "divisions"),
    "subdivide": ("[4, 4]", "[4, 4]\nsubdivide = 1e5", "subdivide"),
    "levels": ("[4, 4]", "[4, 4]\nrefine = [{ at = [0.25, 0.5], levels = 900 }]", "levels"),
    "size": (GRID, disc(size=1e-5), "size"),
    "segments": (GRID, disc(more="segments = 1e9"), "segments"),
    "degrees for radians": (GRID, disc(turns=360), "in radians"),
    "repeats": (
        GRID,
        disc(more="[[curve]]\ncircle = { center = [0, 0], radius = 1 }\n" * 300),
        "too often",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_case_past_a_limit_is_refused(wall, edit, name):
    old, new, says = CASES[name]
    edit(wall, old, new)
    with pytest.raises(BadInput, match=says):
        mefisto.run(wall)


def scattered(count, width=1):
    choose = random.Random(1975)
    return [[width * choose.random(), width * choose.random()] for _ in range(count)]


@pytest.mark.parametrize(
    "space, at, more, says",
    [
        ("Q9", [[0, 0]], "", "up to 8"),
        ("Q1", [[0, 0]] * 5000, "", "to 200 degrees of freedom"),
        ("Q1", [[0, 0]], f"add = {['(1 + x + y)^16'] * 199}", "exact arithmetic"),
        ("Q8", scattered(81), "", "fewer digits"),
        ("Q0", [[0, 0], ["1e-30", "1e-30"]], "add = ['x^8*y^8']", "further apart"),
    ],
    ids=["degree", "points", "polynomials", "digits", "overflow"],
)
def test_an_element_past_a_limit_is_refused(wall, space, at, more, says):
    text = f'cell = "quad"\nspace = "{space}"\n{more}\n[[dofs]]\nat = {at}\ncodes = ["VP"]'
    Path("mine.toml").write_text(text)
    with pytest.raises(BadInput, match=rf"mine\.toml.*{says}"):
        mefisto.run(wall, {"model.element": "mine.toml", "mesh.cell": "quad"})


def test_the_largest_space_is_within_the_limits(wall):
    at = [[f"{i}/8", f"{j}/8"] for i in range(9) for j in range(9)]
    Path("mine.toml").write_text(
        f'cell = "quad"\nspace = "Q8"\n[[dofs]]\nat = {at}\ncodes = ["VP"]'
    )
    result = mefisto.run(wall, {"model.element": "mine.toml", "mesh.cell": "quad"})
    assert result.outputs["middle"] == pytest.approx(12.5)


@pytest.mark.parametrize(
    "source", [GRID.replace("4", "400"), disc(size=0.004)], ids=["grid", "front"]
)
def test_every_source_of_cells_heeds_the_memory_that_the_process_may_use(
    wall, edit, monkeypatch, source
):
    monkeypatch.setattr(memory, "machine_memory", lambda: 2e7)
    edit(wall, GRID, source)
    with pytest.raises(BadInput, match="this machine's memory"):
        mefisto.run(wall)


@pytest.mark.parametrize(
    "constant, row",
    [
        ("expressions.syntax.MAX_CHARACTERS", "its length"),
        ("expressions.tree.MAX_NODES", "written out"),
        ("expressions.tree.MAX_DEPTH", "written out"),
        ("expressions.exact_polynomials.MAX_DEGREE", "`add`"),
        ("expressions.exact_polynomials.MAX_DIGITS", "a number"),
        ("expressions.budget.MAX_DIGITS", "deriving the basis"),
        ("elements.quadrature.MAX_DEGREE", "`quadrature`"),
        ("stages.case.MAX_ORDER", "`mesh.order`"),
        ("stages.case.read.toml_text.MAX_NESTING", "lists and tables"),
        ("stages.case.build.analysis.MAX_STEPS", "`analysis.steps`"),
        ("stages.case.build.analysis.MAX_MODES", "`analysis.count`"),
        ("stages.case.build.analysis.MAX_FREQUENCIES", "`analysis.hertz`"),
        ("stages.case.read.element_files.MAX_DEGREE", "`space`"),
        ("stages.case.read.element_files.MAX_FUNCTIONALS", "degrees of freedom"),
        ("stages.case.read.element_files.MAX_TERMS", "terms of"),
        ("stages.case.read.element_files.MAX_EFFORT", "reading the file"),
        ("elements.nodal_basis.MAX_BASIS_EFFORT", "deriving the basis"),
        ("runtime.memory.MAX_CELLS", "cells"),
        ("meshing.generator.arclength.MAX_SAMPLES", "the turns of"),
        ("geometry.search.box_tree.MAX_PAIRS", "curves that pass"),
        ("meshing.generator.junctions.MAX_INTERSECTIONS", "curved stretches"),
        ("formats.read.raw_mesh.MAX_LABELS", "different labels"),
        ("formats.read.includes.MAX_INCLUDES", "included files"),
        ("formats.read.includes.MAX_DEPTH", "included files"),
        ("formats.read.raw_mesh.MAX_COMPRESSION", "a compressed array"),
    ],
)
def test_the_manual_states_the_limit(constant, row):
    module, _, name = constant.rpartition(".")
    value = getattr(import_module(f"mefisto.modules.{module}"), name)
    (stated,) = re.findall(rf"^\| {re.escape(row)}.*", MANUAL.read_text(), re.M)
    assert f"{value:,}" in re.findall(r"\d(?:[\d,]*\d)?", stated)


def test_a_mesh_that_could_not_be_solved_on_is_never_made(wall, monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e8)
    with pytest.raises(BadInput, match=r"divisions would make 80,000 cells, .* can solve on"):
        mefisto.run(wall, {"mesh.divisions": [200, 200], "model.element": "P5"})
    assert not Path("wall.out/mesh.npz").exists()


def grid_case(physics, element, cell, divisions, method):
    clamp = {"T": 0} if physics == "heat" else {"support": "clamped"}
    return {
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": divisions, "cell": cell},
        "model": {"physics": physics, "element": element},
        "material": [{"k": 1} if physics == "heat" else {"E": 1, "nu": 0.3, "thickness": 1}],
        "fix": [{"on": "boundary"} | clamp],
        "solver": {"method": method},
    }


@pytest.mark.parametrize("method", memory_check.FILL)
@pytest.mark.parametrize("divisions", [[48, 48], [20, 90]])
@pytest.mark.parametrize(
    "model",
    [
        ("heat", "P1", "triangle"),
        ("heat", "Q1", "quad"),
        ("heat", "P3", "triangle"),
        ("plane-stress", "Q8", "quad"),
        ("plate", "morley", "triangle"),
        ("plate", "argyris", "triangle"),
    ],
)
def test_the_factor_that_is_foreseen_is_under_the_plans(model, divisions, method):
    case = build_case(grid_case(*model, divisions, method), Path(), "", {})
    runner = Runner(inputs.wrap_case(case))
    assert 0.1 < memory_check.estimate_factor_size(runner)[1] / runner.value("plan").entries < 1


@pytest.mark.parametrize("method, side", [("multifrontal", 1100), ("profile", 500)])
def test_a_factor_too_large_is_refused_before_the_mesh_is_made(monkeypatch, method, side):
    for module in memory, memory_check:
        monkeypatch.setattr(module, "machine_memory", lambda: 1.8e9)
    monkeypatch.setattr(Runner, "make", None)
    with pytest.raises(NoSolution, match=f"{method} needs over"):
        mefisto.run(grid_case("heat", "P2", "triangle", [side, side], method))
