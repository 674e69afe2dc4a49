"""Williams' exponents, and the grading of plates at their singular corners."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from mefisto.interfaces.errors import BadInput
from mefisto.modules.fem.singular_corners.williams import (
    Wedge,
    find_exponent,
    find_turning_stiffness,
)

FREE, SIMPLE, CLAMPED, SYMMETRY = (False, False), (True, False), (True, True), (False, True)
PLATE = """
model = { physics = "plate" }
material = [{ E = 10.92, nu = 0.3, thickness = 1 }]
fix = [{ on = "boundary", support = "simple" }]
load = [{ pressure = 1 }]
"""
GRID = {"rectangle": [0, 0, 1, 1], "divisions": [4, 4]}
HALF_CLAMPED = [
    {"on": "boundary", "support": "simple"},
    {"on": "bottom", "where": "x <= 0.5", "support": "clamped"},
]
ELL = [{"name": list("abcdef"), "polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}]


def find_wedge_exponent(degrees, first, last):
    """Find the exponent of an isotropic wedge of four cells."""
    directions = np.exp(1j * (0.4 + np.radians(degrees) * np.array([0, 0.2, 0.5, 0.65, 1])))
    rays = np.column_stack([np.arange(4), np.arange(1, 5)])
    rigidity = np.array([[1, 0, 0.3], [0, 1.4, 0], [0.3, 0, 1]])
    held = np.array([first, FREE, FREE, FREE, last])
    return find_exponent(Wedge(rays, directions, held, np.array([rigidity] * 4)))


def solve_two_membranes(solve, polygon, point):
    """Find the sag of a convex simply supported plate from ∇²m = −1 and ∇²w = −m."""
    form = "dot(grad(w), grad(test(w))) - m*test(w) + dot(grad(m), grad(test(m)))"
    return solve(
        "",
        mesh={"size": 0.2, "refine": [{"at": corner, "levels": 5} for corner in polygon]},
        curve=[{"polygon": polygon}],
        model={"unknowns": {"w": "P4", "m": "P4"}},
        term=[{"stiffness": form}, {"load": "test(m)"}],
        fix=[{"on": "boundary", "w": 0, "m": 0}],
    ).evaluate("w", point)


def count_triangles(result):
    """Count the triangles of the mesh as it was solved."""
    return result.results["mesh"]["triangles"]


@pytest.mark.parametrize(
    "degrees, first, last, exponent",
    [
        (150, SIMPLE, SIMPLE, 0.2),
        (178, SIMPLE, SIMPLE, 1 / 89),
        (270, SIMPLE, SIMPLE, 1 / 3),
        (75, SIMPLE, SYMMETRY, 0.2),
        (120, SYMMETRY, SYMMETRY, 0.5),
        (180, CLAMPED, SIMPLE, 0.5),
        (360, FREE, FREE, 0.5),
        (90, SIMPLE, SIMPLE, 1),
        (90, CLAMPED, FREE, 1),
        (120, FREE, FREE, 1),
    ],
)
def test_exponents_are_those_of_williams(degrees, first, last, exponent):
    assert find_wedge_exponent(degrees, first, last) == approx(exponent, abs=1e-5)


def test_clamped_reentrant_corner_has_the_root_of_its_characteristic_equation():
    root = brentq(lambda power: np.sin(1.5 * np.pi * power) - power, 0.3, 0.8)
    assert find_wedge_exponent(270, CLAMPED, CLAMPED) == approx(root, abs=1e-6)


@pytest.mark.parametrize("turn, tolerance", [(60, 2e-4), (30, 2e-4), (15, 3e-4), (3, 2e-3)])
def test_simply_supported_polygon_sags_as_two_membranes(solve, turn, tolerance):
    polygon = [[0, 0], [0.5, -0.5 * np.tan(np.radians(turn / 2))], [1, 0], [0.9, 1], [0.1, 1]]
    result = solve(PLATE, mesh={"size": 0.25}, curve=[{"polygon": polygon}])
    exact = solve_two_membranes(solve, polygon, [0.5, 0.4])
    assert result.evaluate("w", [0.5, 0.4]) == approx(exact, rel=tolerance)
    assert not result.warnings


def test_quarter_of_morleys_rhombus_is_graded_on_its_symmetry_edge(solve):
    angle = np.radians(15)
    quarter = [[0, 0], [np.cos(angle), 0], [0, np.sin(angle)]]
    result = solve(
        PLATE,
        mesh={"size": 0.1},
        curve=[{"polygon": quarter, "name": ["long", "edge", "short"]}],
        fix=[{"on": "edge", "support": "simple"}, {"on": ["long", "short"], "support": "symmetry"}],
    )
    assert result.evaluate("w", [0, 0]) == approx(0.000407845, rel=2e-4)


def test_own_form_is_graded_where_its_anisotropy_makes_a_right_angle_obtuse(solve):
    """The shear x → x + y takes this form on a square to the Laplacian's on a parallelogram."""
    operator = "(2*dxx({0}) - 2*dxy({0}) + dyy({0}))"
    twisting = "2*dxy(w)*dxy(test(w)) - dxx(w)*dyy(test(w)) - dyy(w)*dxx(test(w))"
    form = f"{operator.format('w')}*{operator.format('test(w)')} + {twisting}"
    result = solve(
        "",
        mesh=GRID | {"subdivide": 2},
        model={"unknowns": {"w": "argyris"}},
        term=[{"stiffness": form}, {"load": "test(w)"}],
        fix=[{"on": "boundary", "w": 0}],
    )
    exact = solve_two_membranes(solve, [[0, 0], [1, 0], [2, 1], [1, 1]], [1, 0.5])
    assert result.evaluate("w", [0.5, 0.5]) == approx(exact, rel=5e-4)


def test_change_of_support_gives_one_sag_on_triangles_and_on_quads(solve):
    triangles = solve(PLATE, mesh=GRID, fix=HALF_CLAMPED)
    grid = GRID | {"cell": "quad", "subdivide": 2}
    quads = solve(PLATE, mesh=grid, fix=HALF_CLAMPED, model__element="bfs")
    assert quads.evaluate("w", [0.5, 0.5]) == approx(triangles.evaluate("w", [0.5, 0.5]), rel=2e-4)


def test_mesh_stays_if_the_moments_are_bounded_or_the_user_says_so(solve):
    assert count_triangles(solve(PLATE, mesh=GRID)) == 32
    assert (
        count_triangles(solve(PLATE, mesh=GRID, fix=[{"on": "left", "support": "clamped"}])) == 32
    )
    kept = solve(PLATE, mesh=GRID | {"grade": False}, fix=HALF_CLAMPED)
    assert count_triangles(kept) == 32
    assert "no bound at the corner (0.5, 0)" in kept.warnings[0]


def test_wall_that_ends_under_a_plate_acts_as_on_half_of_it(solve):
    wall = [{"name": "wall", "line": [[0.5, 0], [0.5, 0.5]]}]
    whole = solve(PLATE, mesh=GRID, curve=wall, fix=[{"on": ["boundary", "wall"], "w": 0}])
    half = solve(
        PLATE,
        mesh={"rectangle": [0, 0, 0.5, 1], "divisions": [4, 8]},
        fix=[
            {"on": ["left", "top", "bottom"], "support": "simple"},
            {"on": "right", "support": "symmetry"},
            {"on": "right", "where": "y <= 0.5", "w": 0},
        ],
    )
    assert whole.evaluate("w", [0.5, 0.75]) == approx(half.evaluate("w", [0.5, 0.75]), rel=1e-3)


def test_shear_round_a_column_carries_the_load_outside_it(solve):
    result = solve(
        PLATE,
        mesh={"size": 0.25},
        curve=[
            {"name": "lines", "rectangle": [-2, -2, 2, 2]},
            {"rectangle": [-0.2, -0.2, 0.2, 0.2]},
            {"name": "ring", "circle": {"center": [0, 0], "radius": 0.8}},
        ],
        region=[
            {"name": "column", "at": [0, 0]},
            {"name": "near", "at": [0.5, 0]},
            {"name": "far", "at": [1.5, 1.5]},
        ],
        fix=[{"on": "lines", "support": "symmetry"}, {"in": "column", "w": 0}],
        output=[{"name": "shear", "integral": "-vx*nx - vy*ny", "on": "ring", "in": "far"}],
    )
    assert result.outputs["shear"] == approx(16 - np.pi * 0.8**2, rel=1e-2)


@pytest.mark.parametrize("bedding", [1, 1e-4])
def test_rounding_does_not_spoil_a_corner_that_moves(solve, bedding):
    result = solve(PLATE, mesh={"size": 0.5}, curve=ELL, fix=[], spring=[{"w": bedding}])
    assert result.evaluate("w", [1, 1]) == approx(1 / bedding, rel=1e-3)


@pytest.mark.parametrize("external, graded", [("b", True), ("c", False)])
def test_a_parts_external_edge_keeps_its_sides(solve, external, graded):
    case = {"curve": ELL, "condense": {"on": [external]}}
    kept = solve(PLATE, mesh={"size": 0.5, "grade": False}, **case)
    result = solve(PLATE, mesh={"size": 0.5}, **case)
    assert (count_triangles(result) > count_triangles(kept)) == graded


@pytest.mark.parametrize("degrees, factor", [(178, 0.7), (182, 3.3)])
def test_slight_corner_resists_turning_in_proportion_to_its_kink(degrees, factor):
    """The factors are 1 − ν and 3 + ν, to first order in the kink."""
    directions = np.exp(1j * np.radians(degrees) * np.arange(4) / 3)
    rigidity = np.array([[1, 0, 0.3], [0, 1.4, 0], [0.3, 0, 1]])
    held = np.array([SIMPLE, FREE, FREE, SIMPLE])
    wedge = Wedge(np.array([[0, 1], [1, 2], [2, 3]]), directions, held, np.array([rigidity] * 3))
    stiffness = find_turning_stiffness(wedge, find_exponent(wedge))
    assert stiffness == approx(factor * np.radians(2), rel=0.03)


def test_sector_of_a_polygon_of_72_sides_sags_as_two_membranes(solve):
    """The value is that of two Poisson problems on the whole polygon. The disc's is 0.0637."""
    rim = [[np.cos(angle), np.sin(angle)] for angle in np.radians([0, 5, 10, 15])]
    result = solve(
        PLATE,
        mesh={"size": 0.2},
        curve=[{"polygon": [[0, 0], *rim], "name": ["cut", "rim", "rim", "rim", "cut"]}],
        fix=[{"on": "rim", "support": "simple"}, {"on": "cut", "support": "symmetry"}],
        output=[{"name": "total", "reaction": "w"}],
    )
    assert result.evaluate("w", [0, 0]) == approx(0.046755, rel=2e-3)
    assert result.outputs["total"] == approx(-1.5 * np.sin(np.radians(5)), rel=1e-5)


def test_singular_corner_between_parts_is_refused_until_they_are_refined(solve, tmp_path):
    square = tmp_path / "square.toml"
    body = PLATE.replace('fix = [{ on = "boundary", support = "simple" }]', "")
    body += 'condense = { on = "boundary" }\n[mesh]\nrectangle = [0, 0, 1, 1]\ndivisions = [4, 4]\n'
    square.write_text(body)
    steps = {"a": [0, 0], "b": [1, 0], "c": [0, 1]}
    edges = ["a.left", "a.bottom", "b.bottom", "b.right", "b.top", "c.right", "c.top", "c.left"]
    case = {
        "part": [{"name": k, "case": str(square), "translate": v} for k, v in steps.items()],
        "fix": [{"on": edges, "support": "simple"}],
        "output": [{"name": "sag", "value": "w", "at": [0.5, 0.5]}],
    }
    with pytest.raises(BadInput, match=r"corner \(1, 1\).*external edges"):
        solve("", **case)
    assert "no bound" in solve("", mesh={"grade": False}, **case).warnings[0]
    corners = ", ".join(f"{{ at = [{x}, {y}], levels = 14 }}" for x in (0, 1) for y in (0, 1))
    square.write_text(f"{body}refine = [{corners}]")
    assert solve("", **case).outputs["sag"] == approx(0.008739, rel=3e-3)


def test_spikes_at_graded_corners_do_not_take_the_colours(solve):
    result = solve(PLATE, mesh=GRID, fix=HALF_CLAMPED)
    labels = result.plot(value="myy").axes[-1].get_yticklabels()
    levels = [float(label.get_text().replace("−", "-")) for label in labels]
    assert min(levels) > -0.3
    assert result.evaluate("myy", [0.5 - 1e-5, 0]) < -3
