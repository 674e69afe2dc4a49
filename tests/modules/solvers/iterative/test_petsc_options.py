"""What holds for `mumps`, `petsc` and ranks with nothing more installed."""

from importlib.util import find_spec
from pathlib import Path

import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.solvers.iterative.petsc_options import (
    list_allowed_options,
    parse_petsc_options,
    validate_petsc_options,
)

CASE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [2, 2] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "left", T = 0 }]
"""
absent = pytest.mark.skipif(bool(find_spec("mpi4py")), reason="MPI is installed")


@absent
@pytest.mark.parametrize("method", ["mumps", "petsc"])
def test_the_method_says_what_to_install(solve, method):
    with pytest.raises(BadInput, match=r"petsc4py.*make parallel"):
        solve(CASE, solver__method=method)


@absent
def test_the_first_rank_alone_says_what_to_install(shell):
    Path("case.toml").write_text(CASE)
    assert "make parallel" in shell("PMI_SIZE=2 PMI_RANK=0 mefisto run case.toml", 2).stderr
    other = shell("PMI_SIZE=2 PMI_RANK=1 mefisto run case.toml")
    assert other.stdout + other.stderr == "" and not Path("case.out").exists()
    assert "unknowns" in shell("MEFISTO_MPI=0 PMI_SIZE=2 PMI_RANK=1 mefisto run case.toml").stdout


def test_options_are_read_as_petsc_writes_them():
    text = "-ksp_type gmres -pc_gamg_threshold -1e-2 -pc_sor_symmetric -mg_levels_1_ksp_max_it 3"
    assert validate_petsc_options(parse_petsc_options(text)) == {
        "ksp_type": "gmres",
        "pc_gamg_threshold": "-1e-2",
        "pc_sor_symmetric": "true",
        "mg_levels_1_ksp_max_it": "3",
    }


@pytest.mark.parametrize(
    "options, words",
    [
        ("-pc_type python", "cannot be"),
        ("-mg_coarse_pc_python_type mine.Solver", "not among"),
        ("-dll_append mine.so", "not among"),
        ("-options_file more.txt", "not among"),
        ("-ksp_view_mat binary", "not among"),
        ("-mat_mumps_icntl_22 1", "not among"),
        ({"ksp_monitor": "ascii:steps.txt"}, "not among"),
        ({"pc_gamg_threshold": "0 -ksp_view"}, "must be a number"),
        ({"pc_type": "gamg -ksp_view"}, "cannot be"),
        ("-pc_typ gamg", 'mean "pc_type"'),
        ("-ksp_rtol 1e-3", "solver.tolerance"),
        ("hypre", "follows no option"),
        (3, "text"),
    ],
)
def test_options_that_load_code_or_write_files_or_are_slips_are_refused(solve, options, words):
    with pytest.raises(BadInput, match=words):
        solve(CASE, solver={"method": "petsc", "options": options})


def test_options_for_another_method_draw_a_warning(solve):
    assert "ignores them" in solve(CASE, solver__options="-pc_type hypre").warnings[0]


def test_options_for_petsc_draw_none_however_it_is_spelt(shell):
    Path("case.toml").write_text(CASE)
    settings = "--set solver.method=PETSc --set 'solver.options=-pc_type lu'"
    assert not shell(f"mefisto case case.toml {settings} > case.tar").stderr


def test_the_manual_lists_every_option():
    page = (Path(__file__).parents[4] / "docs" / "parallel.md").read_text()
    assert [name for name in list_allowed_options() if f"`{name}`" not in page] == []
