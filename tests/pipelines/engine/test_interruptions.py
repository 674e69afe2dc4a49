"""Kills, interrupts, closed pipes and busy folders, each brought about for real."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import mefisto
from mefisto.pipelines.engine.output_folder import OutputFolder

RESULTS = Path("wall.out/results.json")
PROGRAM = Path(sys.executable).with_name("mefisto")


@contextmanager
def started(*arguments):
    with subprocess.Popen(
        [PROGRAM, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.0005)


@pytest.mark.parametrize("product", ["mesh", "matrices", "system"])
def test_a_run_killed_while_it_writes_leaves_nothing_that_misleads(wall, product):
    before = {"mesh.subdivide": 30}
    after = before | {"mesh.rectangle": [0, 0, 1, 1]}
    mefisto.run(wall, before)
    path = Path(f"wall.out/{product}.npz")
    old = path.stat().st_ino

    def is_replaced():
        try:
            return path.stat().st_ino != old
        except FileNotFoundError:
            return True

    with started("run", wall, *(f"--set={key}={value}" for key, value in after.items())) as process:
        partial = path.with_name(f".{path.name}.{process.pid}.partial")
        wait_until(lambda: partial.exists() or is_replaced(), process)
    assert process.returncode == -signal.SIGKILL
    assert not RESULTS.exists()
    assert mefisto.run(wall, after).outputs["middle"] == pytest.approx(37.5)
    assert not partial.exists()
    assert mefisto.run(wall, before).outputs["middle"] == pytest.approx(12.5)


def test_an_interrupt_ends_a_run_quietly_and_frees_its_folder(wall):
    mefisto.run(wall)
    Path("slow.py").write_text(
        "import time\ndef solve(matrix, rhs):\n    open('began', 'w').close()\n    time.sleep(99)\n"
    )
    with started("run", wall, "--method", "./slow.py") as process:
        wait_until(Path("began").exists, process)
        process.send_signal(signal.SIGINT)
        printed, told = process.communicate(timeout=60)
    assert (process.returncode, printed, told.strip()) == (130, b"", b"")
    assert not RESULTS.exists()
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(12.5)


@pytest.mark.parametrize(
    "command", ["mesh wall.toml --set mesh.subdivide=50", "run wall.toml --json", "schema"]
)
def test_a_closed_pipe_ends_in_silence(wall, command):
    mefisto.run(wall)
    with started(*command.split()) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait() == 141


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "command", ["run wall.toml --json >", "mesh wall.toml >", "mesh wall.toml -o"]
)
def test_results_that_find_no_room_are_not_reported_as_written(wall, shell, command):
    told = shell(f"mefisto {command} /dev/full", 3).stderr
    assert "no space" in told.lower() and told.count("\n") == 1


def test_a_run_into_a_busy_folder_says_so_and_waits(wall):
    holder = ExitStack()
    holder.enter_context(OutputFolder(Path("wall.out"), reuse=True).opened(print))
    with holder, started("run", wall, "--json") as process:
        assert b"in use by another run" in process.stderr.readline()
        assert process.poll() is None and not list(Path("wall.out").iterdir())
        holder.close()
        printed, _ = process.communicate(timeout=120)
    assert json.loads(printed)["outputs"]["middle"] == pytest.approx(12.5)


def test_files_that_were_cut_short_are_made_again(wall):
    mefisto.run(wall)
    for path in Path("wall.out").iterdir():
        os.truncate(path, path.stat().st_size // 2)
    mefisto.run(wall)
    assert json.loads(RESULTS.read_text())["outputs"]["middle"] == pytest.approx(12.5)


def test_edited_element_and_physics_files_are_noticed_with_their_size_and_time_kept(wall, edit):
    def unseen(path, old, new):
        before = os.stat(path)
        edit(path, old, new)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert os.stat(path).st_size == before.st_size
        return mefisto.run(wall)

    Path("mine.toml").write_text(
        'cell = "triangle"\nspace = "P1"\n[[dofs]]\nat = "vertices"\ncodes = ["VP"]\n'
    )
    Path("law.toml").write_text(
        'unknowns = { T = "mine.toml" }\nmaterial = { k = "required" }\n'
        'load = { source = ["in"] }\n[[term]]\nload = "source*test(T)"\n'
        '[[term]]\nstiffness = "1*k*dot(grad(T), grad(test(T)))"\n'
    )
    edit(wall, '"heat"', '"law.toml"')
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(12.5)
    assert unseen("law.toml", "1*k", "5*k").outputs["middle"] == pytest.approx(2.5)
    assert unseen("mine.toml", "vertices", "midsides").results["unknowns"] == 48


def test_a_fault_keeps_its_status_when_nobody_reads_its_message(wall):
    with started("run", wall, "--set", "material.k=-1") as process:
        process.stderr.close()
        assert process.wait() == 2


def test_a_closed_or_narrow_standard_output_does_not_end_a_run(wall, shell):
    shell("mefisto run wall.toml >&-")
    done = shell("PYTHONIOENCODING=ascii mefisto run wall.toml --set output.name=θ")
    assert done.stdout.split()[:2] == ["\\u03b8", "12.5"]


def test_a_slip_in_a_flag_ends_its_pipe_with_one_message(wall, shell):
    done = shell('mefisto mesh wall.toml --sett a=1 | mefisto post --json; echo "${PIPESTATUS[@]}"')
    assert done.stdout == "2 2\n" and "--sett" in done.stderr and "stream" not in done.stderr
    assert shell("mefisto mesh wall.toml --sett a=1 --json", 2).stdout == ""


@pytest.mark.parametrize("command", ["run .", "makefile .", "sweep . --over a=1"])
def test_a_folder_is_no_case(shell, command):
    assert "is a directory" in shell(f"mefisto {command}", 2).stderr


def test_no_old_picture_is_left_beside_new_results(wall):
    wall.write_text(f'{wall.read_text()}[[plot]]\nfile = "T.png"\nvalue = "sqrt(T + 1)"\n')
    picture = Path("wall.out/T.png")
    mefisto.run(wall)
    drawn = picture.stat().st_mtime_ns
    mefisto.run(wall)
    assert picture.stat().st_mtime_ns == drawn
    with pytest.raises(mefisto.MefistoError, match="not finite"):
        mefisto.run(wall, {"power": -800})
    assert json.loads(RESULTS.read_text())["outputs"]["middle"] == pytest.approx(-12.5)
    assert not picture.exists()


@pytest.fixture
def wedge(tmp_path):
    """A case and its mesh file, under one name."""
    (tmp_path / "wedge.msh").write_text("3 1 0\n0 0 0\n1 0 0\n0 1 0\n1 2 3 1\n")
    (tmp_path / "wedge.toml").write_text(
        'mesh = { file = "wedge.msh" }\nmodel = { physics = "heat" }\nmaterial = [{ k = 1 }]\n'
        "fix = [{ at = [0, 0], T = 1 }]\n"
    )
    return tmp_path / "wedge.msh"


@pytest.mark.parametrize(
    "command, file", [("export", "wedge.msh"), ("mesh", "wedge.msh"), ("mesh", "wedge.toml")]
)
def test_a_file_that_the_case_reads_is_not_written_over(wedge, shell, command, file):
    before = Path(file).read_bytes()
    assert "left alone" in shell(f"mefisto {command} wedge.toml -o {file}", 2).stderr
    assert Path(file).read_bytes() == before


def test_make_leaves_no_results_once_their_mesh_file_is_spoilt(wedge, shell):
    shell("mefisto makefile wedge.toml > cases.mk && make -f cases.mk -j2 wedge.out/results.json")
    wedge.write_text("3 1 0\n")
    shell("make -f cases.mk", 2)
    assert not Path("wedge.out/results.json").exists()
