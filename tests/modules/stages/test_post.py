"""What `post` keeps between solves changes no output, and a case with no parts loads none."""

from pathlib import Path

import pytest

from mefisto import Model

CASE = {
    "parameters": {"c": 1},
    "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [4, 4]},
    "model": {"physics": "heat"},
    "material": [{"k": "1 + c*x"}],
    "fix": [{"on": "left", "T": "c*y"}],
    "load": [{"source": 1, "case": "weak"}, {"source": "3*c", "case": "strong"}],
    "output": [
        {"name": "mean", "integral": "T"},
        {"name": "energy", "integral": "k*dx(T)^2"},
        {"name": "narrow", "integral": "T*exp(-3000*(x - c/4)^2)"},
        {"name": "part", "integral": "T", "where": "x < c/4"},
        {"name": "flux", "value": "qx", "at": [0.3, 0.4]},
        {"name": "peak", "max": "c*T"},
        {"name": "drawn", "reaction": "T", "on": "left"},
    ],
}


@pytest.mark.parametrize("left_out", ["part", ""])
def test_outputs_of_a_later_solve_are_those_of_a_fresh_model(left_out):
    case = CASE | {"output": [entry for entry in CASE["output"] if entry["name"] != left_out]}
    model = Model(case)
    for c in 1.3, 2.1, 0.6:
        kept, fresh = model.solve(set={"c": c}).outputs, Model(case, set={"c": c}).solve().outputs
        for name, by_case in fresh.items():
            assert kept[name] == pytest.approx(by_case, rel=1e-6)


def test_a_case_with_no_parts_loads_no_macro_elements(shell):
    script = f"import sys, mefisto\nmefisto.run({CASE!r})\nprint(*sys.modules)\n"
    Path("run.py").write_text(script)
    loaded = shell("python run.py").stdout
    assert "stages.post" in loaded
    assert "macro_elements" not in loaded and "substructuring.recovery" not in loaded
