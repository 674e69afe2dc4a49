"""Sizes, grading, `segments` and quads."""

import math

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput, collecting_warnings


@pytest.mark.parametrize("size", ["0.02", "0.002 + 0.1*sqrt((x - 0.3)^2 + (y - 0.6)^2)"])
def test_sides_have_the_length_that_is_asked_for(draw, size):
    mesh = draw.mesh(size, draw.box())
    wanted = 0.02 if size == "0.02" else 0.002 + 0.1 * abs(mesh.corners.mean(axis=1) - 0.3 - 0.6j)
    ratios = mesh.sides.mean(axis=1) / wanted
    assert ratios.mean() == pytest.approx(1, abs=0.07)
    assert 0.6 < ratios.min() < ratios.max() < 1.4
    assert mesh.angles.min(axis=1).mean() > 52


@pytest.mark.parametrize(
    "size",
    [
        "where({r} < 0.005, 0.001, 0.2)",
        "min(0.2, 0.0007 + 3*{r})",
        "0.2 - 0.1993*exp(-({r}/0.01)^2)",
    ],
)
def test_a_small_size_far_from_every_curve_is_found(draw, size):
    mesh = draw.mesh(size.format(r="sqrt((x - 0.37)^2 + (y - 0.58)^2)"), draw.box())
    assert mesh.sides[abs(mesh.corners.mean(axis=1) - 0.37 - 0.58j).argmin()].mean() < 0.0015
    assert mesh.angles.min() >= 25
    assert len(mesh.cells) < 3000


@pytest.mark.parametrize("own", [0.02, 0.2])
def test_a_region_or_a_curve_may_be_finer_or_coarser_than_the_rest(draw, own):
    regions = [("own", 0.5, 0.5, str(own)), ("rest", -0.5, 0.5)]
    mesh = draw.mesh(0.06, draw.box(-1, -1, 3, 3), draw.box(0, 0, 2, 2), regions=regions)
    middle = abs(mesh.corners.mean(axis=1) - 1 - 1j) < 0.4
    assert mesh.sides[middle].mean() == pytest.approx(own, 0.15)
    mesh = draw.mesh(0.06, draw.box(-2, -2, 2, 2), draw.circle(0, 0, 1, size=str(own)))
    assert len(mesh.groups["round"]) == pytest.approx(math.tau / own, 0.05)
    assert mesh.angles.min() >= 25


def test_a_size_need_only_be_positive_in_the_domain(draw):
    mesh = draw.mesh("0.01 + 0.3*(sqrt(x^2 + y^2) - 1)", draw.circle(0, 0, 1), draw.circle(0, 0, 2))
    assert len(mesh.boundary) > 600


@pytest.mark.parametrize("small", [1e-2, 1e-4, 1e-7])
def test_small_features_cost_cells_by_the_logarithm_of_their_size(draw, small):
    chamfered = draw.polygon((small, 0), (1, 0), (1, 1), (0, 1), (0, small))
    mesh = draw.mesh(0.2, chamfered, draw.circle(0.6, 0.6, small))
    assert mesh.angles.min() >= 25
    assert len(mesh.cells) < 300 * math.log(1 / small)
    assert mesh.length("round") == pytest.approx(math.tau * small, 1e-6)


def test_thin_walls_get_fair_cells(draw):
    for strokes in [draw.box(0, 0, 1, 0.001)], [draw.circle(0, 0, 1), draw.circle(0, 0, 1.01)]:
        mesh = draw.mesh(0.5, *strokes)
        assert mesh.angles.min() >= 25
        assert len(mesh.cells) < 2500


@pytest.mark.parametrize("degrees", [0.5, 5, 20, 28, 40])
def test_a_wedge_forces_one_thin_cell_at_most(draw, degrees):
    mesh = draw.mesh(0.05, draw.polygon((0, 0), (1, 0), (1, math.tan(math.radians(degrees)))))
    assert mesh.angles[mesh.angles < 25] == pytest.approx([degrees] * (degrees < 25))


def test_a_pin_in_the_tip_of_a_wedge_adds_no_thin_cell(draw):
    mesh = draw.mesh(0.5, draw.polygon((0, 0), (1, 0), (1, 0.3)), pins=((0.05, 0.005),))
    assert np.count_nonzero(mesh.angles < 25) == 1


@pytest.mark.parametrize("size", [0.05, 0.3, 5])
@pytest.mark.parametrize("count", [3, 4, 6, 9, 200])
def test_segments_are_exact_and_no_curved_cell_folds(draw, count, size):
    circle = draw.circle(0, 0, 1, segments=count)
    for strokes in [circle], [circle, draw.box(-3, -3, 3, 3)]:
        mesh = draw.mesh(size, *strokes)
        lengths = abs(np.diff(mesh.points[mesh.groups["round"]]))[:, 0]
        assert lengths == pytest.approx([2 * math.sin(math.pi / count)] * count)
        assert 2 < mesh.true_angles().min() < mesh.true_angles().max() < 175


def test_segments_of_a_parametric_curve_have_equal_lengths(draw):
    mesh = draw.mesh(0.3, draw.parametric("cos(s^2)", "sin(s^2)", (0, math.tau**0.5), segments=20))
    lengths = abs(np.diff(mesh.points[mesh.groups["round"]]))[:, 0]
    assert lengths == pytest.approx([2 * math.sin(math.pi / 20)] * 20, 1e-4)


def test_a_pin_takes_the_place_of_a_division_point(draw):
    mesh = draw.mesh(0.2, draw.box(segments=5), pins=((0.43, 0), (0.01, 1)))
    assert len(mesh.boundary) == 20
    assert {0.43, 0.01 + 1j} <= set(mesh.points)


@pytest.mark.parametrize(
    "size, keys, says",
    [
        ("0", {}, "mesh.size must be positive"),
        ("0.3 - x", {}, "mesh.size must be positive"),
        ("sqrt((x - 0.4)^2 + (y - 0.5)^2 - 0.01)", {}, "mesh.size"),
        ("0.1*sqrt((x - 0.4)^2 + (y - 0.45)^2)", {}, r"mesh.size .* at \(0\.4, 0\.45\)"),
        ("abs(x - 0.123)", {}, r"mesh.size.* at \(0\.123"),
        ("1e-300", {}, "mesh.size"),
        ("1e-5", {}, "mesh.size.* cells"),
        ("where(x > 0.9, 1e-7, 0.1)", {}, "mesh.size.* cells"),
        ("0.1", {"size": "1e-8"}, r"\[\[curve\]\] 1: size"),
        ("0.1", {"size": "-1"}, r"\[\[curve\]\] 1: size must be positive"),
        ("0.1", {"segments": 10**12}, "segments"),
    ],
)
def test_impossible_sizes_are_refused(draw, size, keys, says):
    with pytest.raises(BadInput, match=says):
        draw.mesh(size, draw.box(**keys))


def test_a_sliver_that_needs_too_many_cells_is_refused(draw):
    with pytest.raises(BadInput, match="narrow"):
        draw.mesh(0.1, draw.box(0, 0, 1, 1e-9))


def test_too_few_segments_are_refused_by_name(draw):
    for strokes in [
        [draw.circle(0, 0, 1, segments=1)],
        [draw.circle(0, 0, 1, segments=2)],
        [draw.circle(0, 0, 1, segments=4), draw.circle(0, 0, 0.9)],
        [draw.box(), draw.line((0.4, 0.5), (0.6, 0.5), cut=True, segments=1)],
    ]:
        with pytest.raises(BadInput, match="segments"):
            draw.mesh(0.3, *strokes)


def test_quads_are_convex_and_of_the_size_that_is_asked_for(draw):
    strokes = draw.polygon((0, 0), (4, 0, 0.3), (0, 3)), draw.circle(1, 1, 0.6)
    regions = [("disc", 1, 1), ("rest", 0.1, 0.1)]
    mesh = draw.mesh(0.07, *strokes, regions=regions, cell="quad", pins=((2.2, 0.5),))
    assert mesh.cells.shape[1] == 4
    assert 30 < mesh.angles.min() < mesh.angles.max() < 150
    assert mesh.sides.mean() == pytest.approx(0.07, 0.12)
    assert mesh.area("disc") == pytest.approx(0.36 * math.pi)
    assert 2.2 + 0.5j in mesh.points


def test_quads_take_an_even_number_of_segments(draw):
    with collecting_warnings() as said:
        strokes = draw.box(-2, -2, 2, 2, segments=9), draw.circle(0, 0, 1, segments=12)
        mesh = draw.mesh(0.4, *strokes, cell="quad")
    assert (len(mesh.groups["edge"]), len(mesh.groups["round"])) == (40, 12)
    assert len(said) == 1
    assert "taken as 10" in said[0]


def test_the_same_drawing_gives_the_same_bits(draw):
    first, second = (draw.mesh(0.03, draw.box(), draw.circle(0.4, 0.5, 0.2)) for _ in range(2))
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)
