"""Nested dissection gives a small factor on any mesh, and a valid order on any pattern."""

import numpy as np
import pytest
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from mefisto.interfaces.numbering import BlockPattern
from mefisto.modules.linalg.ordering.dissection import nested_dissection, project_blocks


def order_of(cells, xy):
    pattern, point = (
        BlockPattern(len(xy), (cells.astype(np.int32),)),
        np.arange(len(xy), dtype=np.int32),
    )
    return nested_dissection(
        pattern, project_blocks(pattern.groups, point, xy), point, np.zeros(len(xy), bool)
    )


def fill(cells, order):
    """The entries of SuperLU's factor."""
    rows, columns = np.repeat(cells, 3, axis=1).ravel(), np.tile(cells, 3).ravel()
    matrix = coo_array((np.ones(rows.size), (rows, columns))) + 100 * eye_array(cells.max() + 1)
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz


SHAPES = {
    "even": lambda x, y: (x, y),
    "stretched": lambda x, y: (1000 * x, y),
    "far away": lambda x, y: (x + 5e8, y + 5e9),
    "graded": lambda x, y: (np.exp(y / 25) * np.cos(x / 25), np.exp(y / 25) * np.sin(x / 25)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_fill_is_near_that_of_minimum_degree(shape):
    grid = np.mgrid[:120, :120].reshape(2, -1).T
    xy = grid + np.random.default_rng(0).uniform(-0.3, 0.3, grid.shape)
    cells = Delaunay(xy).simplices
    numbers, _ = order_of(cells, np.column_stack(SHAPES[shape](*xy.T)))
    most = 1.2 if shape == "graded" else 1.15  # the cuts are straight, and its rings are not
    assert fill(numbers[cells], "NATURAL") < most * fill(cells, "MMD_AT_PLUS_A")


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("count", [3, 10, 3000, 30000])
def test_any_blocks_at_any_places_give_a_permutation(count, spread):
    random = np.random.default_rng(count)
    cells = (np.arange(count)[:, None] + [0, 1, count // 2 + 1]) % count
    numbers, separators = order_of(cells, spread * random.normal(size=(count, 2)))
    assert (np.sort(numbers) == np.arange(count)).all()
    assert separators[0] == 0 and separators[-1] == count and (np.diff(separators) > 0).all()
