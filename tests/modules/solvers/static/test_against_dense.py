"""The solving stages against dense linear algebra, on random matrices and constraints."""

import dataclasses

import numpy as np
import pytest

from mefisto import interfaces
from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.numbering import FIRST_MULTIPLIER, SECOND_MULTIPLIER, WIDE_MULTIPLIER
from mefisto.modules.linalg.blocks import assemble_csr, multiply_with_magnitudes
from mefisto.modules.solvers import plan as memory
from mefisto.modules.solvers.direct import multifrontal
from mefisto.modules.solvers.direct.multifrontal import schedule
from mefisto.modules.stages.factorise import factorise
from mefisto.modules.stages.solve import solve

NATURES = [
    "definite",
    "indefinite",
    "saddle",
    "hollow",
    "unsymmetric",
    "complex",
    "complex unsymmetric",
]
ORDERINGS = ["dissection", "cuthill-mckee", "none"]


def distance(got, wanted):
    return np.abs(got - wanted).max() / np.abs(wanted).max()


@pytest.mark.parametrize("ordering", ORDERINGS)
@pytest.mark.parametrize("constraints", ["eliminate", "lagrange"])
@pytest.mark.parametrize("nature", NATURES)
def test_values_and_forces_are_those_of_dense_multipliers(
    random_model, nature, constraints, ordering
):
    for seed in range(3):
        model = random_model(nature, seed=seed, apart=seed == 2)
        solution = model.solution(constraints=constraints, ordering=ordering)
        values, forces = model.by_dense_multipliers()
        assert distance(solution.values, values) < 1e-8
        assert distance(solution.forces, forces) < 1e-8
        assert solution.residual < 1e-13


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_a_penalty_is_off_by_about_its_inverse(random_model, ordering):
    model = random_model()
    solution = model.solution(constraints="penalty", ordering=ordering)
    values, forces = model.by_dense_multipliers()
    assert 1e-9 < distance(solution.values, values) < 1e-6
    assert distance(solution.forces, forces) < 1e-6


@pytest.mark.parametrize(
    "constraints, added", [("eliminate", -30), ("penalty", 0), ("lagrange", 60)]
)
def test_unknowns_counts_the_equations(random_model, constraints, added):
    assert random_model().solution(constraints=constraints).unknowns == 300 + added + 2


def test_a_real_matrix_takes_complex_loads(random_model):
    model = random_model()
    model = model.with_loads(model.loads.values + 1j * model.loads.values[::-1])
    solution, (values, forces) = model.solution(), model.by_dense_multipliers()
    assert distance(solution.values, values) < 1e-12
    assert distance(solution.forces, forces) < 1e-12


@pytest.mark.parametrize("slaves", [0, 40])
@pytest.mark.parametrize("constraints", ["eliminate", "lagrange"])
def test_nothing_or_everything_may_be_fixed(random_model, slaves, constraints):
    model = random_model(vertices=20, slaves=slaves, wide=0)
    solution, (values, forces) = (
        model.solution(constraints=constraints),
        model.by_dense_multipliers(),
    )
    assert solution.values == pytest.approx(values)
    assert solution.forces == pytest.approx(forces)


@pytest.mark.parametrize("nature", NATURES)
def test_the_product_of_blocks_is_that_of_their_sum(random_model, nature):
    model = random_model(nature, slaves=0, wide=0)
    system = model.factorised(ordering="none")[2]
    sums, sizes = multiply_with_magnitudes(system.blocks, system.symmetric, model.loads.values)
    assert sums == pytest.approx(model.loads.values @ model.dense.T)
    assert (sizes >= np.abs(model.loads.values) @ np.abs(model.dense).T - 1e-9).all()


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("nature", ["definite", "unsymmetric", "complex", "complex unsymmetric"])
def test_the_factor_alone_solves_with_the_matrix_or_its_transpose(random_model, nature, transpose):
    """Large enough for fronts of several panels."""
    made = random_model(nature, vertices=1500, wide=0).factorised()
    system = made[2]
    matrix = assemble_csr(system.blocks, system.symmetric, system.equations)
    x = np.random.default_rng(0).normal(size=(3, system.equations))
    rhs = ((matrix.T if transpose else matrix) @ x.T).T
    assert distance(multifrontal.solver(*made, Iteration()).solve(rhs, transpose), x) < 1e-6


def test_negative_pivots_count_negative_eigenvalues(random_model):
    model = random_model("indefinite", slaves=0, wide=0)
    assert model.factorised()[3].negative == (np.linalg.eigvalsh(model.dense) < 0).sum()


@pytest.mark.parametrize("ordering", ["dissection", "cuthill-mckee"])
@pytest.mark.parametrize("nature", ["definite", "unsymmetric"])
def test_tasks_and_threads_change_no_bit(random_model, monkeypatch, nature, ordering):
    model = random_model(nature, vertices=600, apart=True)
    whole = model.solution(ordering=ordering)
    monkeypatch.setattr(schedule, "SMALLEST", 1e3)
    tree = multifrontal.AssemblyTree(**model.factorised(ordering=ordering)[1].arrays)
    assert schedule.TreeSchedule(tree).count > 8
    assert np.array_equal(model.solution(ordering=ordering).values, whole.values)


@pytest.mark.parametrize(
    "nature, rows", [("indefinite", 3), ("indefinite", 75), ("unsymmetric", 8), ("complex", 2)]
)
def test_the_factor_alone_solves_any_number_of_rows(random_model, nature, rows):
    numbering, plan, system, factor = random_model(nature, wide=0).factorised()
    rhs = np.random.default_rng(rows).normal(size=(rows, system.equations))
    x = multifrontal.solver(numbering, plan, system, factor, Iteration()).solve(rhs)
    assert np.allclose(
        x @ assemble_csr(system.blocks, system.symmetric, system.equations).T, rhs, 0, 1e-6
    )


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_multipliers_enclose_the_unknowns_that_they_bind(random_model, ordering):
    model = random_model()
    numbering = model.factorised(constraints="lagrange", ordering=ordering)[0]
    rows = model.constraints.matrix.csr().toarray()
    for slave, row in zip(model.constraints.slaves, rows, strict=False):
        own = numbering.equation_dof == slave
        (first,) = np.flatnonzero(own & (numbering.role == FIRST_MULTIPLIER))
        (second,) = np.flatnonzero(own & (numbering.role == SECOND_MULTIPLIER))
        bound = numbering.dof_equation[row != 0]
        assert first < bound.min() <= bound.max() < second
        assert "multiplier" in numbering.describe(first)
    assert (numbering.role[-2:] == WIDE_MULTIPLIER).all()


def test_tied_unknowns_share_an_equation_and_fixed_ones_have_none(random_model):
    model = random_model(wide=0)
    numbering = model.factorised()[0]
    slaves, masters = model.constraints.slaves, model.constraints.masters.csr().toarray()
    equation = numbering.dof_equation
    assert (equation[slaves[0::3]] == -1).all()
    assert (equation[slaves[1::3]] == equation[masters[1::3].argmax(axis=1)]).all()
    assert (equation[numbering.equation_dof] == np.arange(270)).all()


def test_an_equation_is_named_by_its_unknown_and_place(random_model):
    model = random_model(slaves=0, wide=0)
    numbering = model.factorised()[0]
    x, y = model.points.xy[3]
    assert numbering.describe(numbering.dof_equation[7]) == f"p at ({x:.6g}, {y:.6g})"
    for outside in (-1, 300):
        with pytest.raises(BadInput, match="has 300"):
            numbering.describe(outside)


def test_cuthill_mckee_reports_what_it_gained(random_model):
    summary = random_model(slaves=0, wide=0).factorised(ordering="cuthill-mckee")[0].summary()
    for measure in ("bandwidth", "profile", "front"):
        assert summary["after"][measure] < summary["before"][measure] / 2


def test_the_system_shares_the_elemental_matrices(random_model):
    model = random_model()
    system = model.factorised()[2]
    assert np.shares_memory(system.blocks[0].values, model.matrices.stiffness[0])


@pytest.mark.parametrize("nature", ["definite", "complex unsymmetric"])
def test_stored_products_give_the_same_solution(random_model, tmp_path, nature):
    model = random_model(nature)
    stored = []
    for made in model.factorised():
        interfaces.write(made, tmp_path / "made.npz")
        stored.append(dataclasses.replace(interfaces.read(tmp_path / "made.npz"), origin=Origin()))
    again = solve(model.points, model.constraints, *stored, model.loads, model.imposed, Iteration())
    assert np.array_equal(again.values, model.solution().values)


def test_an_edited_plan_never_reaches_a_kernel(random_model, tmp_path):
    numbering, plan, system, _ = random_model().factorised()
    plan.arrays["rows"][:] = 10**9
    interfaces.write(plan, tmp_path / "plan.npz")
    with pytest.raises(BadInput, match="plan file was changed"):
        factorise(numbering, interfaces.read(tmp_path / "plan.npz"), system)


def test_a_factor_that_cannot_fit_is_refused(random_model, monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 1e4)
    with pytest.raises(NoSolution, match=r"needs .* GB of memory"):
        random_model().factorised()


def test_a_hopeless_ordering_is_refused_before_it_is_counted_out(random_model, monkeypatch):
    monkeypatch.setattr(multifrontal.tree, "machine_memory", lambda: 1e4)
    with pytest.raises(NoSolution, match="needs over"):
        random_model(vertices=1500).factorised(ordering="none")
