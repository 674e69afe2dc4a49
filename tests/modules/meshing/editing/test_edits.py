import dataclasses
import math

import numpy as np
import pytest

import mefisto
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CellGroup, CurvedSides, EdgeGroup
from mefisto.modules.geometry.curves import evaluate_sides
from mefisto.modules.geometry.topology import build_sides, find_sides, half_edge_ends
from mefisto.modules.geometry.validity import signed_areas
from mefisto.modules.meshing.editing.edits import Move, Split, Swap, apply_edits


def boundary(mesh, count=200):
    halves = build_sides(mesh).halves
    pairs = half_edge_ends(mesh, halves[halves[:, 1] < 0, 0])
    return evaluate_sides(mesh, pairs, np.linspace(0, 1, count)) @ [1, 1j]


def length(mesh, pairs):
    return abs(np.diff(evaluate_sides(mesh, pairs, np.linspace(0, 1, 200)) @ [1, 1j])).sum()


@pytest.mark.parametrize("target", [(1.5, 0.6), (0.2, -0.1), (40, -25)])
def test_a_vertex_slides_on_its_circle_even_where_that_closes(disc, target):
    mesh = apply_edits(disc, [Move(1, target)])
    assert mesh.vertices[1] == pytest.approx(np.array(target) / math.hypot(*target), abs=1e-7)
    assert abs(boundary(mesh)) == pytest.approx(1, abs=1e-12)


def test_a_vertex_slides_on_the_curved_sides_of_a_file(disc):
    fine = apply_edits(disc, [Split((0, 1, 2, 3)), Split(tuple(range(16)))])
    sides = fine.bends.sides
    nodes, spans = (
        evaluate_sides(fine, sides, np.array([0, 0.5, 1])),
        np.tile([0.0, 1], (len(sides), 1)),
    )
    mesh = dataclasses.replace(
        fine, bends=CurvedSides(sides, np.arange(len(sides)), spans, (), nodes)
    )
    for target in (2, 0.2), (2, -0.3):
        mesh = apply_edits(mesh, [Move(1, target)])
        assert mesh.vertices[1] == pytest.approx(np.array(target) / math.hypot(*target), abs=5e-3)
        assert abs(boundary(mesh)) == pytest.approx(1, abs=5e-4)


def test_a_vertex_slides_on_a_straight_side_and_on_an_interface(square):
    lower = dataclasses.replace(square, cell_groups=(CellGroup("low", None, np.arange(6)),))
    mesh = apply_edits(lower, [Move(1, (1.25, -7)), Move(5, (1.5, 1.4)), Move(9, (1.1, 2.2))])
    assert mesh.vertices[[1, 5, 9]].tolist() == [[1.25, 0], [1.5, 1], [1.1, 2.2]]


def test_random_edits_keep_the_domain_and_its_groups(mesh_of):
    start = mesh = mesh_of("""
    mesh = { size = 0.45 }
    curve = [
      { name = "outer", polygon = [[-1, -1], [1, -1], [1, 1, 0.6], [-1, 1]] },
      { name = "oval", parametric = { x = "0.6*cos(s)", y = "0.4*sin(s)", s = [0, "2*pi"] } },
    ]
    region = [{ name = "core", at = [0, 0] }, { name = "ring", at = [-0.9, 0] }]
    """)
    random, done = np.random.default_rng(1), []
    for _ in range(150):
        vertex, cell = random.integers(len(mesh.vertices)), random.integers(len(mesh.cells))
        move = Move(vertex, mesh.vertices[vertex] + random.normal(0, 0.1, 2))
        change = [move, Swap(tuple(mesh.cells[cell, :2])), Split((cell,))][
            random.choice(3, p=[0.65, 0.3, 0.05])
        ]
        try:
            mesh = apply_edits(mesh, [change])
            done.append(type(change))
        except BadInput:
            pass
    assert 60 < len(done) < 150 and set(done) == {Move, Swap, Split}
    assert (signed_areas(mesh.vertices, mesh.cells) > 0).all()
    for before, after in zip(start.edge_groups, mesh.edge_groups, strict=True):
        assert (find_sides(build_sides(mesh), after.sides) >= 0).all()
        assert length(mesh, after.sides) == pytest.approx(length(start, before.sides), rel=1e-5)
    z = boundary(mesh)
    area = (z[:, :-1].conj() * z[:, 1:]).imag.sum() / 2
    assert area == pytest.approx(4 - 0.36 * (1 - math.pi / 4), rel=1e-6)
    for group in mesh.cell_groups:
        x, y = mesh.vertices[mesh.cells[group.cells, :3]].T
        outside = (x / 0.6) ** 2 + (y / 0.4) ** 2 - 1
        assert (outside * (1 if group.name == "ring" else -1) > -1e-9).all()


def test_a_swap_undoes_itself(square):
    once = apply_edits(square, [Swap((5, 10))])
    assert list(find_sides(build_sides(once), np.array([[5, 10], [6, 9]])) >= 0) == [False, True]
    with pytest.raises(BadInput, match="fold"):
        apply_edits(once, [Swap((5, 6)), Swap((5, 9))])
    assert np.array_equal(
        build_sides(apply_edits(once, [Swap((9, 6))])).ends, build_sides(square).ends
    )


def test_a_split_quad_leaves_quads(mesh_of):
    quads = mesh_of('mesh = { rectangle = [0, 0, 2, 2], divisions = [2, 2], cell = "quad" }')
    mesh = apply_edits(quads, [Split((0,))])
    assert sorted(signed_areas(mesh.vertices, mesh.cells)) == [0.25] * 4 + [0.5] * 4 + [1]
    with pytest.raises(BadInput, match="two triangles"):
        apply_edits(quads, [Swap((1, 4))])


@pytest.mark.parametrize(
    "change, says",
    [
        (Move(5, (2.5, 1)), "fold"),
        (Move(1, (2.5, 0)), "fold"),
        (Move(0, (0.1, 0)), "corner"),
        (Move(10, (2.1, 2)), 'point of the group "probe"'),
        (Move(14, (2.1, 3)), "end of a group"),
        (Move(-1, (0, 0)), "no vertex -1"),
        (Swap((0, 1)), "boundary"),
        (Swap((0, 15)), "no side"),
        (Swap((5, 5)), "no side"),
        (Split((18,)), "from 0 to 17"),
    ],
    ids=str,
)
def test_what_would_spoil_the_mesh_is_refused(square, change, says):
    probe = EdgeGroup("probe", None, np.array([[14, 15]]), np.array([10]))
    mesh = dataclasses.replace(square, edge_groups=(*square.edge_groups, probe))
    with pytest.raises(BadInput, match=says):
        apply_edits(mesh, [change])


def test_a_vertex_may_not_cross_the_curve_of_a_hole(mesh_of):
    mesh = mesh_of("""
    mesh.vertices = [[1, 0], [0, 1], [1.2, 1.2], [2, 0], [2, 2], [0, 2]]
    mesh.cells = [[0, 2, 1], [0, 3, 2], [3, 4, 2], [4, 5, 2], [5, 1, 2]]
    curve = [{ arc = { center = [0, 0], radius = 1, angles = [0, 90] } }]
    """)
    assert apply_edits(mesh, [Move(2, (1.1, 1.1))]).vertices[2].tolist() == [1.1, 1.1]
    with pytest.raises(BadInput, match="curved side"):
        apply_edits(mesh, [Move(2, (0.65, 0.65))])


def test_flags_apply_in_their_order_and_the_mesh_serves_its_case(shell, tmp_path):
    (tmp_path / "a.toml").write_text("""
    mesh = { rectangle = [0, 0, 3, 3], divisions = [3, 3] }
    model = { physics = "heat" }
    material = [{ k = 1 }]
    fix = [{ on = "left", T = 0 }, { on = "right", T = 3 }]
    output = [{ name = "heat", integral = "T", expect = 13.5, tolerance = 1e-12 }]
    """)
    shell("mefisto edit a.toml --move 5=0.3,1.4 --swap 4,9 -o m.npz", 2)
    assert not (tmp_path / "m.npz").exists()
    shell("mefisto edit a.toml --split 17 --swap 4,9 --move=5=0.3,1.4 -o m.npz")
    mesh = mefisto.interfaces.read("m.npz")
    assert mesh.vertices[5].tolist() == [0.3, 1.4] and len(mesh.cells) > 18
    assert f'"triangles": {len(mesh.cells)}' in shell("mefisto post a.toml m.npz --json").stdout
    assert "VERTEX=X,Y" in shell("mefisto edit a.toml --move 5=nan,1 -o m.npz", 2).stderr
    dark = "env -u DISPLAY -u WAYLAND_DISPLAY MPLBACKEND=agg mefisto edit m.npz -o n.npz"
    assert "--swap" in shell(dark, 2).stderr
