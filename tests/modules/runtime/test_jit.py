import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from mefisto.modules.runtime.jit import COMPILING, KNOWN_VERSIONS, UNKNOWN_COMPILER, compiled

PROGRAM = """
import sys
import numpy as np
from mefisto.modules.runtime.jit import compiled

FACTOR = {factor}

@compiled
def inner(x):
    return FACTOR * x

@compiled
def outer(values):
    return inner(values[1])

print(outer(np.array([1.0, 2.0])), "numba" in sys.modules)
"""


@compiled
def mixed(table, flags, count, shift, turn, negate):
    total = 0.0
    for i in range(count):
        for j in range(table.shape[1]):
            table[i, j] += flags[j]
            total += table[i, j] * turn.imag + shift
    return -count if negate else count, total, total > 0


@pytest.mark.parametrize("negate", [True, np.False_])
def test_a_kernel_does_what_its_python_does(negate):
    tables = [np.arange(12, dtype=np.int32).reshape(4, 3) for _ in range(2)]
    rest = (np.array([True, False, True]), np.int32(3), 0.25, 1 + 2j, negate)
    assert mixed(tables[0], *rest) == mixed.function(tables[1], *rest)
    assert np.array_equal(*tables)


@compiled
def measure(block):
    return block.size, block.itemsize, block.shape[1], block.strides[0], block[1, 2, 3]


@pytest.mark.parametrize("dtype", [np.int32, float])
def test_a_kernel_sees_a_read_only_view_as_numpy_does(dtype):
    block = np.arange(60, dtype=dtype).reshape(5, 3, 4)[2:]
    block.flags.writeable = False
    assert measure(block) == measure.function(block)


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        mixed(np.zeros((4, 6), np.int32)[:, ::2], np.ones(3, bool), 1, 0.0, 1j, True)


def test_code_is_kept_until_what_it_uses_changes_or_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("MEFISTO_CACHE", str(tmp_path / "cache"))

    def run(factor):
        script = PROGRAM.format(factor=factor)
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        return done.stdout.split(), done.stderr.strip()

    assert run(3) == (["6.0", "True"], COMPILING)
    assert run(3) == (["6.0", "False"], "")
    [kept] = (tmp_path / "cache").iterdir()
    kept.write_bytes(kept.read_bytes()[:-9] + bytes(9 * [1]))
    assert run(3) == (["6.0", "True"], COMPILING)
    assert run(5) == (["10.0", "True"], COMPILING)


UNKNOWN = """
import numba
import mefisto

numba.__version__ = "9.0.0"
result = mefisto.run({
    "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [6, 6]},
    "model": {"physics": "heat"},
    "material": [{"k": 1}],
    "fix": [{"on": ["left", "right"], "T": 0}],
    "load": [{"source": 8}],
    "output": [{"name": "middle", "value": "T", "at": [0.5, 0.5]}],
})
print(round(result.outputs["middle"], 9))
"""


def test_an_unknown_version_of_numba_solves_without_the_loader(tmp_path, monkeypatch):
    monkeypatch.setenv("MEFISTO_CACHE", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", UNKNOWN], capture_output=True, text=True)
    assert (done.stdout, done.stderr.strip()) == ("1.0\n", UNKNOWN_COMPILER)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("package", KNOWN_VERSIONS)
def test_the_declared_versions_are_those_that_the_loader_knows(package):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    (_, oldest), (_, newest) = KNOWN_VERSIONS[package]
    assert f"{package}>=0.{oldest},<0.{newest + 1}" in project["dependencies"]
