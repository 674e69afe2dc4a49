import numpy as np
import pytest

from mefisto.modules.elements.batched_inverse import invert_batched


def inverted(matrices, pattern):
    rows = [(np.flatnonzero(own), matrices[:, i, own].T) for i, own in enumerate(pattern)]
    whole = np.zeros_like(matrices)
    for i, (columns, values) in enumerate(invert_batched(rows)):
        whole[:, i, columns] = values.T
    return whole


@pytest.mark.parametrize("seed", range(30))
def test_inverses_by_blocks_are_those_of_lapack(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 7, 4)
    block = random.permutation(np.repeat(np.arange(4), sizes))
    below = (block[:, None] > block) & (random.random((len(block),) * 2) < 0.3)
    pattern = (block[:, None] == block) | below
    matrices = pattern * random.normal(size=(5, *pattern.shape))
    expected = np.linalg.inv(matrices)
    assert abs(inverted(matrices, pattern) - expected).max() < 1e-9 * abs(expected).max()


def test_each_matrix_chooses_its_own_pivots():
    matrices = np.array([np.eye(3), np.eye(3)[[1, 2, 0]], np.eye(3)[::-1]]) + 1e-20
    assert inverted(matrices, np.ones((3, 3), bool)) == pytest.approx(matrices.mT)
