import pytest

BAR = """
[mesh]
rectangle = [0, 0, 1, 0.1]
divisions = [8, 1]
cell = "quad"
[model]
physics = "membrane"
element = "Q3"
[[material]]
tension = 1
rho = 1
"""
UNIFORM = """
[mesh]
rectangle = [0, 0, 1, 1]
divisions = [1, 1]
[model]
unknowns = { u = "P1" }
[[term]]
stiffness = "dot(grad(u), grad(test(u))) + 50*u*test(u)"
[[output]]
name = "u"
value = "u"
at = [0.3, 0.6]
"""


@pytest.fixture
def bar():
    """A strip of length 1 and width 0.1, whose waves travel at the speed 1. Nothing holds it."""
    return BAR


@pytest.fixture
def uniform():
    """A field that stays uniform, so that it is one oscillator of stiffness 50."""
    return UNIFORM


@pytest.fixture(
    params=[
        ("multifrontal", "eliminate"),
        ("multifrontal", "penalty"),
        ("multifrontal", "lagrange"),
        ("profile", "eliminate"),
        ("profile", "penalty"),
        ("profile", "lagrange"),
        ("frontal", "eliminate"),
        ("frontal", "penalty"),
        ("frontal", "lagrange"),
    ],
    ids="-".join,
)
def route(request):
    """The settings for each direct method, with each way of applying constraints."""
    method, constraints = request.param
    return {"solver__method": method, "solver__constraints": constraints}
