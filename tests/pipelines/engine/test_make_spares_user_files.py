"""Make and `--set` lose no file of the user's."""

import shutil
from pathlib import Path

import pytest


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    "file, command",
    [
        ("mesh.npz", "mefisto edit wall.toml --split 0 -o wall.out/mesh.npz"),
        ("results.json", """echo '{"mine": 1}' > wall.out/results.json"""),
    ],
)
def test_make_stops_at_a_file_of_the_users_that_has_a_targets_name(wall, shell, file, command):
    shell(f"mkdir wall.out && {command}")
    path = Path("wall.out", file)
    before = path.read_bytes(), path.stat().st_mtime_ns
    told = shell("mefisto makefile wall.toml > wall.mk && make -f wall.mk", 2).stderr
    assert "left alone" in told and (path.read_bytes(), path.stat().st_mtime_ns) == before


def test_a_table_that_the_case_file_names_is_kept_when_a_setting_names_another(wall, shell, edit):
    edit(wall, "[mesh]", '[data]\ntable = {file = "k.csv", value = "k", of = ["x"]}\n[mesh]')
    edit(wall, "k = 2", 'k = "table"')
    for name in "k.csv", "other.csv":
        Path(name).write_text("x,k\n0,1\n1,2\n")
    shell("mefisto export wall.toml --set data.table.file=other.csv -o k.csv", 2)
    assert Path("k.csv").read_text() == "x,k\n0,1\n1,2\n"
