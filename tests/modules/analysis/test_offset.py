"""Adding a constant to every temperature changes no flow, beside a nearly perfect conductor too."""

import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput, NoSolution

BLOCK = """
mesh = { rectangle = [0, 0, 0.2, 0.1], divisions = [12, 6] }
model = { physics = "heat" }
material = [{ k = 0.04, capacity = 1000 }, { where = "x < 0.1", k = 1e8 }]
"""
HEAT = [{"name": "heat", "reaction": "T"}]
KELVINS = 293.15


def warming(**keys):
    return {"type": "transient", "end": 1e5, "steps": 20, "initial": {"T": KELVINS}, **keys}


@pytest.mark.parametrize(
    "analysis", [{}, warming(), warming(modes=2)], ids=["static", "whole", "modal"]
)
@pytest.mark.parametrize("held, heated", [("left", "right"), ("right", "left")])
def test_all_the_heat_leaves_at_the_fix(analysis, held, heated, solve):
    tables = {"fix": [{"on": held, "T": KELVINS}], "load": [{"on": heated, "flux": 0.4}]}
    result = solve(BLOCK, **tables, analysis=analysis, output=HEAT)
    assert result.outputs["heat"] == approx(-0.04, rel=3e-4)


@pytest.mark.parametrize("analysis", [{}, warming()], ids=["static", "transient"])
def test_a_part_leaks_no_heat_at_a_high_level(analysis, solve, tmp_path):
    (tmp_path / "block.toml").write_text(BLOCK + 'condense = { on = ["left", "right"] }')
    part = [{"name": "a", "case": str(tmp_path / "block.toml")}]
    tables = {"fix": [{"on": "a.right", "T": KELVINS}], "load": [{"on": "a.left", "flux": 0.4}]}
    result = solve("", part=part, **tables, analysis=analysis, output=HEAT)
    assert result.outputs["heat"] == approx(-0.04, rel=3e-4)


@pytest.mark.parametrize("analysis", [{}, warming()], ids=["static", "transient"])
def test_flows_that_the_last_digit_blurs_are_refused(analysis, solve):
    tables = {"fix": [{"on": "left", "T": KELVINS}], "load": [{"on": "right", "flux": 4e-4}]}
    with pytest.raises(NoSolution, match="rounding blurs"):
        solve(BLOCK, **tables, analysis=analysis)


def test_a_transient_needs_a_mass_or_a_damping(solve):
    model = {"unknowns": {"u": "P1"}}
    terms = [{"stiffness": "u*test(u)", "load": "test(u)"}]
    mesh = {"rectangle": [0, 0, 1, 1], "divisions": [1, 1]}
    with pytest.raises(BadInput, match="has neither"):
        analysis = {"type": "transient", "end": 1, "steps": 2}
        solve("", mesh=mesh, model=model, term=terms, analysis=analysis)
