"""An unstable pair of elements is refused even where it is not singular; no other is."""

import pytest

from mefisto.interfaces.errors import NoSolution

RING = """
mesh = { size = 0.3 }
curve = [
  { name = "cup", circle = { center = [0, 0], radius = 2 } },
  { name = "shaft", circle = { center = [0, 0], radius = 1 } },
]
model = { physics = "stokes-stress" }
material = [{ viscosity = 1e3 }]
fix = [{ on = "cup", support = "no-slip" }]
load = [{ on = "shaft", fx = "-y", fy = "x" }]
"""
CHANNEL = """
mesh = { rectangle = [0, 0, 1000, 1], divisions = [5, 5] }
model = { physics = "stokes" }
material = [{ viscosity = 1e-5 }]
fix = [{ on = "bottom", support = "no-slip" }]
load = [{ fx = 1 }]
"""


def is_refused(solve, text, velocity, pressure, **settings):
    element = {"ux": velocity, "uy": velocity, "p": pressure}
    cell = "quad" if velocity.startswith("Q") else "triangle"
    try:
        solve(text, model__element=element, mesh__cell=cell, **settings)
    except NoSolution as fault:
        assert "unstable pair" in str(fault)
        return True
    return False


@pytest.mark.parametrize("pair", ["P1 P1", "P1 P0", "P2 P2", "P3 P3", "Q1 Q1", "Q1 Q0", "Q2 Q2"])
def test_an_unstable_pair_never_passes_in_silence(solve, pair):
    assert is_refused(solve, RING, *pair.split())


@pytest.mark.parametrize("text", [RING, CHANNEL], ids=["curved", "stretched"])
@pytest.mark.parametrize(
    "pair", ["P2 P1", "P2 P0", "P3 P2", "mini P1", "Q2 Q1", "Q2 Q0", "Q8 Q1", "Q3 Q2"]
)
def test_a_stable_pair_is_served(solve, text, pair):
    assert not is_refused(solve, text, *pair.split())


@pytest.mark.parametrize(
    "term, refused",
    [
        ("-0.1*0.3^2/viscosity*dot(grad(p), grad(test(p)))", False),
        ("-p*test(p)/viscosity", False),
        ("-1e-6*p*test(p)/viscosity", True),
    ],
)
def test_the_form_decides_as_much_as_the_elements(solve, term, refused):
    assert is_refused(solve, RING, "P1", "P1", term=[{"stiffness": term}]) == refused


def test_two_laplacians_of_equal_order_are_no_such_pair(solve):
    text = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [6, 6] }
    model = { unknowns = { w = "P2", m = "P2" } }
    fix = [{ on = "boundary", w = 0 }]
    """
    form = "dot(grad(w), grad(test(m))) + dot(grad(m), grad(test(w))) - m*test(m)"
    assert not solve(text, term=[{"stiffness": form}, {"load": "test(w)"}]).warnings
