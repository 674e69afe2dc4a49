"""The profile and frontal methods."""

import dataclasses
import tempfile

import numpy as np
import pytest

from mefisto import interfaces
from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.errors import BadInput, NoSolution, collecting_warnings

pytestmark = pytest.mark.parametrize("method", ["profile", "frontal"])


def random_groups(random, count, symmetric, number, reach):
    """Blocks of several sizes with gaps, on a dominant diagonal of either sign."""
    groups = []
    for size in (2, 5):
        offsets = random.random((count, reach)).argsort(axis=1)[:, :size]
        equations = random.integers(count, size=(count, 1)) + offsets
        equations[(equations >= count) | (random.random(equations.shape) < 0.1)] = -1
        values = random.normal(size=(count, size, size)).astype(number)
        if number is complex:
            values += 1j * random.normal(size=values.shape)
        groups.append((equations, values + values.mT if symmetric else values))
    diagonal = random.choice([-100.0, 100.0], (count, 1, 1))
    return [*groups, (np.arange(count)[:, None], diagonal)]


@pytest.mark.parametrize("number", [float, complex])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("memory", [None, 1])
def test_any_pattern_is_solved_as_lapack_solves_it(factorised, method, symmetric, number, memory):
    random = np.random.default_rng(1975)
    for count, reach in (1, 5), (31, 5), (32, 40), (33, 8), (700, 6), (700, 90), (900, 600):
        groups = random_groups(random, count, symmetric, number, reach)
        made = factorised(method, groups, memory=memory)
        dense, rhs = made.matrix.toarray(), random.normal(size=(3, count)).astype(number)
        for transpose, matrix in (False, dense), (True, dense.T):
            wanted = np.linalg.solve(matrix, rhs.T).T
            assert np.abs(made.solver.solve(rhs, transpose) - wanted).max() < 1e-14


def test_negative_pivots_count_the_eigenvalues_below_a_shift(factorised, laplacian, method):
    shift = (np.arange(144)[:, None], np.full((144, 1, 1), -1.234))
    made = factorised(method, [laplacian(12), shift])
    below = np.count_nonzero(np.linalg.eigvalsh(made.matrix.toarray()) < 0)
    assert made.factor.negative == below > 10


@pytest.mark.parametrize("memory", [None, 100_000])
def test_a_singular_matrix_with_a_zero_mean_is_refined_to_rounding(
    factorised, laplacian, method, memory
):
    count = 900
    border = np.c_[np.arange(count), np.full(count, count)], np.tile(1 - np.eye(2), (count, 1, 1))
    made = factorised(method, [laplacian(30, held=False), border], hollow=[count], memory=memory)
    rhs = np.random.default_rng(0).normal(size=count + 1)
    x = np.zeros_like(rhs)
    for _ in range(3):
        x += made.solver.solve((rhs - made.matrix @ x)[None])[0]
    assert made.factor.perturbed == 1
    assert np.abs(rhs - made.matrix @ x).max() < 1e-11


def test_a_factor_on_disk_is_the_same_and_has_no_name(
    factorised, laplacian, method, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    whole, blocked = (factorised(method, [laplacian(70)], memory=each) for each in (None, 500_000))
    assert whole.plan.disk == 0
    assert blocked.plan.memory <= 500_000 < blocked.plan.disk / 5
    assert np.abs(blocked.factor.arrays["values"] - whole.factor.arrays["values"]).max() < 1e-13
    assert not list(tmp_path.iterdir())


def test_too_little_memory_is_told(factorised, laplacian, method):
    with collecting_warnings() as warnings:
        factorised(method, [laplacian(20)], memory=1000)
    assert len(warnings) == 1 and "solver.memory" in warnings[0]


def test_a_disk_that_cannot_be_used_is_told(factorised, laplacian, method, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(NoSolution, match="TMPDIR"):
        factorised(method, [laplacian(20)], memory=1000)


@pytest.mark.parametrize("memory", [None, 300_000])
def test_a_stored_factor_serves_new_loads(factorised, laplacian, method, memory, tmp_path):
    made = factorised(method, [laplacian(50)], memory=memory)
    interfaces.write(made.factor, tmp_path / "factor.npz")
    factor = interfaces.read(tmp_path / "factor.npz")
    solver = made.method.solver(made.numbering, made.plan, made.system, factor, Iteration())
    x = np.random.default_rng(0).normal(size=2500)
    assert solver.solve((made.matrix @ x)[None])[0] == pytest.approx(x, abs=1e-11)


def test_the_plan_and_factor_of_another_system_are_refused(factorised, laplacian, method):
    one, other = (factorised(method, [laplacian(20)], renumber=each) for each in (False, True))
    with pytest.raises(BadInput, match="do not fit"):
        one.method.solver(one.numbering, one.plan, one.system, other.factor, Iteration())
    with pytest.raises(BadInput, match="do not fit"):
        arrays = one.method.assemble(one.numbering, one.plan, other.system)
        system = dataclasses.replace(other.system, arrays=arrays)
        one.method.factorise(one.numbering, one.plan, system)
