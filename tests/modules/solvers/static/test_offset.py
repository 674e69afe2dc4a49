"""A high level costs no digits of the flows, whoever solves, and raises no false alarm."""

from pathlib import Path

import pytest
from pytest import approx

SINK = """
mesh = { rectangle = [0, 0, 0.2, 0.1], divisions = [12, 6] }
model = { physics = "heat" }
material = [{ k = 0.04 }, { where = "x > 0.1", k = 1e7 }]
fix = [{ on = "right", T = 293.15 }]
load = [{ on = "left", h = 0.4, ambient = 295.15 }]
output = [{ name = "heat", reaction = "T", on = "right", expect = -0.04, tolerance = 1e-4 }]
"""
PROGRAM = Path(__file__).parents[4] / "docs/examples/solvers/in_the_pipe.py"


@pytest.mark.parametrize("constraints", ["eliminate", "penalty", "lagrange"])
def test_the_reaction_of_a_heat_sink_is_exact(solve, constraints):
    assert solve(SINK, solver__constraints=constraints).outputs["heat"] == approx(-0.04, rel=1e-4)


def test_an_answer_from_the_pipe_keeps_its_digits(shell):
    Path("sink.toml").write_text(SINK)
    shell(
        f"mefisto assemble sink.toml --method external | python {PROGRAM} "
        "| mefisto solve | mefisto post --json"
    )


@pytest.mark.parametrize("length", [10, 100])
def test_a_support_that_settles_turns_a_beam_quietly(solve, length):
    result = solve(
        "",
        mesh={"rectangle": [0, 0, length, 1], "divisions": [60, 3]},
        model={"physics": "plane-stress"},
        material=[{"E": 2e11, "nu": 0.3}],
        fix=[{"at": [0, 0], "ux": 0, "uy": 0}, {"at": [length, 0], "uy": -0.01}],
    )
    assert result.evaluate("uy", [length / 2, 0]) == approx(-0.005)
