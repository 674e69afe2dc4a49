"""The program under mpiexec: one voice, one status, and no hang."""

import json
from pathlib import Path

import pytest

CASE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [8, 8] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "left", T = 0 }]
load = [{ source = 2 }]
output = [{ name = "end", value = "T", at = [1, 1], expect = 1 }]
solver = { method = "mumps" }
"""
# The program, with a rank that fails while the others wait for it inside PETSc.
FAILING = """
import os, sys
from mefisto.pipelines.cli.main import main

if os.environ["PMI_RANK"] == sys.argv.pop(1):
    from mefisto.modules.solvers.iterative.petsc import matrix

    def fail(*arguments):
        raise MemoryError

    matrix._bound_row_lengths = fail
main()
"""


@pytest.fixture(autouse=True)
def case(shell):
    Path("case.toml").write_text(CASE)


def test_one_rank_prints_and_any_number_of_them_reuses_the_results(shell):
    done = shell("mpiexec -n 4 mefisto run case.toml --json")
    results = json.loads(done.stdout)
    assert results == json.loads(Path("case.out/results.json").read_text()) and not done.stderr
    assert results["outputs"]["end"] == pytest.approx(1)
    again = json.loads(shell("mefisto run case.toml --json").stdout)
    assert {each["name"]: each["reused"] for each in again["stages"]}["solve"]


def test_a_stage_takes_files_that_one_process_has_made(shell):
    shell("mefisto assemble case.toml > system.tar")
    done = shell("mpiexec -n 2 mefisto post system.tar --json")
    assert json.loads(done.stdout)["outputs"]["end"] == pytest.approx(1)


@pytest.mark.parametrize(
    "setting, status, words",
    [
        ("load.source=4", 1, "end"),
        ("mesh.sise=1", 2, "sise"),
        ("material.k='where(x + y > 1.8, -1, 1)'", 2, "requires"),  # in one rank's cells alone
        ("fix.T=0 --method pcg", 0, "works on one rank"),
    ],
)
def test_it_is_said_once_and_the_status_is_the_program_s(shell, setting, status, words):
    done = shell(f"mpiexec -n 3 mefisto run case.toml --set {setting}", status)
    assert words in done.stderr and len(done.stderr.splitlines()) == 1
    assert "TERMINATION" not in done.stdout


@pytest.mark.parametrize("rank", [0, 2])
def test_a_failure_on_one_rank_ends_all_with_one_message(shell, rank):
    Path("failing.py").write_text(FAILING)
    done = shell(f"mpiexec -n 3 python failing.py {rank} run case.toml", 3)
    assert "out of memory" in done.stderr and len(done.stderr.splitlines()) == 1
    assert not Path("case.out/results.json").exists()


def test_ranks_with_different_commands_work_apart(shell):
    shell("mpiexec -n 1 mefisto run case.toml --out a : -n 1 mefisto run case.toml --out b")
    assert Path("a/results.json").exists() and Path("b/results.json").exists()


def test_a_petscrc_beside_the_case_is_not_read(shell):
    Path("petscrc").write_text("-ksp_view ascii:written.txt\n")
    shell("mefisto run case.toml --method petsc")
    assert not Path("written.txt").exists()
    shell("PETSC_OPTIONS=$(cat petscrc) mefisto run case.toml --method petsc --force")
    assert "gamg" in Path("written.txt").read_text()
