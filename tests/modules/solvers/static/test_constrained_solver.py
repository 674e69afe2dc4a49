"""The constrained solver on arrays: its transpose, its levels of checks, and its reuse."""

from dataclasses import replace

import pytest
from pytest import approx
from scipy.sparse.linalg import splu

from mefisto import interfaces
from mefisto.interfaces.errors import NoSolution
from mefisto.modules.solvers import constrained_solver
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver


def make_solver(model, plugin=None, **method):
    numbering, plan, *_ = model.factorised(**method)
    solver = ConstrainedSolver(numbering, plan, model.constraints, plugin=plugin)
    return solver.factorise(model.matrices)


def superlu(matrix, rhs):
    return splu(matrix.tocsc()).solve(rhs)


@pytest.mark.parametrize("constraints", ["eliminate", "lagrange"])
@pytest.mark.parametrize("nature", ["definite", "unsymmetric", "complex unsymmetric"])
@pytest.mark.parametrize("name", ["multifrontal", "external"])
def test_the_transposed_solve_needs_no_second_factor(
    random_model, monkeypatch, name, nature, constraints
):
    model = random_model(nature)
    plugin = superlu if name == "external" else None
    solver = make_solver(model, plugin, name=name, constraints=constraints)
    monkeypatch.delattr(constrained_solver, "factorise_system")
    for transpose, dense in (True, model.dense.T), (False, model.dense):
        u, reactions = solver.solve(model.loads.values, model.imposed.values, transpose)
        values, forces = replace(model, dense=dense).by_dense_multipliers()
        assert u == approx(values, rel=1e-7, abs=1e-8)
        assert reactions == approx(forces, rel=1e-7, abs=1e-8)


def test_a_new_matrix_replaces_the_factor(random_model):
    model = random_model()
    solver, f, g = make_solver(model), model.loads.values, 0 * model.imposed.values
    soft = solver.solve(f, g)[0]
    doubled = tuple(2 * values for values in model.matrices.stiffness)
    assert solver.factorise(replace(model.matrices, stiffness=doubled)).solve(f, g)[0] == approx(
        soft / 2
    )


def test_only_the_full_check_tests_the_matrix_and_each_new_one(random_model):
    model = random_model(slaves=0, wide=0)
    solver, f, g = make_solver(model), 0 * model.loads.values, model.imposed.values
    solver.solve(f, g)
    nothing = tuple(0 * values for values in model.matrices.stiffness)
    solver.factorise(replace(model.matrices, stiffness=nothing))
    assert not solver.solve(f, g, check="residual")[0].any()
    for check in "once", "full":
        with pytest.raises(NoSolution, match="nothing determines"):
            solver.solve(f, g, check=check)


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda matrix, rhs: 2 * superlu(matrix, rhs), "does not satisfy the equations"),
        (lambda matrix, rhs: 1 / 0, "<lambda> failed at line .* ZeroDivisionError"),
    ],
)
def test_a_function_that_errs_is_refused(random_model, function, message):
    model = random_model()
    with pytest.raises(NoSolution, match=message):
        make_solver(model, function, name="external").solve(
            model.loads.values, model.imposed.values
        )


def test_what_is_resident_in_a_plan_is_not_stored(random_model, tmp_path):
    plan = random_model().factorised()[1]
    interfaces.write(plan, tmp_path / "plan.npz")
    assert plan.resident and not interfaces.read(tmp_path / "plan.npz").resident
