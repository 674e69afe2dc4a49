import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mefisto.interfaces.mesh import Mesh
from mefisto.modules.geometry import topology
from mefisto.modules.meshing.grid import mesh_rectangle


@pytest.mark.parametrize("shape", ["triangle", "quad"])
@pytest.mark.parametrize("bits", [0, topology.KEY_BITS])
def test_sides_are_those_that_a_dictionary_finds(shape, bits, monkeypatch):
    monkeypatch.setattr(topology, "KEY_BITS", bits)
    plain, random = mesh_rectangle((0, 0, 1, 1), (7, 5), shape), np.random.default_rng(0)
    order = random.permutation(len(plain.vertices))
    cells = random.permutation(np.append(np.argsort(order), -1)[plain.cells])
    halves = {}
    for cell, corners in enumerate(cells.tolist()):
        own = [each for each in corners if each >= 0]
        for k, pair in enumerate(zip(own, own[1:] + own[:1], strict=True)):
            halves.setdefault(tuple(sorted(pair)), []).append(4 * cell + k)
    sides = topology.build_sides(Mesh(plain.vertices[order], cells))
    assert list(map(tuple, sides.ends.tolist())) == sorted(halves)
    assert sides.halves.tolist() == [[*halves[pair], -1][:2] for pair in sorted(halves)]
    for side, pair in enumerate(sorted(halves)):
        assert (sides.of_cells.ravel()[halves[pair]] == side).all()


@pytest.mark.parametrize("links", [0, 100, 300, 2000])
def test_components_are_those_of_scipy(links):
    first, second = np.random.default_rng(links).integers(0, 400, (2, links))
    graph = sparse.coo_array((np.ones(links), (first, second)), (400, 400))
    labels = connected_components(graph, directed=False)[1]
    lowest = np.unique(labels, return_index=True)[1]
    assert (topology.connected_components(400, first, second) == lowest[labels]).all()
