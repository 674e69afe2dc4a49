"""No command replaces a file that the case reads, and `run` touches only what MEFISTO wrote."""

import json
from pathlib import Path

import numpy as np
import pytest

import mefisto
from mefisto import MefistoError

EXTRAS = """
[[output]]
name = "probe"
value = "T"
along = [[0, 0.5], [0.5, 0.5]]
samples = 3
[[plot]]
file = "sketch.png"
dpi = 30
"""
TABLE = "distance,x,y,probe\n0,0,0,5\n1,1,0,7\n"


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def put(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.fixture
def drawn(wall):
    wall.write_text(wall.read_text() + EXTRAS)
    return wall


@pytest.mark.parametrize(
    "name, text",
    [
        ("results.json", '{"votes": 12}'),
        ("pictures.json", '{"holiday": ["a", "b"]}'),
        ("sketch.png", "by hand"),
        ("probe.csv", TABLE),
        ("solution.npz", "notes"),
    ],
)
@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_file_with_the_name_of_a_result_stops_the_run(drawn, name, text, after_a_run):
    if after_a_run:
        mefisto.run(drawn, out="work")
    put(f"work/{name}", text)
    before = files()
    with pytest.raises(MefistoError, match="left alone") as refusal:
        mefisto.run(drawn, {"power": 1}, out="work", force=True)
    assert refusal.value.status == 2 and files() == before


def test_arrays_of_the_user_are_kept_even_in_the_default_folder(wall):
    Path("wall.out").mkdir()
    np.savez("wall.out/loads.npz", weights=[1, 2])
    with pytest.raises(MefistoError, match=r"loads\.npz"):
        mefisto.run(wall)
    assert np.load("wall.out/loads.npz")["weights"].tolist() == [1, 2]


def test_other_files_in_the_folder_outlive_a_run_and_a_failure(wall):
    for name in "sections/intro.tex", "sections/sources.mk", ".thesis.partial", "data/a.csv":
        put(name, "mine")
    before = files()
    assert mefisto.run(wall, out=".").outputs["middle"] == pytest.approx(12.5)
    with pytest.raises(MefistoError):
        mefisto.run(wall, {"material.k": "oops"}, out=".")
    assert before.items() <= files().items() and not Path("results.json").exists()


def test_its_own_files_are_replaced(drawn):
    mefisto.run(drawn, out="work")
    picture = Path("work/sketch.png").read_bytes()
    mefisto.run(drawn, {"plot.file": "other.png"}, out="work")
    mefisto.run(drawn, {"power": -1600}, out="work")
    assert json.loads(Path("work/results.json").read_text())["outputs"]["middle"] < -24
    assert np.loadtxt("work/probe.csv", delimiter=",", skiprows=1)[1, 3] == pytest.approx(-25)
    assert Path("work/sketch.png").read_bytes() != picture


def test_a_table_that_a_run_wrote_is_kept_once_the_case_reads_it(drawn):
    mefisto.run(drawn)
    table = Path("wall.out/probe.csv").read_bytes()
    reading = '[data]\nold = { file = "wall.out/probe.csv", value = "probe", of = ["x"] }\n'
    for text in reading, reading + "= a slip":
        Path("next.toml").write_text(drawn.read_text() + text)
        with pytest.raises(MefistoError):
            mefisto.run("next.toml", out="wall.out")
        assert Path("wall.out/probe.csv").read_bytes() == table


@pytest.fixture
def stored(wall, shell):
    """again.toml reads the mesh `again.out/mesh.npz`, and subdivides it."""
    shell("mkdir again.out && mefisto mesh wall.toml -o again.out/mesh.npz")
    grid = "rectangle = [0, 0, 0.5, 1]\ndivisions = [4, 4]"
    text = wall.read_text().replace(grid, 'file = "again.out/mesh.npz"\nsubdivide = 2')
    Path("again.toml").write_text(text)
    return Path("again.out/mesh.npz")


@pytest.mark.parametrize(
    "command, status",
    [
        ("run again.toml", 2),
        ("mesh again.toml | mefisto solve -o again.out/../again.out/mesh.npz", 2),
        ("makefile again.toml > cases.mk && make -B -f cases.mk", 2),
        ("export again.toml -o field.csv", 0),
    ],
)
def test_the_mesh_that_a_case_reads_outlives_every_command(stored, shell, command, status):
    before = stored.read_bytes()
    assert ("left alone" in shell(f"mefisto {command}", status).stderr) == bool(status)
    assert stored.read_bytes() == before


def test_the_editor_may_save_a_mesh_over_itself(stored, shell):
    shell(f"mefisto edit {stored} --split 0 -o {stored}")
    assert len(mefisto.interfaces.read(stored).cells) > 32


def test_an_export_spares_the_side_file_of_the_mesh(wall, shell):
    shell("mefisto export wall.toml -o field.xdmf && mv field.xdmf given.xdmf")
    grid = "rectangle = [0, 0, 0.5, 1]\ndivisions = [4, 4]"
    text = wall.read_text().replace(grid, 'file = "given.xdmf"')
    Path("given.toml").write_text(text.replace('["left", "right"]', '"boundary"'))
    before = Path("field.xdmf.h5").read_bytes()
    assert "field.xdmf.h5" in shell("mefisto export given.toml -o field.xdmf", 2).stderr
    assert Path("field.xdmf.h5").read_bytes() == before and not Path("field.xdmf").exists()


def test_a_case_that_feeds_another_passes_on_its_missed_check(wall, shell):
    wall.write_text(wall.read_text() + "expect = 12.5\n")
    Path("fed.toml").write_text(
        wall.read_text().replace("expect = 12.5\n", "")
        + '[data]\npeak = { case = "wall.toml", output = "middle" }\n'
    )
    assert mefisto.run("fed.toml").passed
    wall.write_text(wall.read_text().replace("800", "400"))
    assert not mefisto.run("fed.toml").passed
    for command in "run fed.toml", "solve fed.toml | mefisto post --json":
        assert "wall.toml, which feeds it: middle" in shell(f"mefisto {command}", 1).stderr
