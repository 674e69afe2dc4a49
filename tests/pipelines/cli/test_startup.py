import sys

SCRIPT = """
import dataclasses, sys, zipfile

def state():
    return dict(vars(dataclasses)), dict(vars(zipfile))

before = state()
from mefisto.pipelines.cli.startup import tune
tune()
import mefisto
print(round(mefisto.run("wall.toml").outputs["middle"], 6), state() == before)
print([finder for finder in sys.meta_path if "mefisto" in repr(finder)])
"""


def test_a_run_patches_no_other_library(shell, wall):
    wall.with_name("script.py").write_text(SCRIPT)
    assert shell(f"{sys.executable} script.py").stdout == "12.5 True\n[]\n"
