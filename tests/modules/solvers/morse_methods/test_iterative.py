"""Relaxation and conjugate gradients."""

import math

import numpy as np
import pytest

from mefisto.interfaces.errors import NoSolution
from mefisto.modules.linalg.morse import Morse
from mefisto.modules.solvers.checks.iterative_refinement import backward_errors

both = pytest.mark.parametrize("method", ["relaxation", "pcg"])


def steps(made):
    rhs = np.ones((1, made.system.equations), made.matrix.dtype)
    assert backward_errors(made.system, made.solver.solve(rhs), rhs)[0].error <= 1e-10
    return made.solver.iterations


def test_sweeps_are_those_of_the_textbook(factorised, laplacian):
    cells, values = laplacian(5)
    values = values + 0.1 * np.random.default_rng(0).random(values.shape)
    made = factorised("relaxation", [(cells, values)], omega=1.3, iterations=7)
    for transpose, matrix in (False, made.matrix.toarray()), (True, made.matrix.toarray().T):
        splitting, x = np.tril(matrix, -1) + np.diag(matrix.diagonal()) / 1.3, np.zeros(25)
        for _ in range(7):
            x += np.linalg.solve(splitting, 1 - matrix @ x)
        assert made.solver.solve(np.ones((1, 25)), transpose)[0] == pytest.approx(x, rel=1e-12)
        assert made.solver.iterations == 7


@pytest.mark.parametrize("n", [30, 100])
def test_the_omega_found_is_nearly_as_good_as_youngs(factorised, laplacian, n):
    young = 2 / (1 + math.sin(math.pi / (n + 1)))
    best, found = (steps(factorised("relaxation", [laplacian(n)], omega=w)) for w in (young, None))
    assert best < 5 * n
    assert found < 2 * best


@pytest.mark.parametrize("strength", [0.1, 0.5, 0.1j])
def test_relaxation_finds_an_omega_for_a_current(factorised, laplacian, strength):
    cells, values = laplacian(40)
    drift = strength / 3 * np.tile([[-1, 1, 0]], (len(cells), 3, 1))
    drift[len(cells) // 2 :] *= -1
    assert steps(factorised("relaxation", [(cells, values + drift)])) < 2000


def test_the_incomplete_factor_matches_the_matrix_on_its_pattern(factorised, laplacian):
    made = factorised("pcg", [laplacian(7)], renumber=True)
    morse, unit = Morse.from_plan(made.plan, 49), np.zeros((49, 49))
    entries = morse.rows, np.repeat(np.arange(49), np.diff(morse.diagonal, prepend=-1))
    unit[entries] = made.factor.arrays["values"]
    pivots = 1 / unit.diagonal()
    np.fill_diagonal(unit, 1)
    missed = unit.T * pivots @ unit - made.matrix.toarray()
    assert np.abs(missed[entries]).max() < 1e-14 < 0.01 < np.abs(missed).max()


def test_the_steps_of_pcg_grow_as_the_side_of_the_grid(factorised, laplacian):
    coarse, fine = (steps(factorised("pcg", [laplacian(n)])) for n in (40, 80))
    assert coarse < 45 and 1.5 < fine / coarse < 2.2


def test_pcg_survives_kershaws_matrix(factorised):
    """It is definite, and yet its incomplete factor has a negative pivot."""
    pairs = np.array([[0, 1], [1, 2], [2, 3], [0, 3]])
    values = np.array([[[1.5, c], [c, 1.5]] for c in (-2, -2, -2, 2)])
    made = factorised("pcg", [(pairs, values)])
    assert made.factor.sizes["attempts"] > 1 and steps(made) <= 4


@both
@pytest.mark.parametrize("unit", [1e-30, -1.0, 1e30])
def test_units_and_sign_do_not_matter(factorised, laplacian, method, unit):
    cells, values = laplacian(15)
    plain, scaled = (steps(factorised(method, [(cells, each * values)])) for each in (1, unit))
    assert plain == scaled


@both
def test_no_load_takes_no_step(factorised, laplacian, method):
    solver = factorised(method, [laplacian(5)]).solver
    assert not solver.solve(np.zeros((2, 25))).any() and solver.iterations == 0


@both
def test_a_singular_system_is_given_up_early(factorised, laplacian, method):
    made = factorised(method, [laplacian(20, held=False)])
    made.solver.solve(np.random.default_rng(0).normal(size=(1, 400)))
    assert made.solver.iterations < 4000


@both
def test_a_zero_on_the_diagonal_is_placed_and_a_method_named(factorised, method):
    saddle = np.array([[0, 1]]), np.array([[[1.0, 1], [1, 0]]])
    with pytest.raises(NoSolution, match=rf"{method}.*u at \(1, 0\).*multifrontal"):
        factorised(method, [saddle])


def test_pcg_refuses_an_unsymmetric_system(factorised):
    with pytest.raises(NoSolution, match=r"unsymmetric.*multifrontal"):
        factorised("pcg", [(np.array([[0, 1]]), np.array([[[2.0, 1], [0, 2]]]))])
