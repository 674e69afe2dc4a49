import math

import numpy as np
import pytest
from scipy import sparse

from mefisto.interfaces.errors import BadInput
from mefisto.modules.constraints.elimination import eliminate

HEAT = '[model]\nphysics = "heat"\n[[material]]\nk = 1\n'
SQUARE = "[mesh]\nrectangle = [0, 0, 1, 1]\ndivisions = [4, 4]\n"


def unmatched(left, right):
    """A square whose two upright sides are divided differently."""
    return f"""
    [mesh]
    size = {1 / right}
    [[curve]]
    name = "left"
    line = [[0, 0], [0, 1]]
    segments = {left}
    [[curve]]
    name = ["bottom", "right", "top"]
    line = [[0, 0], [1, 0], [1, 1], [0, 1]]
    segments = {right}
    """


@pytest.mark.parametrize("seed", range(20))
def test_elimination_keeps_the_rows_that_taking_them_in_turn_would(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(-2, 3, (14, 12)) * (random.uniform(size=(14, 12)) < 0.22) * 1.0
    rows[9] = rows[2] - rows[5]
    scale = 2.0 ** random.integers(-9, 9, 12)
    matrix = rows * scale
    reduction = eliminate(sparse.csr_array(matrix), scale)
    ranks = [np.linalg.matrix_rank(rows[:count]) if count else 0 for count in range(15)]
    assert sorted(reduction.repeated) == list(np.flatnonzero(np.diff(ranks) == 0))
    assert reduction.repeats @ rows == pytest.approx(0, abs=1e-10)
    g, u = matrix @ random.normal(size=12), random.normal(size=12)
    u[reduction.slaves] = reduction.masters @ u + reduction.particular @ g
    assert matrix @ u == pytest.approx(g, abs=1e-8)


@pytest.mark.parametrize("element", ["P1", "P2", "P3", "crouzeix-raviart", "hermite", "argyris"])
@pytest.mark.parametrize("left", [3, 5, 7])
def test_a_uniform_flux_passes_exactly_through_a_tie_with_a_jump(element, left, solve):
    case = (
        'tie = [{ on = "right", to = "left", jump = { T = 3 } }]\n'
        'fix = [{ on = "bottom", T = "3*x" }]\n'
    )
    case += (
        'load = [{ on = "top", flux = 2 }]\noutput = [{ name = "e", max = "abs(T - 3*x - 2*y)" }]\n'
    )
    assert solve(case + unmatched(left, 5) + HEAT, model__element=element).outputs["e"] < 1e-9


def test_a_tie_of_unmatched_edges_keeps_the_rate(solve):
    exact = "sin(2*pi*x + 1)*cos(pi*y)"
    case = f"""
    tie = [{{ on = "right", to = "left" }}]
    relation = [{{ terms = [{{ integral = "T" }}] }}]
    load = [{{ source = "5*pi^2*{exact}" }}]
    output = [{{ name = "e", integral = "dot(grad(T - {exact}), grad(T - {exact}))" }}]
    """
    coarse, fine = (
        solve(case + unmatched(7, 5) + HEAT, mesh__subdivide=n).outputs["e"] for n in (2, 4)
    )
    assert math.log2(coarse / fine) / 2 == pytest.approx(2, abs=0.1)


def test_a_periodic_plate_keeps_its_slope_across_the_tie(solve):
    exact = "sin(2*pi*x + 1)*sin(pi*y)"
    case = f"""
    tie = [{{ on = "right", to = "left" }}]
    fix = [{{ on = ["bottom", "top"], support = "simple" }}]
    load = [{{ pressure = "25*pi^4*{exact}" }}]
    material = [{{ E = "12*0.91", nu = 0.3, thickness = 1 }}]
    output = [{{ name = "e", max = "abs(w - {exact})" }}]
    model = {{ physics = "plate" }}
    """
    assert solve(case + SQUARE, mesh__subdivide=2).outputs["e"] < 2e-5


@pytest.mark.parametrize("element", ["argyris", "bell", "morley"])
@pytest.mark.parametrize("left", [3, 7])
def test_a_uniform_moment_passes_exactly_through_a_tie(element, left, solve):
    case = """
    tie = [{ on = "right", to = "left" }]
    fix = [{ on = "bottom", support = "clamped" }]
    load = [{ on = "top", moment = 2 }]
    material = [{ E = "12*0.91", nu = 0.3, thickness = 1 }]
    output = [{ name = "e", max = "abs(w - y^2)" }]
    model = { physics = "plate" }
    """
    assert solve(case + unmatched(left, 5), model__element=element).outputs["e"] < 1e-8


def test_a_tie_without_to_gives_one_value_and_takes_no_net_flux(solve):
    case = (
        'tie = [{ on = "top" }]\nfix = [{ on = "bottom", T = 0 }]\n'
        'load = [{ on = "top", flux = "6*x" }]\n'
    )
    assert solve(case + SQUARE + HEAT).evaluate("T", [[0, 1], [0.77, 1]]) == pytest.approx(3)


def test_a_roller_on_an_arc_lets_a_ring_turn(solve):
    case = """
    mesh = { size = 0.25 }
    curve = [{ name = "bore", circle = { center = [0, 0], radius = 1 } },
             { name = "skin", circle = { center = [0, 0], radius = 2 } }]
    model = { physics = "plane-stress", element = "P1" }
    material = [{ E = 1, nu = 0.3 }]
    fix = [{ on = "skin", support = "roller" }, { on = "bore", ux = "-y", uy = "x" }]
    output = [{ name = "stress", max = "mises" }]
    """
    assert solve(case).outputs["stress"] < 1e-9


def test_rounding_in_a_slanted_edge_does_not_lock_its_roller(solve):
    vertices = [[round(t / 7, 6), round(t / 21 + up, 6)] for up in (0, 1) for t in range(8)]
    case = f"""
    mesh = {{ vertices = {vertices}, cells = {[[i, i + 1, i + 9, i + 8] for i in range(7)]} }}
    model = {{ physics = "plane-stress" }}
    material = [{{ E = 1, nu = 0.3 }}]
    fix = [{{ on = "boundary", where = "y < x/3 + 1e-6", support = "roller" }},
           {{ at = [0, 1], ux = 3 }}, {{ at = [0, 0], ux = 3 }}]
    """
    assert solve(case).evaluate("uy", [1, 1]) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("element", ["P2", "hermite", "argyris"])
def test_a_fix_in_cells_holds_all_through_them(element, solve):
    case = 'fix = [{ where = "x < 0.5", T = "1 + y^2" }]\n' + SQUARE + HEAT
    result = solve(case, model__element=element)
    assert result.evaluate("T", [[0.13, 0.3], [0.49, 0.9]]) == pytest.approx([1.09, 1.81])


def test_the_later_fix_holds_where_two_edges_meet(solve):
    for first, second in ("left", "top"), ("top", "left"):
        case = f'fix = [{{ on = "{first}", T = 1 }}, {{ on = "{second}", T = 2 }}]\n'
        assert solve(case + SQUARE + HEAT).evaluate("T", [0, 1]) == pytest.approx(2)


@pytest.mark.parametrize(
    "tables, says",
    [
        ('fix = [{ on = "boundary", T = 0 }, { on = "top", T = 1e-20 }]', "conflict"),
        (
            'fix = [{ on = "top", T = 0 }, { on = "top", where = "x > 0.4 and x < 0.8", T = 1 }]',
            "conflict",
        ),
        ("fix = [{ at = [0, 0], T = 0 }, { at = [0, 0], T = 1 }]", "conflict"),
        ('fix = [{ T = 0 }, { on = "top", T = 1 }]', "conflict"),
        (
            'fix = [{ on = "top", T = 0 }]\n'
            'tie = [{ on = "right", to = "left", jump = { T = 1 } }]',
            "conflict",
        ),
        ('fix = [{ on = "top", "dn(T)" = 1 }]', "Give the flux"),
        ('fix = [{ on = "top", "T - 1" = 0 }]', "linear"),
        ("fix = [{ at = [2, 0], T = 0 }]", "outside the domain"),
        ('tie = [{ on = "right", to = "top" }]', "not translates"),
        ('tie = [{ on = "right", to = "right" }]', "same edge"),
        (
            'relation = [{ terms = [{ integral = "T" }] }, '
            '{ terms = [{ integral = "2*T" }], equals = 1 }]',
            "conflict",
        ),
    ],
)
@pytest.mark.parametrize("element", ["P1", "P2"])
def test_conditions_that_cannot_hold_are_refused(tables, says, element, solve):
    with pytest.raises(BadInput, match=says):
        solve(f"{tables}\n{SQUARE}{HEAT}", model__element=element)


def test_an_inner_edge_needs_a_side_only_if_the_normal_matters(solve):
    case = """
    curve = [{ name = "middle", line = [[0.5, 0], [0.5, 1]] }]
    model = { physics = "plane-stress" }
    material = [{ E = 1, nu = 0 }]
    fix = [{ on = "bottom", uy = 0 }, { on = "middle", %s }]
    """
    assert solve(case % 'support = "roller"' + SQUARE).evaluate("ux", [1, 1]) == pytest.approx(0)
    for key in '"ux*nx" = 1', '"ux*nx + uy" = 0', 'ux = "nx"':
        with pytest.raises(BadInput, match="two normals"):
            solve(case % key + SQUARE)
