"""Accuracy through the commands: printed, reused, piped, made, reported and swept."""

import json
from pathlib import Path

import pytest

import mefisto
from mefisto.interfaces.results import format_with_error

CASE = """
parameters = { q = 1 }
mesh = { rectangle = [0, 0, 1, 1], divisions = [2, 2] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "boundary", T = 0 }]
load = [{ source = "q" }]
output = [{ name = "<mean>", integral = "T" }]
"""
ADAPT = "adapt = { tolerance = 2e-3 }\n"
EXACT = 0.0351442537


@pytest.mark.parametrize(
    "value, error, text",
    [
        (92.6581, 0.0091, "92.66 ± 0.01"),
        (92.6581, 0.0123, "92.66 ± 0.02"),
        (-513.33, 1.0, "-513 ± 1"),
        (1234567.0, 250, "(1.2346 ± 0.0003)e6"),
        (-1e-17, 3e-16, "(0 ± 3)e-16"),
        ([1.234, -0.0023], 0.004, "1.234-0.002j ± 0.004"),
        (0.0, 0.0, "0 ± 0"),
    ],
)
def test_only_known_digits_are_printed(value, error, text):
    assert format_with_error(value, error) == text


def test_run_pipe_and_make_agree_and_a_second_run_reuses_all(shell):
    Path("a.toml").write_text(CASE + ADAPT)
    first, again = (json.loads(shell("mefisto run a.toml --json").stdout) for _ in range(2))
    assert abs(first["outputs"]["<mean>"] - EXACT) <= first["errors"]["<mean>"] < 2e-3 * EXACT
    assert all(each["reused"] for each in again["stages"][1:])
    still = json.loads(shell("mefisto run a.toml --errors --json").stdout)
    assert still["unknowns"] == 9 < first["unknowns"]
    for command in (
        "mefisto run a.toml --json",
        "mefisto adapt a.toml | mefisto post --json",
        "rm -r a.out; mefisto makefile a.toml > a.mk; make -sf a.mk -j2; cat a.out/results.json",
    ):
        found = json.loads(shell(command).stdout)
        assert found["errors"] == pytest.approx(first["errors"])
        assert len(found["history"]) == len(first["history"]) > 1
    assert "not adapted" in shell("mefisto mesh a.toml | mefisto post --json", 1).stderr


def test_the_report_shows_the_history_and_what_was_not_reached(shell):
    Path("a.toml").write_text(CASE + ADAPT)
    limits = "--set adapt.tolerance=1e-9 --set adapt.max_unknowns=150"
    assert "max_unknowns" in shell(f"mefisto report a.toml {limits} -o a.html", 1).stderr
    page = Path("a.html").read_text()
    assert 'id="history"' in page and "not reached" in page and "±" in page
    assert "<mean>" not in page


def test_a_sweep_gives_each_point_its_error(shell):
    Path("a.toml").write_text(CASE + ADAPT)
    for row in json.loads(shell("mefisto sweep a.toml --over q=1,3 --json").stdout):
        assert abs(row["<mean>"] - row["q"] * EXACT) <= row["<mean>.error"] < 2e-3 * row["<mean>"]


def test_a_case_with_parts_is_refused(tmp_path):
    (tmp_path / "panel.toml").write_text(CASE + 'condense = { on = "left" }')
    case = {"part": [{"name": "a", "case": str(tmp_path / "panel.toml")}]}
    with pytest.raises(mefisto.MefistoError, match=r"\[\[part\]\].*Remove"):
        mefisto.run(case, errors=True)
