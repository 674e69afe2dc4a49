"""Subdividing, grading towards points, and halving marked cells."""

import math

import numpy as np
import pytest

from mefisto.interfaces.case.drawing import RefinementPoint
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CellGroup, Curve, CurvedSides, EdgeGroup, Mesh
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.refinement.grading import grade_mesh, halve_cells
from mefisto.modules.geometry.refinement.uniform import subdivide
from mefisto.modules.geometry.topology import build_sides, find_sides, half_edge_ends
from mefisto.modules.geometry.validity import cell_centres, is_folded, signed_areas

KINDS = {"triangles": 0, "mixed": 0.5, "quads": 1}
CIRCLE = Curve("cos(s)", "sin(s)")


def patch(kind, seed=0):
    """A 4 by 4 square of distorted cells, with its lower half and its lower edge as groups."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:5, :5].reshape(2, -1).astype(float)
    x += random.uniform(-0.2, 0.2, 25) * (x % 4 > 0)
    y += random.uniform(-0.2, 0.2, 25) * (y % 2 > 0)
    cells = []
    for first in (5 * j + i for j in range(4) for i in range(4)):
        a, b, c, d = np.roll(first + np.array([0, 1, 6, 5]), random.integers(4))
        whole = random.uniform() < KINDS[kind]
        cells += [(a, b, c, d)] if whole else [(a, b, c, -1), (a, c, d, -1)]
    lower = CellGroup("lower", 1, np.flatnonzero(np.max(cells, axis=1) < 15))
    floor = EdgeGroup("floor", 2, [[0, 1], [2, 1], [2, 3], [4, 3]], [24], [[0.5, 4]])
    return Mesh(np.column_stack([x, y]), cells, (lower,), (floor,))


def require_the_same_square(mesh):
    """A hanging vertex would lengthen the boundary."""
    mesh.check()
    sides = build_sides(mesh)
    assert not is_folded(mesh.vertices, mesh.cells).any()
    assert signed_areas(mesh.vertices, mesh.cells).sum() == pytest.approx(16)
    assert lengths(mesh, sides.ends[sides.halves[:, 1] < 0]).sum() == pytest.approx(16)
    assert len(mesh.vertices) - len(sides.ends) + len(mesh.cells) == 1
    below = np.flatnonzero(cell_centres(mesh, np.arange(len(mesh.cells)))[:, 1] < 2)
    assert np.array_equal(mesh.cell_groups[0].cells, below)
    (floor,) = mesh.edge_groups
    on_floor = np.flatnonzero((mesh.vertices[sides.ends, 1] == 0).all(axis=1))
    assert np.array_equal(np.sort(find_sides(sides, floor.sides)), on_floor)
    assert mesh.vertices[floor.vertices].tolist() == [[4, 4]]
    assert floor.points.tolist() == [[0.5, 4]]


def lengths(mesh, pairs):
    return np.linalg.norm(np.diff(mesh.vertices[pairs], axis=1)[:, 0], axis=1)


def spokes(mesh, vertex):
    ends = build_sides(mesh).ends
    return np.sort(lengths(mesh, ends[(ends == vertex).any(axis=1)]))


def true_area(mesh):
    """By Green's theorem, around the true boundary."""
    halves = build_sides(mesh).halves
    pairs = half_edge_ends(mesh, halves[halves[:, 1] < 0, 0])
    t, weights = np.polynomial.legendre.leggauss(12)
    x, dy = (evaluate_sides(mesh, pairs, (t + 1) / 2, k)[..., k] for k in (0, 1))
    return ((x * dy) @ weights).sum() / 2


def quarter_disc(shape):
    r = math.sqrt(0.5)
    cells = [[0, 1, 2, 3]] if shape == "quad" else [[0, 1, 2, -1], [0, 2, 3, -1]]
    spans = np.radians([[0, 45], [90, 45]])
    bends = CurvedSides([[1, 2], [3, 2]], [0, 0], spans, (CIRCLE,))
    return Mesh([[0, 0], [1, 0], [r, r], [0, 1]], cells, bends=bends)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [2, 3, 7])
def test_subdividing_cuts_each_cell_into_n_squared(kind, n):
    coarse = patch(kind)
    fine = subdivide(coarse, n)
    require_the_same_square(fine)
    by_parent = signed_areas(fine.vertices, fine.cells).reshape(-1, n * n).sum(axis=1)
    assert by_parent == pytest.approx(signed_areas(coarse.vertices, coarse.cells))
    if kind == "triangles":
        assert fine.summary()["min_angle"] == pytest.approx(coarse.summary()["min_angle"])


@pytest.mark.parametrize("shape", ["triangle", "quad"])
def test_new_points_lie_on_the_true_curve(shape):
    fine = grade_mesh(subdivide(quarter_disc(shape), 3), (RefinementPoint((1, 0), 9),))
    fine = halve_cells(fine, np.arange(0, len(fine.cells), 3))
    assert np.hypot(*fine.vertices[fine.bends.sides].T) == pytest.approx(1, abs=1e-14)
    assert true_area(fine) == pytest.approx(math.pi / 4, rel=1e-13)


def test_curved_side_of_a_file_stays_the_same_parabola():
    bends = CurvedSides([[1, 0]], [0], [[1, 0]], (), [[[0, 0], [0.4, -0.3], [1, 0]]])
    coarse = Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2, -1]], bends=bends)
    fine = grade_mesh(subdivide(coarse, 5), (RefinementPoint((0, 0), 3),))
    assert true_area(fine) == pytest.approx(0.5 + 2 / 3 * 0.3, rel=1e-13)


def test_curve_that_would_fold_a_cell_is_refused():
    bends = CurvedSides([[0, 2]], [0], [[0, math.pi / 2]], (CIRCLE,))
    thin = Mesh([[1, 0], [0.65, 0.65], [0, 1]], [[0, 1, 2, -1]], bends=bends)
    with pytest.raises(BadInput, match="fold"):
        subdivide(thin, 2)
    with pytest.raises(BadInput, match="fold"):
        grade_mesh(thin, (RefinementPoint((1, 0), 1),))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_foci_halve_their_cells_however_near_each_other(kind, seed):
    coarse, random = patch(kind, seed), np.random.default_rng(seed)
    vertices = random.choice(25, 1 + seed, replace=False)
    levels = random.integers(2, 7, len(vertices))

    def graded(more):
        pairs = zip(coarse.vertices[vertices], levels + more, strict=True)
        return grade_mesh(coarse, tuple(RefinementPoint(tuple(at), count) for at, count in pairs))

    fine, finer = graded(0), graded(10)
    require_the_same_square(finer)
    for vertex, count in zip(vertices, levels, strict=True):
        assert spokes(fine, vertex) == pytest.approx(spokes(coarse, vertex) / 2**count)
    assert len(finer.cells) - len(fine.cells) <= 10 * 4 * np.isin(coarse.cells, vertices).sum()
    assert finer.summary()["min_angle"] > 0.25 * coarse.summary()["min_angle"]
    assert graded(1).summary()["min_angle"] == pytest.approx(finer.summary()["min_angle"], abs=1e-6)
    if kind != "mixed":
        assert len(finer.cells_of("quad")) == KINDS[kind] * len(finer.cells)


def test_levels_end_where_the_digits_do():
    square = patch("triangles")
    require_the_same_square(grade_mesh(square, (RefinementPoint((0, 0), 55),)))
    far = Mesh(square.vertices + 5e6, square.cells)
    assert spokes(grade_mesh(far, (RefinementPoint((5e6, 5e6), 18),)), 0) == pytest.approx(
        spokes(square, 0) / 2**18, rel=1e-3
    )
    with pytest.raises(BadInput, match="at most 19 levels"):
        grade_mesh(far, (RefinementPoint((5e6, 5e6), 25),))


@pytest.mark.parametrize("kind", KINDS)
def test_halving_marked_cells_again_and_again_keeps_the_angles(kind):
    mesh, random = patch(kind), np.random.default_rng(5)
    least = mesh.summary()["min_angle"]
    for _ in range(14):
        distances = np.hypot(*(cell_centres(mesh, np.arange(len(mesh.cells))) - [1.3, 1.9]).T)
        marked = np.append(np.argsort(distances)[:3], random.integers(len(mesh.cells)))
        before = signed_areas(mesh.vertices, mesh.cells[marked])
        mesh = halve_cells(mesh, marked)
        assert signed_areas(mesh.vertices, mesh.cells[marked]) == pytest.approx(before / 4, rel=0.3)
    require_the_same_square(mesh)
    assert mesh.summary()["min_angle"] >= least / 2


def test_no_new_side_crosses_a_curve_that_bulges_into_a_cell():
    """The median from (1, 0) would leave at 39 degrees to the chord, and the circle does at 45."""
    bends = CurvedSides([[0, 2]], [0], [[0, math.pi / 2]], (CIRCLE,))
    coarse = Mesh([[1, 0], [1.7, 2], [0, 1], [0, 3]], [[0, 1, 2, -1], [2, 1, 3, -1]], bends=bends)
    for fine in (
        grade_mesh(coarse, (RefinementPoint((0, 3), 3),)),
        halve_cells(coarse, np.array([1])),
    ):
        inside = evaluate_sides(fine, build_sides(fine).ends, np.linspace(0, 1, 101))
        assert np.hypot(*inside.T).min() == pytest.approx(1, abs=1e-12)
