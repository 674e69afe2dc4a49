import sys

SCRIPT = """
import sys
from mefisto.pipelines.process import tune
tune()
import numpy, scipy.sparse
print("numpy.f2py.crackfortran" in sys.modules)
print(numpy.fft.fft([1, 1]).real, numpy.polynomial.Polynomial([1, 2])(3))
from numpy.testing import assert_equal
from numpy.polynomial.legendre import leggauss
assert_equal(leggauss(1)[1], [2])
"""


def test_parts_of_numpy_load_only_when_used(shell, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert shell(f"{sys.executable} script.py").stdout == "False\n[2. 0.] 7.0\n"


def test_a_bare_stage_needs_no_typer_and_does_as_typer_would(shell, wall):
    timed = f"{sys.executable} -X importtime $(command -v mefisto) points wall.toml"
    assert " typer" not in shell(f"{timed} -o bare.npz").stderr
    assert " typer" in shell(f"{timed} --output typed.npz").stderr
    shell("cmp bare.npz typed.npz")
    assert "requires an argument" in shell("mefisto points wall.toml -o", 2).stderr


RECORDS = """
from mefisto.pipelines.process import tune
tune()
import dataclasses
from mefisto.interfaces.terms import Place
one, same, other = Place(at=(0, 1)), Place(at=(0, 1)), Place(at=(1, 1))
print(one == same, one == other, len({one, same, other}), "at=(0, 1)" in repr(one))
try:
    one.at = None
except dataclasses.FrozenInstanceError:
    print("frozen")
"""


def test_methods_that_are_written_late_are_those_of_any_dataclass(shell, tmp_path):
    (tmp_path / "script.py").write_text(RECORDS)
    assert shell(f"{sys.executable} script.py").stdout == "True False 2 True\nfrozen\n"


def test_a_bare_run_needs_no_typer_and_does_as_typer_would(shell, wall):
    timed = f"{sys.executable} -X importtime $(command -v mefisto) run"
    bare, typed = shell(f"{timed} --force wall.toml"), shell(f"{timed} wall.toml --out other")
    assert " typer" not in bare.stderr and " typer" in typed.stderr
    assert bare.stdout == typed.stdout and "middle" in bare.stdout
    assert '"reused": true' in shell("mefisto run wall.toml --json").stdout
    assert '"reused": true' not in shell("mefisto run wall.toml --json --force").stdout
