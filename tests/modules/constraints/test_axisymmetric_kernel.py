import pytest

from mefisto.interfaces.errors import NoSolution

COIL = """
[mesh]
rectangle = [1, 0, 2, 1]
divisions = [8, 2]
[model]
physics = "magnetostatic-axisymmetric"
[[material]]
mu = 1
[[load]]
current = 1
"""


@pytest.mark.parametrize("tie", [[], [{"on": "top", "to": "bottom"}]])
def test_a_potential_off_the_axis_needs_a_fix(solve, tie):
    with pytest.raises(NoSolution, match="level of A is free"):
        solve(COIL, tie=tie)


@pytest.mark.parametrize(
    "cure",
    [
        {"fix": [{"on": "left", "A": 0}]},
        {"mesh__rectangle": [0, 0, 2, 1]},
        {"term": [{"on": "left", "stiffness": "A*test(A)"}]},
    ],
)
def test_a_fix_the_axis_or_a_term_holds_it(solve, cure):
    """By Ampère's law, the field is the current that is further out."""
    assert solve(COIL, **cure).evaluate("By", [1.3, 0.4]) == pytest.approx(0.7, rel=0.02)
