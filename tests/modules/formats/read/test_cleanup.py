"""What becomes of a file's nodes, cells, groups and curved sides."""

import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.cleanup import clean_raw_mesh
from mefisto.modules.formats.read.raw_mesh import ABSENT, ElementType, RawMesh

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0), (1, 0.5), (0.5, 1), (0, 0.5)]


def holding(points, kind, *cells):
    contents = RawMesh(np.array(points, float))
    contents.add(kind, np.array(cells))
    return contents


def quad8(**moved):
    points = np.array(SQUARE, float)
    for name, point in moved.items():
        points[4 + ["bottom", "right", "top", "left"].index(name)] = point
    return holding(points, raw_mesh.QUAD8, range(8))


def test_cells_come_once_anticlockwise_in_order_on_their_own_corners():
    points = [(x, y, 5) for x, y in [(9, 9), (0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1)]]
    contents = holding(points, raw_mesh.TRIANGLE, [1, 4, 3])
    contents.group("a", None, contents.add(raw_mesh.QUAD, np.array([[2, 3, 6, 5]])))
    contents.group("b", 4, contents.add(raw_mesh.TRIANGLE, np.array([[3, 4, 1], [1, 2, 3]])))
    contents.group("c", None, np.array([0, 2]))
    mesh = clean_raw_mesh(contents, "f")
    assert mesh.vertices.tolist() == [list(point[:2]) for point in points[1:]]
    assert mesh.cells.tolist() == [[0, 2, 3, -1], [1, 4, 5, 2], [0, 1, 2, -1]]
    assert [group.cells.tolist() for group in mesh.cell_groups] == [[1], [0, 2], [0]]


@pytest.mark.parametrize("turn", range(4))
def test_a_collapsed_quad_is_a_triangle_with_its_curved_side(turn):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.6, 0.6), (0, 0.5)]
    nodes = [*np.roll([0, 1, 2, 2], turn), *np.roll([3, 4, 2, 5], turn)]
    mesh = clean_raw_mesh(holding(points, raw_mesh.QUAD8, nodes), "f")
    assert (mesh.summary()["triangles"], mesh.summary()["area"]) == (1, 0.5)
    assert mesh.bends.polynomials.tolist() == [[[1, 0], [0.6, 0.6], [0, 1]]]


@pytest.mark.parametrize("axis", [0, 1])
def test_a_mesh_in_another_plane_is_laid_with_its_first_axis_as_x(axis):
    points = np.insert([(0.0, 0.0), (3, 0), (0, 1)], axis, 2, axis=1)
    assert clean_raw_mesh(holding(points, raw_mesh.TRIANGLE, [0, 1, 2]), "f").vertices.tolist() == [
        [0, 0],
        [3, 0],
        [0, 1],
    ]
    points[2, axis] = 2.1
    with pytest.raises(BadInput, match="not flat"):
        clean_raw_mesh(holding(points, raw_mesh.TRIANGLE, [0, 1, 2]), "f")


def lattice(xs, ys):
    """Give the contents of a grid of triangles, numbered along x first."""
    width = len(xs)
    firsts = [j * width + i for j in range(len(ys) - 1) for i in range(width - 1)]
    cells = [[a, a + 1, a + width + 1] for a in firsts]
    cells += [[a, a + width + 1, a + width] for a in firsts]
    return holding([(x, y) for y in ys for x in xs], raw_mesh.TRIANGLE, *cells)


def test_a_node_group_has_inner_sides_but_not_those_that_cut_its_corners(places):
    contents = lattice(range(3), range(3))
    contents.add(raw_mesh.TRIANGLE, np.array([[1, 2, 5]]))  # written twice, yet on the boundary
    contents.group_nodes("skin", None, np.array([0, 1, 2, 5, 8]))
    contents.group_nodes("wire", None, np.array([1, 4, 7]))
    mesh = clean_raw_mesh(contents, "f")
    assert places(mesh, mesh.edge_groups) == {
        "skin": [(0.5, 0), (1.5, 0), (2, 0.5), (2, 1.5)],
        "wire": [(1, 0.5), (1, 1.5)],
    }


@pytest.mark.parametrize(
    "written", ["{:.6g}".format, "{:.4f}".format, np.float32, lambda x: f"{np.float32(x):.9g}"]
)
@pytest.mark.parametrize("shift", [0, -2, 300])
def test_the_precision_bounds_the_rounding_closely(written, shift):
    exact = shift + np.linspace(0, 5, 8)
    rounded = np.array([float(written(x)) for x in exact])
    error = abs(rounded - exact).max()
    assert error <= clean_raw_mesh(lattice(rounded, rounded), "f").precision < 30 * error


@pytest.mark.parametrize(
    "xs", [(0, 0.5, 1), (0, 0.1, 0.3), (0, 0.0625, 3), (0, 1.001, 2), (5400000, 5400001.25)]
)
def test_numbers_that_were_typed_are_exact(xs):
    assert clean_raw_mesh(lattice(xs, xs), "f").precision == 0


def test_pieces_are_joined_and_a_crack_through_them_stays_open():
    squares = [(x, y) for x in (0, 1) for y in (0, 1)]  # each has its own nodes
    points = [(x + dx, y + dy) for x, y in squares for dx, dy in SQUARE[:4]]
    contents = holding(points, raw_mesh.QUAD, *np.arange(16).reshape(4, 4))
    contents.pieces = [0, 8]
    lower_left, upper_left, lower_right, upper_right = map(
        set, clean_raw_mesh(contents, "f").cells.tolist()
    )
    assert len(lower_left & lower_right) == len(upper_left & upper_right) == 2
    assert not (lower_left | lower_right) & (upper_left | upper_right)


def test_a_node_group_has_its_whole_sides_and_its_other_nodes(places):
    contents = quad8()
    contents.group_nodes("held", None, np.array([0, 4, 1, 2, 7]))
    mesh = clean_raw_mesh(contents, "f")
    assert places(mesh, mesh.edge_groups) == {"held": [(0.5, 0)]}
    assert mesh.edge_groups[0].vertices.tolist() == [2]
    assert mesh.edge_groups[0].points.tolist() == [[0, 0.5]]


def test_a_name_of_edges_and_of_other_nodes_is_ambiguous(places):
    contents = quad8()
    contents.group("rim", 1, contents.add(raw_mesh.EDGE, np.array([[1, 0], [0, 1]])))
    contents.group_nodes("rim", None, np.arange(8))
    contents.group("tip", 1, contents.add(raw_mesh.POINT, np.array([[2]])))
    mesh = clean_raw_mesh(contents, "f")
    assert places(mesh, mesh.edge_groups) == {"rim": [(0.5, 0)], "tip": []}
    assert [group.number for group in mesh.edge_groups] == [1, None]
    assert ["Rename" in group.fault for group in mesh.edge_groups] == [True, False]


def test_what_lies_off_the_cells_leaves_its_group_with_a_warning(places, warnings):
    contents = holding(SQUARE, raw_mesh.QUAD, range(4))
    contents.group("rim", None, contents.add(raw_mesh.EDGE, np.array([[0, 2], [3, 2], [6, 7]])))
    contents.group_nodes("pins", None, np.array([0, 5]))
    mesh = clean_raw_mesh(contents, "f")
    assert places(mesh, mesh.edge_groups) == {"rim": [(0.5, 1)], "pins": []}
    assert '2 of 3 in "rim"' in warnings[0] and '1 of 2 in "pins"' in warnings[1]
    assert ["no side" in group.fault for group in mesh.edge_groups] == [True, False]


@pytest.mark.parametrize("scale, shift", [(1, 0), (1e-9, 0), (10, 5e6)])
def test_only_a_side_that_leaves_its_chord_is_curved(scale, shift):
    contents = quad8(bottom=(0.25, 0), top=(0.4, 1.01))
    contents.coordinates = contents.coordinates * scale + shift
    bends = clean_raw_mesh(contents, "f").bends
    assert (bends.sides.tolist(), bends.spans.tolist()) == ([[2, 3]], [[0, 1]])
    assert np.array_equal(bends.polynomials[0], contents.coordinates[[2, 6, 3]])


@pytest.mark.parametrize(
    "written, curved", [("{:.6g}".format, 0), ("{:.4f}".format, 0), (np.float32, 0), (float, 1)]
)
def test_a_bulge_counts_only_beyond_the_rounding_of_the_file(written, curved):
    contents = quad8(top=(0.5, 1 + 2e-6 * curved))
    turned = contents.coordinates @ [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]] + 77
    contents.coordinates = np.array([[float(written(x)) for x in point] for point in turned])
    assert len(clean_raw_mesh(contents, "f").bends.sides) == curved


def test_sides_of_different_orders_keep_their_shapes():
    contents = quad8(bottom=(0.5, -0.25))
    contents.blocks[0].nodes[0, 5] = ABSENT
    cubic = [
        (2, 0),
        (4 / 3, -0.1),
        (5 / 3, 0.1),
        (5 / 3, 1 / 3),
        (4 / 3, 2 / 3),
        (1, 0.7),
        (1, 0.3),
    ]
    contents.coordinates = np.vstack([contents.coordinates, cubic])
    contents.add(ElementType(3, 3, 9), np.array([[1, 8, 2, *range(9, 15)]]))
    parabola, wave = clean_raw_mesh(contents, "f").bends.polynomials
    s = np.linspace(0, 1, 4)
    assert parabola == pytest.approx(np.column_stack([s, -s * (1 - s)]))
    assert wave.tolist() == contents.coordinates[[1, 9, 10, 8]].tolist()


def test_labels_that_merely_number_the_cells_are_no_groups(warnings):
    contents = RawMesh()
    contents.label(np.arange(20_000), np.arange(20_000))
    assert not contents.element_groups and "not groups" in warnings[0]


def test_three_decimals_of_a_turned_mesh_were_rounded():
    contents = lattice(np.linspace(0, 1, 11), np.linspace(0, 1, 11))
    turn = [[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]]
    contents.coordinates = (contents.coordinates @ turn).round(3)
    assert clean_raw_mesh(contents, "f").precision == pytest.approx(5e-4)
