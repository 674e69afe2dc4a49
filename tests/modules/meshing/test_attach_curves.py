"""Curves laid on a given mesh."""

import dataclasses
import math

import numpy as np
import pytest

from mefisto.interfaces.case.drawing import Arc, Parametric, Polyline, RefinementPoint, Stroke
from mefisto.interfaces.case.sections import Geometry, Refinement
from mefisto.interfaces.errors import BadInput, collecting_warnings
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.topology import build_sides
from mefisto.modules.stages.mesh import mesh

CIRCLE = Stroke(("rim",), arc=Arc((0, 0), 1, (0, 360)), label="rim")
GRID = {"rectangle": (0, 0, 1, 1), "divisions": (4, 4)}


def made(*strokes, subdivide=1, foci=(), **source):
    with collecting_warnings() as warnings:
        result = mesh(Geometry(strokes=strokes, **source), Refinement(subdivide, foci))
    assert not warnings
    return result


def line(*points, name="line", cut=False):
    shape = Polyline(points, (0.0,) * len(points), False)
    return Stroke((name,), polyline=shape, cut=cut, label=name)


def on_circle(*degrees, digits=17):
    turns = np.radians(degrees)
    return tuple(map(tuple, np.round([np.cos(turns), np.sin(turns)], digits).T))


def fan(*degrees, closed=True, digits=17):
    count = len(degrees)
    cells = tuple((0, k + 1, (k + 1) % count + 1) for k in range(count - (not closed)))
    return {"vertices": ((0, 0), *on_circle(*degrees, digits=digits)), "cells": cells}


def length(result, pairs):
    t, weights = np.polynomial.legendre.leggauss(24)
    speeds = np.linalg.norm(evaluate_sides(result, pairs, (t + 1) / 2, 1), axis=-1)
    return (speeds @ weights).sum() / 2


def measure(result, name):
    (group,) = (each for each in result.edge_groups if each.name == name)
    return length(result, group.sides)


def perimeter(result):
    sides = build_sides(result)
    return length(result, sides.ends[sides.halves[:, 1] < 0])


@pytest.mark.parametrize("subdivide", [1, 3])
@pytest.mark.parametrize("first", [0, 1e-5, 25, -100])
@pytest.mark.parametrize(
    "stroke",
    [
        CIRCLE,
        Stroke(("rim",), arc=Arc((0, 0), 1, (400, 40))),
        Stroke(("rim",), parametric=Parametric("sin(s)", "cos(s)", (0, math.tau))),
    ],
)
def test_closed_curve_gives_its_shape_wherever_its_seam_is(stroke, first, subdivide):
    disc = made(stroke, subdivide=subdivide, **fan(first, first + 120, first + 240))
    assert measure(disc, "rim") == pytest.approx(math.tau, rel=1e-9)


def test_closed_curve_that_does_not_repeat_needs_a_vertex_at_its_seam():
    turn = "2*pi*(s + s^2)/2"
    loop = Stroke(("rim",), parametric=Parametric(f"cos({turn})", f"sin({turn})", (0, 1)))
    assert measure(made(loop, **fan(0, 90, 180, 270)), "rim") == pytest.approx(math.tau)
    with pytest.raises(BadInput, match="start at a vertex"):
        made(loop, **fan(10, 100, 190, 280))


def test_inner_chord_is_no_arc():
    disc = made(CIRCLE, vertices=on_circle(0, 70, 140, 210, 280), cells=((0, 1, 2), (0, 2, 3, 4)))
    assert len(disc.bends.sides) == 5 and measure(disc, "rim") == pytest.approx(math.tau)


@pytest.mark.parametrize("last", [100, 180])
def test_chord_that_closes_the_outline_is_no_arc(last):
    part = made(CIRCLE, vertices=on_circle(0, last / 2, last), cells=((0, 1, 2),))
    assert measure(part, "rim") == pytest.approx(math.radians(last))


def test_axis_of_half_an_ellipse_is_no_arc():
    oval = Stroke(("rim",), parametric=Parametric("10*cos(s)", "sin(s)", (0, math.tau)))
    half = made(oval, vertices=((10, 0), (0, 1), (-10, 0)), cells=((0, 1, 2),))
    assert sorted(map(sorted, half.bends.sides.tolist())) == [[0, 1], [1, 2]]


def test_flat_of_a_shaft_belongs_to_its_line():
    shaft = fan(*range(-45, 226, 30))
    flat = made(CIRCLE, line(*on_circle(225, 315)), **shaft)
    assert perimeter(flat) == pytest.approx(1.5 * math.pi + math.sqrt(2))
    assert measure(flat, "rim") == pytest.approx(1.5 * math.pi)
    arc = Stroke(arc=Arc((0, 0), 1, (225, 315)))
    assert perimeter(made(CIRCLE, arc, **shaft)) == pytest.approx(math.tau)


@pytest.mark.parametrize(
    "degrees",
    [range(-45, 226, 30), [*range(-60, 61, 30), *range(120, 241, 30)], range(10, 351, 5)],
)
def test_side_that_may_be_a_flat_is_refused(degrees):
    with pytest.raises(BadInput, match=r"rim: .* may be a flat"):
        made(CIRCLE, **fan(*degrees))


def test_two_arcs_cannot_share_a_side():
    arcs = [Stroke(arc=Arc(*each)) for each in (((0, 0), 1, (0, 90)), ((1, 1), 1, (180, 270)))]
    with pytest.raises(BadInput, match="different shapes"):
        made(*arcs, **fan(0, 90, closed=False))


@pytest.mark.parametrize("digits", [3, 6])
def test_rounded_vertices_settle_on_the_curve(digits):
    disc = made(CIRCLE, subdivide=2, **fan(*range(7, 360, 45), digits=digits))
    assert measure(disc, "rim") == pytest.approx(math.tau, rel=1e-9)


def test_vertex_settles_along_the_edge_that_meets_the_curve():
    dome = Stroke(("dome",), arc=Arc((-0.5, 0), 1, (0, 60)))
    cap = made(dome, vertices=((0, 0), (0.5, 0), (0, 0.866)), cells=((0, 1, 2),))
    assert cap.vertices[2, 0] == 0
    assert cap.vertices[2, 1] == pytest.approx(math.sqrt(0.75), abs=1e-9)


def test_rounded_vertices_line_up():
    vertices = ((0, 0), (1, 0.333333), (2, 0.666667), (3, 1), (0, 2))
    slope = made(line((3, 1), (0, 0)), vertices=vertices, cells=((0, 1, 4), (1, 2, 4), (2, 3, 4)))
    x, y = slope.vertices[:4].T
    assert y == pytest.approx(x / 3, abs=1e-15)
    assert slope.vertices[[0, 3]].tolist() == [[0, 0], [3, 1]]


def test_line_may_follow_sides_that_subdividing_makes():
    lines = line((0.25, 0), (0.25, 0.75), name="inner"), line((0, 0), (0.75, 0), name="outer")
    fine = made(*lines, rectangle=(0, 0, 1, 1), divisions=(2, 2), subdivide=2)
    assert (measure(fine, "inner"), measure(fine, "outer")) == pytest.approx((0.75, 0.75))


def test_circle_may_follow_sides_that_subdividing_makes():
    circles = [Stroke((f"r{r}",), arc=Arc((0, 0), r, (0, 360))) for r in (1, 2, 4)]
    ring = made(
        *circles, vertices=((1, 0), (4, 0), (0, 4), (0, 1)), cells=((0, 1, 2, 3),), subdivide=6
    )
    assert [measure(ring, f"r{r}") / r for r in (1, 2, 4)] == pytest.approx([math.pi / 2] * 3)


def test_curves_add_to_a_group_of_their_name():
    grid = made(line((0, 1), (0, 0), (0.5, 0), name="left"), **GRID)
    assert measure(grid, "left") == pytest.approx(1.5)


def test_rounded_corner_is_named_and_bent():
    shape = Polyline(((1, -1), (1, 1), (-1, 1)), (0, 1, 0), False)
    vertices = ((1, -1), (1, 0), (0, 1), (-1, 1), (-1, -1))
    cells = ((4, 0, 1), (4, 1, 2), (4, 2, 3))
    plate = made(Stroke(("edge",), polyline=shape), vertices=vertices, cells=cells, subdivide=2)
    assert measure(plate, "edge") == pytest.approx(2 + math.pi / 2)


@pytest.mark.parametrize("points", [((0.1, 0), (0.1, 1)), ((0, 1), (1, 0)), ((5, 5), (6, 5))])
def test_curve_that_names_nothing_is_refused(points):
    with pytest.raises(BadInput, match="line: no side"):
        made(line(*points), **GRID)


@pytest.mark.parametrize("angles, place", [((0, 100), "(0, 1)"), ((-20, 90), "(1, 0)")])
def test_arc_that_ends_inside_a_side_is_refused(angles, place):
    with pytest.raises(BadInput, match="leaves the sides") as refusal:
        made(Stroke(("top",), arc=Arc((0, 0), 1, angles)), **fan(*range(0, 360, 45)))
    assert place in str(refusal.value)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize("y", [0, 0.5])
@pytest.mark.parametrize("start, end", [(0, 0.6), (0.1, 0.99), (0.3, 0.4), (-1, 2)])
def test_line_has_its_own_length_wherever_it_ends(cell, y, start, end):
    grid = made(line((start, y), (end, y)), cell=cell, **GRID)
    assert measure(grid, "line") == pytest.approx(min(end, 1) - max(start, 0))
    assert perimeter(grid) == pytest.approx(4) and len(grid.cells_of(cell)) == len(grid.cells)


def test_cut_may_end_inside_a_side():
    assert perimeter(made(line((0, 0.5), (0.6, 0.5), cut=True), **GRID)) == pytest.approx(5.2)


def test_line_that_goes_on_through_cells_is_refused():
    with pytest.raises(BadInput, match=r"line: .* leaves the sides of the mesh at \(0.5, 0\)"):
        made(line((0, 0), (0.5, 0), (0.6, 1)), **GRID)


@pytest.mark.parametrize("cell", ["triangle", "quad"])
@pytest.mark.parametrize(
    "start, end, copies", [(0, 0.5, 4), (0.25, 0.75, 3), (0, 1, 9), (0.125, 0.375, 1)]
)
def test_cut_is_open_at_the_boundary_and_closed_at_a_tip(cell, start, end, copies):
    cut = made(line((start, 0.5), (end, 0.5), cut=True), subdivide=2, cell=cell, **GRID)
    assert len(cut.vertices) == 81 + copies
    assert measure(cut, "line") == pytest.approx(2 * (end - start))
    assert perimeter(cut) == pytest.approx(4 + 2 * (end - start))
    assert measure(cut, "left") == pytest.approx(1)
    assert len(cut.edge_groups) == 5


def test_both_faces_of_a_cut_are_curved_and_refined():
    arc = Stroke(("slit",), arc=Arc((0, 0), 1, (0, 90)), cut=True)
    source = {
        "vertices": ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2)),
        "cells": ((0, 1, 2), (1, 3, 4, 2)),
    }
    cut = made(arc, subdivide=3, foci=(RefinementPoint((1, 0), 4),), **source)
    assert measure(cut, "slit") == pytest.approx(math.pi)
    assert len(cut.bends.sides) == 2 * (3 + 4)
    whole = made(dataclasses.replace(arc, cut=False), subdivide=3, **source)
    assert measure(whole, "slit") == pytest.approx(math.pi / 2)


def test_cut_that_cannot_open_is_refused():
    with pytest.raises(BadInput, match="cannot open"):
        made(line((0.25, 0.5), (0.5, 0.5), cut=True), **GRID)
