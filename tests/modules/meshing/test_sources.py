"""Grids, meshes by hand and stored meshes."""

import dataclasses

import numpy as np
import pytest

from mefisto.interfaces.case.drawing import Arc, Polyline, RefinementPoint, Region, Stroke
from mefisto.interfaces.case.sections import Geometry, Refinement
from mefisto.interfaces.container import npz
from mefisto.interfaces.errors import BadInput, collecting_warnings
from mefisto.interfaces.mesh import Curve, CurvedSides, EdgeGroup, Mesh
from mefisto.modules.geometry.validity import signed_areas
from mefisto.modules.stages.mesh import mesh

SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
DIAMOND = ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1))
FAN = ((0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 1))


def made(subdivide=1, foci=(), **source):
    with collecting_warnings() as warnings:
        return mesh(Geometry(**source), Refinement(subdivide, foci)), warnings


def stored(value, path, derived=True):
    with path.open("wb") as file:
        npz.dump(value, file, derived=derived)
    return str(path)


def shifted(points, dx, dy, scale=1):
    return tuple((scale * x + dx, scale * y + dy) for x, y in points)


def test_grid_runs_row_by_row_with_rising_diagonals():
    grid, _ = made(rectangle=(0, 0, 2, 1), divisions=(2, 1))
    assert grid.vertices.tolist() == [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    assert grid.cells[:, :3].tolist() == [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]


@pytest.mark.parametrize("cell, count", [("triangle", 42), ("quad", 21)])
def test_grid_sides_lie_exactly_on_the_rectangle(cell, count):
    grid, _ = made(rectangle=(0.1, -0.7, 0.3, 1.9), divisions=(7, 3), cell=cell)
    assert signed_areas(grid.vertices, grid.cells) == pytest.approx(np.full(count, 0.52 / count))
    lines = {"left": (0, 0.1, 3), "right": (0, 0.3, 3), "bottom": (1, -0.7, 7), "top": (1, 1.9, 7)}
    for group in grid.edge_groups:
        axis, value, sides = lines.pop(group.name)
        assert grid.vertices[group.sides, axis].tolist() == [[value, value]] * sides
    assert not lines


def test_cells_by_hand_keep_their_numbers_and_turn_anticlockwise():
    given, warnings = made(vertices=(*SQUARE, (2, 0)), cells=((1, 2, 4), (0, 3, 2, 1)))
    assert given.cells.tolist() == [[1, 4, 2, -1], [0, 1, 2, 3]]
    assert not warnings


def test_unused_vertex_is_dropped():
    given, _ = made(vertices=((9, 9), *SQUARE), cells=((1, 2, 3, 4),))
    assert given.vertices[given.cells[0]].tolist() == [list(point) for point in SQUARE]
    assert len(given.vertices) == 4


@pytest.mark.parametrize(
    "vertices, cells, says",
    [
        (SQUARE, ((0, 1, 4),), "does not exist"),
        (SQUARE, ((0, 1, -1),), "does not exist"),
        (SQUARE, ((0, 1),), "three or four"),
        (SQUARE, ((0, 1, 2, 2),), "twice"),
        (SQUARE, ((0, 1, 2), (2, 1, 0)), "repeats cell 0"),
        (SQUARE, ((0, 1, 3, 2),), r"\(0.5, 0.5\), is twisted"),
        (((0, 0), (1, 0), (0.2, 0.2), (0, 1)), ((0, 1, 2, 3),), r"not convex.*\(0.2, 0.2\)"),
        (((0, 0), (1, 0), (0.5, 0.5), (0, 1)), ((0, 1, 2, 3),), r"flat at its corner \(0.5, 0.5\)"),
        (((0, 0), (0.1, 0.3), (0.3, 0.9)), ((0, 1, 2),), "flat"),
        (shifted(SQUARE, 0, 0, 1e200), ((0, 1, 2),), "across"),
        (SQUARE, ((0, 1, 2), (0, 1, 3)), "overlap"),
    ],
)
def test_unsound_cells_are_refused(vertices, cells, says):
    with pytest.raises(BadInput, match=says):
        made(vertices=vertices, cells=cells)


@pytest.mark.parametrize(
    "other",
    [
        SQUARE,
        shifted(SQUARE, 0.5, 0),
        shifted(SQUARE, 0.9, 0.9),
        shifted(SQUARE, 0.4, 0.4, 0.01),
        ((0.1, -9), (0.2, -9), (0.2, 2), (0.1, 2)),
    ],
)
def test_parts_that_overlap_are_refused(other):
    with pytest.raises(BadInput, match="overlap"):
        made(vertices=SQUARE + other, cells=((0, 1, 2, 3), (4, 5, 6, 7)))


def test_overlap_is_found_exactly_when_two_random_triangles_meet():
    """The separating axis theorem is the independent route."""
    random, verdicts = np.random.default_rng(3), set()
    for _ in range(150):
        points = random.uniform(size=(6, 2))
        normals = (points[[1, 2, 0, 4, 5, 3]] - points) @ [[0, 1], [-1, 0]]
        one, other = np.split(points @ (normals.T / np.hypot(*normals.T)), 2)
        gap = np.maximum(one.min(0) - other.max(0), other.min(0) - one.max(0)).max()
        try:
            made(vertices=tuple(map(tuple, points)), cells=((0, 1, 2), (3, 4, 5)))
            refused = False
        except BadInput:
            refused = True
        assert refused == (gap < 0) or abs(gap) < 1e-3
        verdicts.add(refused)
    assert verdicts == {False, True}


@pytest.mark.parametrize("gap, touches", [(0, True), (1e-7, True), (-1e-7, True), (0.01, False)])
def test_coincident_vertices_are_noted_or_merged(gap, touches):
    pair = {"vertices": SQUARE + shifted(SQUARE, 1 + gap, 0), "cells": ((0, 1, 2, 3), (4, 5, 6, 7))}
    given, warnings = made(**pair)
    assert len(given.vertices) == 8 and not warnings
    assert bool(len(given.unjoined.touching)) == touches
    merged, _ = made(merge=True, **pair)
    assert len(merged.vertices) == 8 - 2 * touches and not len(merged.unjoined.touching)


def test_merging_allows_for_the_precision_of_the_file(tmp_path):
    cells = [[0, 1, 2, 3], [4, 5, 6, 7]]
    pair = Mesh(SQUARE + shifted(SQUARE, 1.005, 0), cells, precision=0.004)
    merged, _ = made(file=stored(pair, tmp_path / "m.npz", derived=False), merge=True, scale=2)
    assert len(merged.vertices) == 6 and merged.precision == 0.008


@pytest.mark.parametrize("merge", [None, True])
def test_hanging_vertex_is_noted(merge):
    vertices = (*SQUARE, (1, 0.5), (2, 0.5))
    given, _ = made(vertices=vertices, cells=((0, 1, 2, 3), (1, 5, 4), (4, 5, 2)), merge=merge)
    assert given.unjoined.touching[0].tolist() == [1, 0.5]
    assert given.unjoined.touching[:, 0] == pytest.approx(1)


def test_curved_faces_touch_though_no_nodes_coincide(tmp_path):
    """A disc of 12 triangles lies in a ring of 12 quads that is turned against it."""
    inner, outer = np.radians(np.arange(0, 360, 30)), np.radians(np.arange(13, 360, 30))
    z = np.r_[np.exp(1j * inner), np.exp(1j * outer), 2 * np.exp(1j * outer), 0]
    rim = np.column_stack([np.arange(12), np.roll(np.arange(12), -1)])
    cells = [[a, b, 36, -1] for a, b in rim] + [[a + 12, a + 24, b + 24, b + 12] for a, b in rim]
    spans = np.r_[inner, outer][:, None] + [0, np.pi / 6]
    bends = CurvedSides(
        np.vstack([rim, rim + 12]), np.zeros(24), spans, (Curve("cos(s)", "sin(s)"),)
    )
    fitted = Mesh(np.column_stack([z.real, z.imag]), cells, bends=bends)
    unjoined = made(file=stored(fitted, tmp_path / "mesh.npz", derived=False))[0].unjoined
    assert len(unjoined.touching) > 24 and not len(unjoined.overlapping)
    assert np.hypot(*unjoined.touching.T) == pytest.approx(1)


def test_thin_or_graded_mesh_has_no_crack(tmp_path):
    strip, _ = made(rectangle=(0, 0, 1, 1e-7), divisions=(3, 1))
    graded, _ = made(rectangle=(0, 0, 1, 1), divisions=(2, 2), foci=(RefinementPoint((0, 0), 50),))
    for each in strip, graded:
        again, warnings = made(file=stored(each, tmp_path / "mesh.npz", derived=False))
        assert np.array_equal(again.cells, each.cells) and not warnings
        assert not len(again.unjoined.touching)


def test_scale_reaches_the_exact_curves(tmp_path):
    rim = Stroke(("rim",), arc=Arc((3, 0), 1, (0, 360)))
    disc, _ = made(vertices=shifted(DIAMOND, 3, 0), cells=FAN, strokes=(rim,))
    small, _ = made(file=stored(disc, tmp_path / "disc.npz"), scale=0.001, subdivide=5)
    x, y = small.vertices[small.edge_groups[0].sides].T
    assert np.hypot(x - 0.003, y) == pytest.approx(np.full((2, 20), 0.001), rel=1e-13)


def test_stored_cut_is_no_surprise_unless_the_file_was_edited(tmp_path):
    slit = Stroke(polyline=Polyline(((0, 0.5), (0.5, 0.5)), (0, 0), False), cut=True)
    cut, _ = made(rectangle=(0, 0, 1, 1), divisions=(4, 4), strokes=(slit,))
    for merge in None, True:
        again, _ = made(file=stored(cut, tmp_path / "a.npz"), merge=merge)
        assert len(again.vertices) == len(cut.vertices) and not len(again.unjoined.touching)
    assert len(made(file=stored(cut, tmp_path / "b.npz", derived=False))[0].unjoined.touching)


def test_stored_mesh_remembers_where_it_is_unjoined(tmp_path):
    pair = {"vertices": SQUARE + shifted(SQUARE, 1, 0), "cells": ((0, 1, 2, 3), (4, 5, 6, 7))}
    file = stored(made(subdivide=2, merge=False, **pair)[0], tmp_path / "a.npz")
    assert made(file=file)[0].unjoined.meant
    assert len(made(file=file, merge=True)[0].vertices) == 15
    slit = Stroke(polyline=Polyline(((0, 0.5), (0.5, 0.5)), (0, 0), False), cut=True)
    file = stored(made(subdivide=2, strokes=(slit,), **pair)[0], tmp_path / "b.npz")
    with pytest.raises(BadInput, match="would close them"):
        made(file=file, merge=True)


@pytest.mark.parametrize(
    "change, says",
    [
        ({"cells": [[0, 3, 2, 1]]}, "clockwise"),
        ({"cells": [[0, 1, 2, -1]]}, "vertex 3 belongs to no cell"),
        ({"edge_groups": (EdgeGroup("a", None, [[0, 2]]),)}, "no side"),
        ({"bends": CurvedSides([[0, 1]], [0], [[0, 1]], (Curve("s", "t"),))}, "expression of s"),
    ],
)
def test_edited_mesh_is_checked(tmp_path, change, says):
    edited = dataclasses.replace(Mesh(SQUARE, [[0, 1, 2, 3]]), **change)
    with pytest.raises(BadInput, match=f"mesh.npz.*{says}"):
        made(file=stored(edited, tmp_path / "mesh.npz", derived=False))


def test_file_of_another_kind_is_refused(tmp_path):
    with pytest.raises(BadInput, match=r"case\.refinement file, not a mesh"):
        made(file=stored(Refinement(), tmp_path / "other.npz"))


@pytest.mark.parametrize(
    "keys, says",
    [
        ({"divisions": (2**32, 2**32)}, "divisions"),
        ({"subdivide": 10**6}, "subdivide"),
        ({"foci": (RefinementPoint((0.5, 0.5), 10**6),)}, "levels"),
        ({"foci": (RefinementPoint((0.4, 0.5), 1),)}, r"no vertex at \(0.4, 0.5\).*\(0.5, 0.5\)"),
        ({"rectangle": (0, 0, 1, 0)}, "rectangle"),
        ({"regions": (Region("steel", (0.2, 0.1)),)}, "region"),
        ({"strokes": (Stroke(arc=Arc((0, 0), 1, (0, 90)), segments=4),)}, "segments"),
    ],
)
def test_what_cannot_be_made_is_refused_by_its_key(keys, says):
    with pytest.raises(BadInput, match=says):
        made(**{"rectangle": (0, 0, 1, 1), "divisions": (2, 2), **keys})


def test_overlap_by_curved_sides_alone_is_noted():
    bulge = Stroke(arc=Arc((0.5, 0.5), 0.5**0.5, (-45, 45)))
    vertices = SQUARE + shifted(SQUARE, 1.1, 0)
    given, _ = made(vertices=vertices, cells=((0, 1, 2, 3), (4, 5, 6, 7)), strokes=(bulge,))
    assert len(given.unjoined.overlapping) and given.unjoined.by_curves


def test_file_may_overlap_by_a_sliver_but_no_more(tmp_path):
    def squares(dx, dy):
        both = Mesh(SQUARE + shifted(SQUARE, dx, dy), [[0, 1, 2, 3], [4, 5, 6, 7]])
        return made(file=stored(both, tmp_path / "mesh.npz", derived=False))

    assert len(squares(0.9, 0.8)[0].unjoined.overlapping)
    with pytest.raises(BadInput, match="overlap"):
        squares(0.4, 0.3)
