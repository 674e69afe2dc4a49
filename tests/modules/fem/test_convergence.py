"""Every element of the catalogue, on manufactured solutions and on distorted cells."""

import math

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.stages.case.read.documents import list_catalogue

U = "sin(2*x + 0.3)*exp(y)"
HEAT = f"""
[model]
physics = "heat"
[[material]]
k = "1 + x*y"
[[fix]]
on = "boundary"
T = "{U}"
[[load]]
source = "-dx((1 + x*y)*dx({U})) - dy((1 + x*y)*dy({U}))"
[[output]]
name = "error"
integral = "dot(grad(T - {U}), grad(T - {U}))"
"""
PLATE = f"""
[model]
physics = "plate"
[[material]]
E = "12*(1 - 0.3^2)"
nu = 0.3
thickness = 1
[[fix]]
on = "boundary"
w = "{U}"
"dn(w)" = "dn({U})"
[[load]]
pressure = "lap(lap({U}))"
[[output]]
name = "error"
integral = "dxx(w - {U})^2 + 2*dxy(w - {U})^2 + dyy(w - {U})^2"
"""
PROJECTION = f"""
[model]
unknowns = {{ u = "P0" }}
[[term]]
stiffness = "u*test(u)"
load = "{U}*test(u)"
[[output]]
name = "error"
integral = "(u - {U})^2"
"""
# The element, its problem, its cells and their distortion, and the rate in the energy norm.
RATES = [
    *((f"P{k}", HEAT, "triangle", 0.2, k) for k in range(1, 6)),
    *((f"Q{k}", HEAT, "quad", 0.2, k) for k in range(1, 6)),
    ("P3", HEAT, "mixed", 0.2, 3),
    ("Q8", HEAT, "quad", 0, 2),
    ("mini", HEAT, "triangle", 0.2, 1),
    ("crouzeix-raviart", HEAT, "triangle", 0.2, 1),
    ("hermite", HEAT, "triangle", 0.2, 3),
    ("argyris", HEAT, "triangle", 0.2, 5),
    ("P0", PROJECTION, "triangle", 0.2, 1),
    ("Q0", PROJECTION, "quad", 0.2, 1),
    ("P1d", PROJECTION, "triangle", 0.2, 2),
    ("morley", PLATE, "triangle", 0.2, 1),
    ("argyris", PLATE, "triangle", 0.2, 4),
    ("bell", PLATE, "triangle", 0.2, 3),
    ("zienkiewicz", PLATE, "triangle", 0, 1),
    ("adini", PLATE, "quad", 0, 2),
    ("bfs", PLATE, "quad", 0, 2),
]


def test_the_whole_catalogue_is_covered():
    assert {row[0] for row in RATES} == set(list_catalogue("elements"))


@pytest.mark.parametrize(
    "element, problem, shape, distortion, rate", RATES, ids=[f"{r[0]}-{r[2]}-{r[4]}" for r in RATES]
)
def test_the_error_falls_at_the_rate_that_theory_gives(
    element, problem, shape, distortion, rate, grid, solve
):
    coarse, fine = (
        solve(grid(n, shape, distortion) + problem, model__element=element) for n in (8, 16)
    )
    seen = math.log2(coarse.outputs["error"] / fine.outputs["error"]) / 2
    assert seen == pytest.approx(rate, abs=0.3)
    assert fine.warnings == []


@pytest.mark.parametrize("element", ["P1", "P2", "P3", "P4", "P5", "Q1", "Q2", "Q3", "Q8"])
def test_a_uniform_stress_is_exact_on_distorted_cells(element, grid, solve):
    case = """
    [model]
    physics = "plane-strain"
    [[material]]
    E = 7
    nu = 0.3
    [[fix]]
    at = [0, 0]
    support = "clamped"
    [[fix]]
    at = [1, 0]
    uy = 0
    [[load]]
    on = "boundary"
    fx = "3*nx + 2*ny"
    fy = "2*nx - ny"
    [[output]]
    name = "error"
    max = "abs(sxx - 3) + abs(sxy - 2) + abs(syy + 1) + abs(szz - 0.6)"
    """
    assert solve(grid(4, "mixed", 0.24) + case, model__element=element).outputs["error"] < 1e-8


@pytest.mark.parametrize(
    "element, shape, distortion",
    [("argyris", "triangle", 0.24), ("bell", "triangle", 0.24), ("morley", "triangle", 0.24),
     ("bfs", "quad", 0), ("adini", "quad", 0), ("zienkiewicz", "triangle", 0)],
)  # fmt: skip
def test_a_uniform_bending_is_exact_on_a_skew_plate(element, shape, distortion, grid, solve):
    case = grid(4, shape, distortion, shear=0.4) + PLATE.replace(U, "(x^2 + 3*x*y - 2*y^2 + y)")
    assert solve(case, model__element=element).outputs["error"] < 1e-16


@pytest.mark.parametrize(
    "element, shape, smooth",
    [("argyris", "triangle", True), ("bell", "triangle", True), ("bfs", "quad", True),
     ("morley", "triangle", False), ("adini", "quad", False)],
)  # fmt: skip
def test_c1_elements_have_one_slope_on_each_side(element, shape, smooth, grid, solve):
    """A point on a side gives the mean over both cells, so a jump shows as a variance."""
    mesh = grid(3, shape, 0.24 * (shape == "triangle"), shear=0.4)
    result = solve(mesh + PLATE, model__element=element)
    stored = result._runner.value("mesh")
    ends = stored.vertices[result._runner.value("points").sides.ends]
    for x, y in 0.3 * ends[:, 0] + 0.7 * ends[:, 1]:
        means = [float(result.evaluate(slope, [x, y])) for slope in ("dx(w)", "dy(w)")]
        jump = result.evaluate(f"abs(dx(w) - {means[0]!r}) + abs(dy(w) - {means[1]!r})", [x, y])
        if jump > 1e-11:
            break
    assert (jump <= 1e-11) == smooth


def test_second_derivatives_are_right_on_cells_that_are_not_affine(grid, solve):
    result = solve(grid(3, "quad", 0.24) + HEAT.replace(U, "(x^2 + 3*x*y)"), model__element="Q2")
    points = np.random.default_rng(1).uniform(size=(20, 2))
    assert result.evaluate("dxx(T) + 10*dxy(T) + 100*dyy(T)", points) == pytest.approx(32)


@pytest.mark.parametrize(
    "element, shape, says",
    [
        ("P3", "triangle", "no slope unknowns"),
        ("hermite", "triangle", "inner unknowns"),
        ("P1d", "triangle", "discontinuous"),
        ("bfs", "quad", "parallelograms"),
        ("argyris", "quad", "for triangles, but the mesh has quads"),
    ],
)
def test_an_element_that_cannot_bend_these_cells_is_refused(element, shape, says, grid, solve):
    with pytest.raises(BadInput, match=says):
        solve(grid(3, shape) + PLATE, model__element=element)


def test_an_element_for_regular_grids_is_refused_on_another(grid, solve):
    with pytest.raises(BadInput, match="patch test"):
        solve(grid(6) + PLATE, model__element="zienkiewicz")
