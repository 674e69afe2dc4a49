"""Solvers of the user's own, and the examples of them that the manual gives."""

import json
import os
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import mefisto
from mefisto.interfaces.errors import BadInput, NoSolution

EXAMPLES = Path(__file__).parents[4] / "docs" / "examples" / "solvers"
PIPE = f"python {EXAMPLES / 'in_the_pipe.py'}"
BAR = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model.physics = "heat"
material = [{ k = 1 }]
fix = [{ on = "left", T = 5 }]
load = [{ case = "low", source = 2 }, { case = "high", source = 6 }]
output = [{ name = "end", value = "T", at = [1, 0.3] }]
"""
PARABOLA = pytest.approx({"low": 6, "high": 8}, rel=1e-9)  # 5 + source/2
DENSE = (
    "import numpy as np\ndef solve(matrix, rhs):\n x = np.linalg.solve(matrix.toarray(), rhs)\n "
)


@pytest.fixture(autouse=True)
def bar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    Path("bar.toml").write_text(BAR)


def end(done):
    return json.loads(done.stdout)["outputs"]["end"]


def python_file(last, name="mine.py"):
    Path(name).write_text(f"{DENSE}{last}\n")
    return f"./{name}"


def test_the_example_file():
    assert mefisto.run("bar.toml", method=str(EXAMPLES / "superlu.py")).outputs["end"] == PARABOLA


def test_the_example_package_and_an_edit_of_it():
    project = tomllib.loads((EXAMPLES / "package/pyproject.toml").read_text())["project"]
    ((name, target),) = project["entry-points"]["mefisto.solvers"].items()
    with pytest.raises(BadInput, match=r"solver.method.*banded.*multifrontal, profile"):
        mefisto.run("bar.toml", method=name)
    site = Path(shutil.copytree(EXAMPLES / "package", "site")).resolve()
    (info := site / "mefisto_banded-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mefisto-banded\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[mefisto.solvers]\n{name} = {target}\n")
    sys.path.append(str(site))
    result = mefisto.run("bar.toml", {"solver.method": name})
    assert result.outputs["end"] == PARABOLA and result.results["solver"]["method"] == name
    (site / "mefisto_banded.py").write_text(f"{DENSE}return 2*x\n")
    del sys.modules["mefisto_banded"]
    with pytest.raises(NoSolution, match="does not satisfy"):
        mefisto.run("bar.toml", method=name)
    del sys.modules["mefisto_banded"]


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_example_program(shell):
    shell(f"cc -O2 -Wall -Werror -o gradients {EXAMPLES / 'gradients.c'}")
    assert mefisto.run("bar.toml", method="exec:./gradients 1e-13").outputs["end"] == PARABOLA
    with pytest.raises(NoSolution, match="does not satisfy"):
        mefisto.run("bar.toml", method="exec:./gradients 1e-2")


@pytest.mark.parametrize(
    "last, says",
    [
        ("raise OSError('no licence')", "mine.py failed at line 4 of mine.py. OSError: no licence"),
        ("raise SystemExit(0)", "SystemExit"),
        ("return (", "SyntaxError"),
        ("pass", "returned nothing"),
        ("return [[1], [2, 3]]", "not an array of numbers"),
        ("return x.T", "shape"),
        ("return x*np.nan", "not finite"),
        ("return x*(1 + 1e-3*np.arange(len(x)))[:, None]", "does not satisfy"),
        ("matrix.data[:] = rhs[:] = 0; return rhs", "does not satisfy"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(last, says):
    assert mefisto.run("bar.toml", method=python_file("return x")).outputs["end"] == PARABOLA
    with pytest.raises(NoSolution, match=says):
        mefisto.run("bar.toml", method=python_file(last))


@pytest.mark.parametrize(
    "script, says",
    [
        ("echo no licence >&2; exit 7", "status 7:\nno licence"),
        ("true", "wrote no solution"),
        ('echo done > "$3"', "not Matrix Market"),
        ('cp "$1" "$3"', "wrong shape"),
        ('head -n 9 "$2" > "$3"', "not Matrix Market"),
        ('cp "$2" "$3"', "does not satisfy"),
    ],
)
def test_a_faulty_program_is_named_with_its_fault(script, says):
    Path("mine.sh").write_text(script)
    with pytest.raises(NoSolution, match=says):
        mefisto.run("bar.toml", method="exec:sh mine.sh")


@pytest.mark.parametrize(
    "method, says",
    [
        ("./absent.py", "cannot be read"),
        ("./empty.py", "no function solve"),
        ("exec:", "no program"),
        ("exec:./absent", "not found"),
        ("exec:./empty.py", "not executable"),
        ("exec:'sh", "quotation"),
        ("external", "none was given"),
    ],
)
def test_a_plugin_that_cannot_start_is_bad_input(method, says):
    Path("empty.py").touch()
    with pytest.raises(BadInput, match=says):
        mefisto.run("bar.toml", method=method)


def test_a_least_squares_answer_does_not_hide_a_singular_model():
    Path("mine.py").write_text(
        "import numpy as np\nsolve = lambda a, b: np.linalg.lstsq(a.toarray(), b)[0]\n"
    )
    balanced = tomllib.loads(BAR) | {"fix": [], "load": [{"source": "x - 0.5"}]}
    with pytest.raises(NoSolution, match="level of T is free"):
        mefisto.run(balanced, method="./mine.py")


def test_what_a_plugin_prints_stays_out_of_the_stream(shell):
    noise = "import ctypes, os; print('a1'); os.system('echo b2'); ctypes.CDLL(None).puts(b'c3')"
    method = python_file(f"{noise}; return x")
    done = shell(f"mefisto solve bar.toml --method {method} | mefisto post --json")
    assert end(done) == PARABOLA and {"a1", "b2", "c3"} <= set(done.stderr.split())


@pytest.mark.skipif(not shutil.which("make"), reason="there is no make")
def test_make_solves_again_when_the_plugin_changes(shell):
    def commands(method):
        shell(f"mefisto makefile bar.toml --method {method} > cases.mk")
        return shell("make -f cases.mk").stdout

    commands(python_file("return x"))
    assert json.loads(Path("bar.out/results.json").read_text())["outputs"]["end"] == PARABOLA
    assert " solve " not in shell("make -f cases.mk").stdout
    os.utime(other := python_file("return +x", "other.py"), (0, 0))
    again = commands(other)
    assert " solve " in again and " assemble " not in again
    python_file("return 1*x", "other.py")
    assert " solve " in shell("make -n -f cases.mk").stdout


def test_a_numpy_program_stands_in_the_pipe(shell):
    done = shell(f"mefisto assemble bar.toml --method external | {PIPE} | mefisto post --json")
    assert end(done) == PARABOLA


def test_an_answer_in_a_file_is_checked(shell):
    shell("mefisto assemble bar.toml --method external -o system.npz")
    system = np.load("system.npz")
    header = json.dumps({"format": "mefisto", "kind": "answer", "version": 1})
    np.savez("answer.npz", x=system["arrays.rhs"], header=header)
    assert "does not satisfy" in shell("mefisto post bar.toml system.npz answer.npz", 3).stderr


def test_a_failure_passes_through_the_example_stage(shell):
    done = shell(f"mefisto assemble absent.toml --method external | {PIPE} | mefisto post", 2)
    assert len(done.stderr.splitlines()) == 1
