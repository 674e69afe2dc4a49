from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import Delaunay

from mefisto.interfaces.numbering import BlockPattern
from mefisto.modules.linalg.ordering.cuthill_mckee import (
    build_adjacency_graph,
    cuthill_mckee,
    measure_widths,
    order_blocks_for_front,
    postpone_pressures,
)

MESHES = Path(__file__).parents[5] / "shared" / "meshes"


def renumbered(pattern, order):
    numbers = np.append(np.argsort(order), -1).astype(np.int32)
    return BlockPattern(pattern.equations, tuple(numbers[group] for group in pattern.groups))


def shuffled(groups, seed):
    random, used = np.random.default_rng(seed), np.unique(np.concatenate(groups, axis=None))
    groups = tuple(np.searchsorted(used, random.permutation(group)) for group in groups)
    return renumbered(BlockPattern(len(used), groups), random.permutation(len(used)))


def measures(pattern, order):
    pattern = renumbered(pattern, order)
    return measure_widths(pattern, order_blocks_for_front(pattern))


def against_scipy(groups):
    ratios = []
    for seed in range(5):
        pattern = shuffled(groups, seed)
        theirs = reverse_cuthill_mckee(
            build_adjacency_graph(pattern).sorted_indices(), symmetric_mode=True
        )
        ours = cuthill_mckee(pattern)
        assert np.array_equal(np.sort(ours), np.arange(pattern.equations))
        ratios.append(measures(pattern, ours)["profile"] / measures(pattern, theirs)["profile"])
    return ratios


def test_the_profile_is_no_larger_than_scipys_on_shuffled_shapes():
    points = np.random.default_rng(1975).uniform(-1, 1, (4000, 2))
    cells = Delaunay(points).simplices
    x, y = points[cells].mean(axis=1).T
    radius = np.hypot(x, y)
    ring, ell, cross = abs(radius - 0.7) < 0.2, np.minimum(x, y) < -0.5, abs(x * y) < 0.1
    shapes = radius < 0.9, ring, ell, cross, abs(x) > 0.3
    inner = np.maximum(abs(x), abs(y)) < 0.95
    ratios = [against_scipy([cells[shape & inner]]) for shape in shapes]
    assert np.mean(ratios) <= 1 and np.max(ratios) <= 1.1


@pytest.mark.skipif(not MESHES.is_dir(), reason="the real meshes are not here")
def test_the_profile_is_no_larger_than_scipys_on_shuffled_real_meshes():
    readers = {
        "abaqus-specimen.inp": meshio.abaqus,
        "gmsh22-overlaps.msh": meshio.gmsh,
        "gmsh41-le1.msh": meshio.gmsh,
        "gmsh41-windows.msh": meshio.gmsh,
        "medit-materials.mesh": meshio.medit,
        "medit-mixed.mesh": meshio.medit,
        "salome-hertz.med": meshio.med,
        "salome-two-parts.med": meshio.med,
        "vtk-apartment.vtk": meshio.vtk,
    }
    meshes = [reader.read(str(MESHES / name)) for name, reader in readers.items()]
    ratios = [against_scipy([each.data for each in mesh.cells if each.dim == 2]) for mesh in meshes]
    assert np.mean(ratios) <= 1 and np.max(ratios) <= 1.1


def test_shuffled_chains_become_tridiagonal():
    links = np.array([(i, i + 1) for i in range(99) if i % 20 != 19])
    pattern = shuffled([links, np.array([[100]])], 0)
    assert measures(pattern, cuthill_mckee(pattern)) == {"bandwidth": 1, "profile": 196, "front": 2}


def test_the_front_on_a_shuffled_strip_is_as_wide_as_the_strip(laplacian):
    cells = laplacian(40, held=False)[0]
    pattern = shuffled([cells[cells.max(axis=1) < 6 * 40]], 0)
    assert measure_widths(pattern, np.arange(pattern.blocks))["front"] > 150
    assert measures(pattern, cuthill_mckee(pattern))["front"] <= 6 + 2


def test_the_measures_are_those_of_the_dense_matrix(laplacian):
    cells = np.random.default_rng(0).permutation(laplacian(7)[0]).astype(np.int32)
    pattern = BlockPattern(49, (cells,))
    heights = np.arange(49) - build_adjacency_graph(pattern).toarray().argmax(axis=0)
    fronts = [(set(cells[: k + 1].flat) & set(cells[k:].flat)) - {-1} for k in range(len(cells))]
    assert measure_widths(pattern, np.arange(len(cells))) == {
        "bandwidth": heights.max(),
        "profile": heights.sum() + 49,
        "front": max(map(len, fronts)),
    }


def test_a_late_equation_follows_all_the_others_that_it_meets(laplacian):
    pattern = shuffled([laplacian(9, held=False)[0]], 0)
    late, numbers = np.arange(81) % 4 == 0, np.argsort(cuthill_mckee(pattern))
    order = postpone_pressures(pattern, numbers, late)
    rows, columns = build_adjacency_graph(pattern).nonzero()
    meeting, places = late[rows] & ~late[columns], np.argsort(order)
    assert (places[rows[meeting]] > places[columns[meeting]]).all()
    assert (np.diff(numbers[order[~late[order]]]) > 0).all()
