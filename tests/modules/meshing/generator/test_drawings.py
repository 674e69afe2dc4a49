"""Curves that meet in every way, and drawings that are refused."""

import math

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput, collecting_warnings


def test_an_island_in_a_hole_is_meshed(draw):
    mesh = draw.mesh(0.3, *(draw.circle(0, 0, radius) for radius in (1, 3, 2)))
    assert mesh.area() == pytest.approx(math.pi * (9 - 4 + 1))


def test_areas_between_open_lines_are_no_holes(draw):
    pinwheel = [(0, 1), (2, 1)], [(2, 0), (2, 2)], [(3, 2), (1, 2)], [(1, 3), (1, 1)]
    lines = (draw.line(*each, name="inner") for each in pinwheel)
    mesh = draw.mesh(0.5, draw.box(0, 0, 3, 3), *lines)
    assert (mesh.area(), mesh.length("inner"), mesh.length()) == pytest.approx((9, 8, 12))


def test_a_loop_along_the_outline_is_a_notch_but_a_repeated_outline_is_not(draw):
    assert draw.mesh(0.3, draw.box(0, 0, 2, 2), draw.box()).area() == pytest.approx(3)
    assert draw.mesh(0.3, draw.box(), draw.box(name="again")).area() == pytest.approx(1)


@pytest.mark.parametrize("size", [1, 0.1, 0.02])
def test_a_hole_may_touch_the_outline(draw, size):
    mesh = draw.mesh(size, draw.box(), draw.circle(0.4, 0.3, 0.3))
    assert mesh.area() == pytest.approx(1 - 0.09 * math.pi)
    assert np.count_nonzero(mesh.angles < 25) == 2


def test_overlapping_curves_keep_both_names_and_unused_names_go(draw):
    strokes = [
        draw.circle(0, 0, 1),
        draw.circle(0, 0, 1, (30, -60), name="part"),
        draw.parametric("cos(s^2)", "sin(s^2)", (0, 1), name="other"),
        draw.line((2, 0), (3, 0), name="away"),
    ]
    mesh = draw.mesh(0.2, *strokes, regions=[("disc", 0, 0)])
    lengths = {name: mesh.length(name) for name in mesh.groups}
    assert lengths == pytest.approx({"round": math.tau, "part": math.pi / 2, "other": 1})


@pytest.mark.parametrize(
    "x, y, area",
    [
        ("cos(s)^3", "sin(s)^3", 3 * math.pi / 8),
        ("(1 - cos(s))*cos(s)", "(1 - cos(s))*sin(s)", 1.5 * math.pi),
        ("cos(s + 0.3)*abs(cos(s + 0.3))", "sin(s + 0.3)*abs(sin(s + 0.3))", 2),
        ("(1 + 0.3*cos(9*s))*cos(s)", "(1 + 0.3*cos(9*s))*sin(s)", 1.045 * math.pi),
        ("100*cos(s)", "-sin(s)", 100 * math.pi),
    ],
)
def test_parametric_curves_may_have_cusps_corners_and_tight_turns(draw, x, y, area):
    mesh = draw.mesh(0.3, draw.parametric(x, y))
    assert mesh.area() == pytest.approx(area, 1e-6)
    assert mesh.angles[~mesh.between_curves()].min() >= 25


def test_a_curve_that_crosses_itself_bounds_two_regions(draw):
    eight = draw.parametric("cos(s)", "sin(2*s)")
    mesh = draw.mesh(0.2, eight, regions=[("left", -0.5, 0), ("right", 0.5, 0)])
    assert (mesh.area("left"), mesh.area("right")) == pytest.approx((4 / 3, 4 / 3))


def test_ends_are_joined_within_rounding_and_typed_coordinates_are_kept(draw):
    strokes = draw.circle(0, 0, 1, (0, 45)), draw.line((0.707107, 0.707107), (0, 0), (1, 0))
    mesh = draw.mesh(0.1, *strokes, pins=((0.3, 0.1), (0.7, 0), (5, 5), (0.2, 0.5)))
    assert mesh.area() == pytest.approx(math.pi / 8, 1e-5)
    assert {0.3 + 0.1j, 0.7, 0.707107 + 0.707107j} <= set(mesh.points)
    assert mesh.angles.min() >= 25


def test_a_pin_beside_the_start_of_a_circle_is_a_vertex(draw):
    pin = np.exp(1e-3j)
    mesh = draw.mesh(0.3, draw.circle(0, 0, 1), pins=((pin.real, pin.imag),))
    assert pin in mesh.points
    assert mesh.angles.min() >= 25


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize(
    "cuts, parts_less_holes",
    [
        ([[(0.5, 1), (0.5, 0.4)]], 1),
        ([[(0.5, 1), (0.5, 0)]], 2),
        ([[(0.5, 0.5), (0.52, 0.5)]], 0),
        ([[(0.2, 0.5), (0.8, 0.5)], [(0.5, 0.2), (0.5, 0.8)]], 0),
        ([[(0, 0.5), (0.8, 0.5)], [(0.5, 0.5), (0.7, 0.8)]], 1),
    ],
)
def test_both_faces_of_a_cut_are_boundary(draw, cuts, parts_less_holes, cell):
    lines = [draw.line(*each, name="cut", cut=True) for each in cuts]
    mesh = draw.mesh(0.2, draw.box(), *lines, regions=[("", 0.1, 0.1), ("", 0.9, 0.1)], cell=cell)
    length = sum(math.dist(*each) for each in cuts)
    assert (mesh.length("cut"), mesh.length()) == pytest.approx((2 * length, 4 + 2 * length))
    sides = (mesh.cells.size + len(mesh.boundary)) // 2
    assert len(mesh.points) - sides + len(mesh.cells) == parts_less_holes


def test_a_near_miss_is_refused(draw):
    with pytest.raises(BadInput, match=r"loose end at \(0.9999, 0.5\)"):
        draw.mesh(0.2, draw.box(), draw.line((0, 0.5), (0.9999, 0.5)))
    with collecting_warnings() as said:
        draw.mesh(0.2, draw.box(), draw.line((0.5, 0.5), (0.5005, 0.5), (0.5005, 0.501)))
    assert not said


def test_faults_are_named_with_their_place(draw):
    box, hole = draw.box(), draw.circle(0.5, 0.5, 0.2)
    for strokes, regions, says in [
        ([draw.line((0, 0), (1, 0), (1, 1), (0, 1), (0, 0.1)), hole], [], r"gap of 0\.1 "),
        ([draw.polygon((0, 0), (2, 2), (2, 0), (0, 2))], [], r"crosses itself at \(1, 1\)"),
        ([box, draw.line((0.5, 0.5), (1, 0.5), (2, 0.6))], [], r"crosses .* at \(1, 0\.5\)"),
        ([box, draw.line((1, 1), (2, 2))], [], r"loose end at \(2, 2\)"),
        ([box], [("far", 1e9, 0)], "far.* outside"),
        ([box], [("on", 1, 0.5)], r"\(1, 0\.5\) lies on"),
        ([box], [("a", 0.2, 0.5), ("b", 0.8, 0.5)], '"a".*"b".* same area'),
        ([box, draw.parametric("s", "where(s < 0.5, 0.2, 0.6)", (0, 1))], [], r"jumps at s = 0\.5"),
        ([], [], "curve"),
    ]:
        with pytest.raises(BadInput, match=says):
            draw.mesh(0.2, *strokes, regions=regions)
