"""Each tuned kernel against the obvious dense route."""

import numpy as np
import pytest

from mefisto.interfaces.system import Blocks
from mefisto.modules.linalg import multivector
from mefisto.modules.linalg.blocks import assemble_csr, multiply_blocks, multiply_with_magnitudes
from mefisto.modules.runtime.blas import at
from mefisto.modules.runtime.jit import compiled
from mefisto.modules.solvers.direct.multifrontal.tiles import eliminate_tiled, row_start


@compiled
def eliminated(front, pivots, boundary, scale, hollow, signs, signed, spare, update, strip):
    sizes, empty, sign, rest = at(scale, 0), at(hollow, 0), at(signs, 0), at(update, 0)
    return eliminate_tiled(
        at(front, 0), pivots, boundary, sizes, empty, sign, signed, at(spare, 0), rest, strip
    )


@pytest.mark.parametrize("number, quads", [(float, 1), (float, 2), (complex, 1)])
@pytest.mark.parametrize("pivots, boundary", [(1, 0), (1, 1), (3, 14), (8, 8), (6, 31), (401, 130)])
def test_tiles_hold_the_factor_and_the_schur_complement(number, quads, pivots, boundary):
    random, size = np.random.default_rng(pivots), pivots + boundary
    noise = random.normal(size=(size, size)).astype(number)
    noise += 1j * random.normal(size=noise.shape) if number is complex else 0
    matrix = noise + noise.T + np.diag(random.choice([-9, 9], size) * size**0.5)
    place = np.r_[:pivots, np.arange(boundary) + (pivots + 3 & -4)]
    i, j = np.tril_indices(size)
    front, update, spare = np.zeros((3, (size + 12) ** 2), number)
    entries = row_start.function(place[i]) + 4 * place[j]
    front[entries], signs = matrix[i, j], np.ones(pivots, np.int8)
    scaling = (np.ones(pivots), np.zeros(pivots, bool))
    room = (spare, update, np.empty(quads, [("lanes", number, (4 * quads,))]))
    spare[:] = np.nan
    assert not eliminated(front, pivots, boundary, *scaling, signs, number is float, *room)

    lower = np.zeros_like(matrix)
    lower[i, j] = front[entries]
    lower = lower[:, :pivots]
    np.fill_diagonal(lower, 1 / lower.diagonal())
    assert np.allclose((lower * signs) @ lower[:pivots].T, matrix[:, :pivots], 0, 1e-11)
    own, across = matrix[:pivots, :pivots], matrix[pivots:, :pivots]
    schur = matrix[pivots:, pivots:] - across @ np.linalg.solve(own, across.T)
    i, j = np.tril_indices(boundary)
    assert np.allclose(update[row_start.function(i) + 4 * j], schur[i, j], 0, 1e-11)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("rows", [1, 3, 8, 19])
def test_products_in_lanes_are_those_of_the_assembled_matrix(symmetric, rows):
    random = np.random.default_rng(rows)
    equations = np.argsort(random.random((200, 301)))[:, :5].astype(np.int32) - 1
    values, x = random.normal(size=(200, 15 if symmetric else 25)), random.normal(size=(rows, 300))
    blocks, sizes = [Blocks(equations, values)], [Blocks(equations, abs(values))]
    expected = (
        x @ assemble_csr(blocks, symmetric, 300).T,
        abs(x) @ assemble_csr(sizes, symmetric, 300).T,
    )
    assert np.allclose(multiply_with_magnitudes(blocks, symmetric, x), expected, 0, 1e-12)
    assert np.allclose(multiply_blocks(blocks, symmetric, x), expected[0], 0, 1e-12)


def test_products_by_stretches_are_the_whole_products():
    random = np.random.default_rng(0)
    few, many = np.split(random.normal(size=(10, 2 * multivector.CHUNK_COLUMNS + 5)), [3])
    weights = random.normal(size=(3, 7))
    assert np.allclose(multivector.gram(few, many), few @ many.T)
    expected, rest = weights @ many, few - weights @ many
    multivector.subtract_combination(few, weights, many)
    assert np.allclose(few, rest)
    assert np.allclose(multivector.linear_combination(weights, many, out=many[:3]), expected)
