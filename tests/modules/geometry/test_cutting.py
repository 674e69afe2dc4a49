"""Cutting a mesh along the borders of places."""

import math

import numpy as np
import pytest

from mefisto.interfaces.case.drawing import RefinementPoint
from mefisto.interfaces.case.sections import Refinement
from mefisto.interfaces.case.terms import Place
from mefisto.interfaces.errors import BadInput
from mefisto.modules.elements import quadrature
from mefisto.modules.geometry.cell_maps import map_cells, split_by_shape
from mefisto.modules.geometry.cutting.borders import require_followed
from mefisto.modules.geometry.cutting.cut_mesh import follow_borders
from mefisto.modules.geometry.places import select_cells, select_edges
from mefisto.modules.geometry.refinement.grading import grade_mesh
from mefisto.modules.geometry.refinement.uniform import subdivide
from mefisto.modules.geometry.topology import build_sides
from mefisto.modules.geometry.validity import min_angles
from mefisto.modules.meshing.grid import mesh_rectangle

SHAPES = ["triangle", "quad"]
DISC = "(x - 0.43)^2 + (y - 0.52)^2"
AREAS = {
    "x > 0.26": 0.74,
    "x + 0.3*y < 0.61": 0.46,
    "x > 0.26 and y < 0.33 or y > 0.9": 0.74 * 0.33 + 0.1,
    "abs(x - 0.41) < 0.01 and abs(y - 0.43) < 0.02": 0.0008,
    "abs(x - 0.4) + abs(y - 0.55) < 0.3": 0.18,
    "y/x < 0.7": 0.35,
    "y < 0.47 + 0.1*sin(4*pi*x)": 0.47,
    f"{DISC} < 0.3^2": math.pi * 0.09,
    f"sqrt({DISC}) < 0.002": math.pi * 4e-6,
    f"0.29^2 < {DISC} < 0.3^2": math.pi * (0.3**2 - 0.29**2),
    f"{DISC} < 0.09 and atan2(y - 0.52, x - 0.43) > 1": 0.045 * (math.pi - 1),
    "(x - 0.43)^2 + (y - 0.3)^2 < 0.09": math.pi * 0.09,
}


def square(shape, divisions=4):
    return mesh_rectangle((0, 0, 1, 1), (divisions, divisions), shape)


def cut(mesh, *places, **keys):
    return follow_borders(mesh, Refinement(borders=places, **keys))


def measure_area(mesh, place):
    cells, total = select_cells(mesh, place), 0.0
    for shape, rows in split_by_shape(mesh, cells):
        points, weights = quadrature.cell_rule(shape, 12)
        total += (map_cells(mesh, shape, cells[rows], points).determinant * weights).sum()
    return total


def measure_length(mesh, place):
    sides = build_sides(mesh)
    ends = mesh.vertices[sides.ends[select_edges(mesh, sides, place).sides]]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("where", AREAS)
def test_a_place_is_whole_cells_of_its_true_area_however_they_are_subdivided(shape, where):
    place = Place(where=where)
    mesh = cut(square(shape), place)
    for finer in mesh, subdivide(mesh, 3):
        assert measure_area(finer, place) == pytest.approx(AREAS[where], rel=1e-7)
        assert measure_area(finer, Place()) == pytest.approx(1)
        assert measure_length(finer, Place(edges=("boundary",))) == pytest.approx(4)
        assert measure_length(finer, Place(edges=("bottom",))) == pytest.approx(1)
    assert cut(mesh, place) is mesh


@pytest.mark.parametrize("shape", SHAPES)
def test_a_border_that_follows_the_lines_changes_nothing(shape):
    mesh = square(shape, 10)
    inside = Place(where="x > 0.1 + 0.2 and (y - 0.5)^2 <= 0.04")
    assert cut(mesh, inside, Place(edges=("top",), where="x < 7*0.1")) is mesh


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("edges", [(), ("bottom",)])
def test_a_border_beside_a_line_moves_it_and_leaves_no_sliver(shape, edges):
    mesh = cut(square(shape), Place(edges=edges, where="x < 0.2501"))
    assert len(mesh.cells) == len(square(shape).cells)
    assert min_angles(mesh.vertices, mesh.cells).min() > 44
    assert measure_length(mesh, Place(edges=("bottom",), where="x < 0.2501")) == pytest.approx(
        0.2501, rel=1e-12
    )


def test_the_vertex_of_a_point_load_stays():
    mesh = cut(square("triangle"), Place(where="x < 0.27"), pins=((0.25, 0.5),))
    assert [0.25, 0.5] in mesh.vertices.tolist()


def test_rectangles_stay_rectangles_under_borders_beside_their_sides():
    box = Place(where="0.3 < x < 0.6 and 0.26 < y < 0.4")
    mesh = cut(square("quad"), box, Place(edges=("top",), where="x > 0.87"), keep_quads=True)
    assert min_angles(mesh.vertices, mesh.cells) == pytest.approx(90)
    assert measure_area(mesh, box) == pytest.approx(0.042)


def test_a_border_that_needs_triangles_is_refused_for_an_element_that_has_none():
    with pytest.raises(BadInput, match="for quads alone"):
        cut(square("quad"), Place(where=f"{DISC} < 0.09"), keep_quads=True)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "where, length",
    [
        ("x < 0.3 or x > 0.4", 0.9),
        ("(x - 0.37)^2 + y^2 < 0.001^2", 0.002),
        ("x < 0.001", 0.001),
        ("sin(20*x) > 0", 1 - 3 * math.pi / 20),
    ],
)
def test_a_place_on_an_edge_is_whole_sides_of_its_true_length(shape, where, length):
    place = Place(edges=("bottom",), where=where)
    assert measure_length(cut(square(shape), place), place) == pytest.approx(length)


def test_a_strict_comparison_leaves_out_the_sides_on_its_border():
    mesh = square("quad")
    lengths = [
        measure_length(mesh, Place(edges=("boundary",), where=where))
        for where in ("x < 1", "x <= 1", "x < 0.5", "x <= 0.5")
    ]
    assert lengths == pytest.approx([3, 4, 2, 2])


@pytest.mark.parametrize("where", ["x > 0.26", f"{DISC} < 0.09"])
def test_a_mesh_that_was_not_cut_is_refused(where):
    place = Place(where=where)
    require_followed(subdivide(cut(square("quad"), place), 2), place)
    with pytest.raises(BadInput, match="crosses the cells"):
        require_followed(square("quad"), place)


@pytest.mark.parametrize("edges", [(), ("left",)])
def test_a_cut_stays_away_from_the_edges_at_which_parts_may_be_joined(edges):
    mesh = cut(square("quad"), Place(edges=edges, where="x < 0.3 and y < 0.4"), joined=True)
    assert np.count_nonzero((mesh.vertices == 1).any(axis=1)) == 9


@pytest.mark.parametrize("shape", SHAPES)
def test_stripes_whose_borders_meet_the_grid_are_all_found(shape):
    place = Place(where="sin(10*pi*x) > 0")
    assert measure_area(cut(square(shape, 5), place), place) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "where, length",
    [
        ("x < 1e-3", 1),
        ("x < 1e-4 or x > 1 - 1e-4", 2),
        ("x < 1e-9", 1),
        ("x > 1 - 1e-12", 1),
        ("abs(x - 1) < 1e-14 or y < 1e-5", 2),
        ("x >= 1e-12", 3),
        ("x < 0.01", 1.02),
        ("x < 1e-4 and y < 1e-4", 2e-4),
    ],
)
def test_a_tolerance_picks_an_edge_and_no_stubs_of_its_neighbours(where, length):
    place = Place(edges=("boundary",), where=where)
    mesh = cut(square("triangle"), place)
    graded = grade_mesh(mesh, (RefinementPoint((0, 0), 14),))
    for finer in mesh, graded:
        assert measure_length(finer, place) == pytest.approx(length)


@pytest.mark.parametrize("shape", SHAPES)
def test_halving_for_a_round_border_spares_the_edges_of_a_part(shape):
    place = Place(where="(x - 0.7)^2 + (y - 0.5)^2 < 0.01")
    mesh = cut(square(shape), place, joined=True)
    assert np.count_nonzero((mesh.vertices % 1 == 0).any(axis=1)) == 16
    assert measure_area(mesh, place) == pytest.approx(0.01 * math.pi)
