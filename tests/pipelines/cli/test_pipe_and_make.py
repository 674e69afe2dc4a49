"""Stages as programs: from files, in a pipe and under Make."""

import dataclasses
import json
import os
import pty
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mefisto import interfaces
from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.cli.pipe import Destination, run_stage
from mefisto.pipelines.engine.graph import PRODUCERS, required_stages


def stage(kind, *files, out=None, **settings):
    """Run the stage that makes this kind, in this process. Gives the product."""
    path = Path(out or f"{kind}.npz")
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    run_stage(
        PRODUCERS.get(kind), list(map(str, files)), dotted, None, False, Destination(path, False)
    )
    return interfaces.read(path)


def middle(text):
    return json.loads(text)["outputs"]["middle"]


def test_each_file_stands_for_its_sources(wall):
    stage("case", wall)
    wall.unlink()
    for each in required_stages("results"):
        product = stage(each.product, *sorted(Path().glob("*.npz")))
    assert product.outputs["middle"] == pytest.approx(12.5)


def test_files_that_do_not_belong_together_are_refused_by_name(wall):
    stage("mesh", wall, out="wide.npz", mesh__rectangle=[0, 0, 2, 1])
    stage("matrices", wall)
    with pytest.raises(BadInput, match=r"(?=.*wide\.npz)(?=.*matrices\.npz).*different meshes"):
        stage("system", wall, "wide.npz", "matrices.npz")
    stage("solution", wall, power=1)
    with pytest.raises(BadInput, match="different loads"):
        stage("results", wall, "solution.npz")


def test_a_given_mesh_replaces_that_of_the_case(wall):
    mesh = stage("mesh", wall)
    interfaces.write(dataclasses.replace(mesh, vertices=mesh.vertices * [2, 1]), "wide.npz")
    assert stage("results", wall, "wide.npz").outputs["middle"] == pytest.approx(37.5)
    with pytest.raises(BadInput, match="settings change the mesh"):
        stage("results", wall, "wide.npz", mesh__subdivide=2)


def test_a_later_setting_remakes_what_depends_on_it(wall):
    stage("solution", wall)
    assert stage("results", wall, "solution.npz", power=64).outputs["middle"] == pytest.approx(1)


def test_solve_takes_its_method_from_the_system_unless_told(wall):
    stage("system", wall, solver__method="profile")
    assert stage("solution", wall, "system.npz").method == "profile"
    assert stage("solution", wall, "system.npz", solver__method="frontal").method == "frontal"


def test_a_pipe_carries_its_options_and_stays_quiet(wall, shell):
    pipe = "mefisto mesh wall.toml --set power=64 | mefisto renumber --method pcg | mefisto solve"
    done = shell(f"{pipe} | tee all.tar | mefisto post --json")
    assert middle(done.stdout) == pytest.approx(1) and done.stderr == ""
    assert json.loads(done.stdout)["solver"]["method"] == "pcg"
    members = shell("tar tf all.tar").stdout.split()
    assert "solution.npz" in members and "factor.npz" not in members


def test_a_stage_that_fails_ends_its_pipe_with_one_message(wall, shell, edit):
    edit(wall, '"right"', '"rigth"')
    pipe = "mefisto constrain wall.toml | mefisto solve | mefisto post --json"
    done = shell(f'{pipe}; echo "${{PIPESTATUS[@]}}"')
    assert done.stdout == "2 2 2\n" and done.stderr.count("\n") == 1 and '"right"' in done.stderr


def test_refine_works_on_a_stored_mesh_and_never_twice(wall, shell):
    stage("mesh", wall)
    assert (
        json.loads(shell("mefisto refine mesh.npz --set mesh.subdivide=3 --json").stdout)[
            "triangles"
        ]
        == 288
    )
    piped = shell("mefisto mesh wall.toml --set mesh.subdivide=2 | mefisto refine --json").stdout
    assert json.loads(piped)["triangles"] == 128


def test_show_describes_a_file(wall, shell):
    stage("mesh", wall)
    facts = json.loads(shell("mefisto show mesh.npz --json").stdout)
    assert (facts["kind"], facts["triangles"], facts["case"]) == ("mesh", 32, "wall.toml")


def test_make_keeps_an_awkward_name_as_text_and_remakes_only_what_changed(wall, shell, edit):
    name = "é $(touch x) 'a'#1: 5% b=c"
    case, folder = wall.rename(f"{name}.toml"), Path(f"{name}.out")
    shell("mefisto makefile *.toml > cases.mk && make -f cases.mk -j2")
    assert middle((folder / "results.json").read_text()) == pytest.approx(12.5)
    shell("make -q -f cases.mk")
    time.sleep(0.05)
    edit(case, "power = 800", "power = 64")
    edit(case, "at = [0.25, 0.5]", "at = [0.25, 0.5]\nexpect = 12.5")
    told = shell("make -f cases.mk", 2).stdout
    assert [line.split()[1] for line in told.splitlines()] == ["case", "loads", "solve", "post"]
    assert middle((folder / "results.json").read_text()) == pytest.approx(1)
    shell("make -q -f cases.mk", 1)  # a missed check is never up to date
    assert not Path("x").exists()


def test_a_run_with_other_settings_makes_the_makefile_out_of_date(wall, shell):
    shell("mefisto makefile wall.toml > cases.mk && mefisto run wall.toml --set power=1")
    shell("make -q -f cases.mk", 1)


def test_a_long_stage_shows_its_name_on_a_terminal(wall):
    Path("slow.py").write_text(
        "import time\nfrom scipy.sparse.linalg import splu\n"
        "def solve(matrix, rhs):\n    time.sleep(1)\n    return splu(matrix.tocsc()).solve(rhs)\n"
    )
    screen, terminal = pty.openpty()
    command = [
        Path(sys.executable).with_name("mefisto"),
        "run",
        wall,
        "--json",
        "--method",
        "./slow.py",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # which is how a terminal says that it has closed
            while True:
                shown += os.read(screen, 4096)
        assert middle(process.stdout.read()) == pytest.approx(12.5)
    os.close(screen)
    assert b"solve" in shown
