"""An exact field gives exact reactions, whatever shares a node."""

import pytest

from mefisto.interfaces.errors import BadInput

EDGES = ("left", "right", "bottom", "top")
SQUARE = "mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 2] }\n"
DOME = f"""{SQUARE}
model = {{ physics = "heat" }}
material = [{{ k = 2 }}]
fix = [{{ on = "boundary", T = "x^2 + 3*x*y + 2*y^2" }}]
load = [{{ source = -12 }}]
"""
CELL = f"""{SQUARE}
model = {{ physics = "plane-stress" }}
material = [{{ E = 1, nu = 0 }}]
tie = [{{ on = "right", to = "left", jump = {{ ux = 1 }} }}]
fix = [{{ at = [0, 0], ux = 0, uy = 0 }}]
"""


def react(solve, case, unknown, edges=EDGES, **settings):
    outputs = [{"name": edge, "reaction": unknown, "on": edge} for edge in edges]
    return list(solve(case, output=outputs, **settings).outputs.values())


@pytest.mark.parametrize(
    "cell, element", [("triangle", "P2"), ("quad", "Q2"), ("triangle", "hermite")]
)
def test_each_edge_passes_its_own_flux(solve, cell, element):
    flows = react(solve, DOME, "T", mesh__cell=cell, model__element=element)
    assert flows == pytest.approx([-3, 7, -3, 11])


def test_a_part_of_a_side_passes_its_own_flux(solve):
    output = [{"name": "part", "reaction": "T", "on": "right", "where": "y < 0.3"}]
    assert solve(DOME, output=output).outputs["part"] == pytest.approx(4 * 0.3 + 3 * 0.3**2)


def test_a_load_and_a_film_on_a_fixed_edge_are_that_edges(solve):
    loads = [{"source": -12}, {"on": "left", "flux": 5}, {"on": "top", "h": 4, "ambient": 1}]
    assert react(solve, DOME, "T", load=loads) == pytest.approx([-8, 7, -3, 11])


def test_thermal_stress_is_split_by_load_case(solve):
    block = f"""{SQUARE}
    model = {{ physics = "plane-stress" }}
    material = [{{ E = 1, nu = 0, alpha = 1, thickness = 2 }}]
    fix = [{{ on = "boundary", support = "clamped" }}]
    load = [{{ dT = 3, case = "hot" }}]
    combinations = {{ twice = {{ hot = 2 }} }}
    """
    left, _, bottom, _ = react(solve, block, "ux")
    assert left == pytest.approx({"hot": 6, "twice": 12})
    assert bottom == pytest.approx({"hot": 0, "twice": 0}, abs=1e-12)


def test_a_plates_edges_bear_their_own_shear(solve):
    plate = f"""{SQUARE}
    model = {{ physics = "plate" }}
    material = [{{ E = 12, nu = 0, thickness = 1 }}]
    fix = [{{ on = "boundary", w = "x^2*(1 - x)^2", "dn(w)" = 0 }}]
    load = [{{ pressure = 24 }}]
    """
    assert react(solve, plate, "w") == pytest.approx([-12, -12, 0, 0], abs=1e-8)


def test_a_region_that_is_held_takes_what_an_edge_beside_it_does_not(solve):
    fixes = [{"where": "x < 1/3", "T": 0}, {"on": ["right", "top"], "T": "max(3*x - 1, 0)"}]
    assert react(solve, DOME, "T", ["top"], fix=fixes, load=[]) == pytest.approx([0], abs=1e-6)


def test_a_periodic_tie_pulls_its_two_edges(solve):
    assert react(solve, CELL, "ux", EDGES[:2]) == pytest.approx([-1, 1])
    both = [{"on": "right", "to": "left", "jump": {"ux": 1}}, {"on": "top", "to": "bottom"}]
    assert react(solve, CELL, "ux", tie=both) == pytest.approx([-1, 1, 0, 0], abs=1e-12)
    walls = [{"on": ["top", "bottom"], "ux": "x", "uy": 0}]
    assert react(solve, CELL, "ux", fix=walls) == pytest.approx([-1, 1, 0, 0], abs=1e-12)


def test_the_force_of_a_relation_is_not_passed_off_as_zero(solve):
    relation = [{"terms": [{"integral": "ux", "on": "right"}], "equals": 1}]
    fixes = [{"on": "left", "support": "clamped"}]
    with pytest.raises(BadInput, match="relation"):
        react(solve, CELL, "ux", ["right"], tie=[], fix=fixes, relation=relation)
