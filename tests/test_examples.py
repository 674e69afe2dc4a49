"""Every shipped example meets its closed form or its published value, as the manual says."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

from mefisto.pipelines.workflows.show import read_examples

ROOT = Path(__file__).parent.parent
SCRIPT = runpy.run_path(str(ROOT / "docs" / "verification.py"))
PAGE = SCRIPT["PAGE"].read_text(encoding="utf-8")
ROWS = [line.split(" | ") for line in re.findall(r"^\| (`.*) \|$", PAGE, re.M)]
STALE = "docs/verification.md is stale: run python docs/verification.py"


def numbers(cell):
    return [float(each) for each in cell.lstrip("< ").split(", ")]


@pytest.mark.parametrize("name", read_examples())
def test_an_example_meets_its_checks_with_no_warning_as_the_table_says(name, solve):
    result = solve(read_examples()[name])
    assert result.results["checks"] and result.passed, result.results["checks"]
    assert result.warnings == []

    fresh = SCRIPT["rows"](name, result.results)
    written = [row for row in ROWS if row[0] == f"`{name}`"]
    assert [row[:4] + row[6:] for row in written] == [row[:4] + row[6:] for row in fresh], STALE
    for (*_, value, error, _), (*_, expect, new_value, new_error, tolerance) in zip(
        written, fresh, strict=True
    ):
        # Another machine may break the mesher's ties otherwise, and the page rounds its figures.
        slack = float(tolerance) / 10
        size = max(map(abs, numbers(expect))) or 1
        assert numbers(value) == pytest.approx(numbers(new_value), 1e-6, slack * size), STALE
        assert numbers(error) == pytest.approx(numbers(new_error), abs=slack), STALE


def test_the_rest_of_the_verification_page_is_what_its_script_writes():
    assert {row[0].strip("`") for row in ROWS} == set(read_examples()), STALE
    assert SCRIPT["page"](ROWS) == PAGE, STALE


def test_every_physics_and_analysis_has_an_example_in_the_gallery():
    gallery = (ROOT / "docs" / "pictures.md").read_text(encoding="utf-8")
    drawn = set(re.findall(r"^(?:mefisto plot|draw) ([\w-]+)", gallery, re.M))
    cases = [tomllib.loads(read_examples()[name]) for name in drawn]
    catalogue = {path.stem for path in (ROOT / "data" / "physics").glob("*.toml")}
    assert catalogue - {case["model"].get("physics") for case in cases} == set()
    analyses = {case["analysis"]["type"] for case in cases if "analysis" in case}
    assert analyses >= {"modes", "harmonic", "transient"}
