import numpy as np
import pytest

from mefisto.interfaces.errors import BadInput

SQUARE = """
[mesh]
rectangle = [0, 0, 1, 1]
divisions = [4, 4]
[model]
physics = "heat"
[[material]]
k = 2
"""


def outputs(**keys):
    return "output = [" + ", ".join(f'{{ name = "{k}", {v} }}' for k, v in keys.items()) + "]\n"


def test_each_kind_of_output(solve):
    case = 'fix = [{ on = "boundary", T = "x^2 - y^2" }]\n' + outputs(
        twice='formula = "2*point"',
        point='value = "T", at = [0.3, 0.1]',
        area='integral = "T^2"',
        edge='integral = "dn(T)", on = "right"',
        top='max = "T"',
        low='min = "T", on = "right"',
        wave='value = "exp(1j*pi*x)", at = [0.5, 0]',
    )
    result = solve(case + SQUARE)
    wanted = {
        "twice": 0.16,
        "point": 0.08,
        "area": 8 / 45,
        "edge": 2,
        "top": 1,
        "low": 0,
        "wave": 1j,
    }
    assert result.outputs == pytest.approx(wanted, abs=1e-12)
    assert list(result.outputs) == list(wanted)
    assert result.results["places"] == {"top": [1, 0], "low": [1, 1]}


def test_load_cases_give_tables_and_formulas_follow_them(solve):
    case = 'fix = [{ on = "left", T = 1 }]\n'
    case += (
        'load = [{ on = "right", flux = 2 }, '
        '{ on = "right", flux = 4, case = "a" }, { source = 0, case = "b" }]\n'
    )
    case += outputs(
        end='value = "T", at = [1, 0]',
        end_a='value = "T", at = [1, 0], case = "a"',
        share='formula = "end/end_a"',
        share_b='formula = "end/end_a", case = "b"',
    )
    found = solve(case + SQUARE).outputs
    assert found["end"] == pytest.approx({"a": 4, "b": 2})
    assert found["share"] == pytest.approx({"a": 1, "b": 0.5}) and found[
        "share_b"
    ] == pytest.approx(0.5)


def test_reactions_share_a_corner_equally_and_balance_the_load(solve):
    sides = {name: f'reaction = "T", on = "{name}"' for name in ("left", "right", "bottom", "top")}
    case = (
        'fix = [{ on = ["left", "top"], T = 0 }, '
        '{ on = "right", T = 0 }, { on = "bottom", T = 0 }]\n'
    )
    found = solve(
        case + "load = [{ source = 8 }]\n" + outputs(**sides) + SQUARE, mesh__cell="quad"
    ).outputs
    assert found == pytest.approx(dict.fromkeys(sides, -2))


def test_a_point_fix_on_a_fixed_edge_takes_nothing_of_an_exact_field(solve):
    case = (
        'fix = [{ on = "left", T = 0 }, { at = [0, 0.5], T = 0 }]\n'
        'load = [{ on = "right", flux = 12 }]\n'
    )
    case += outputs(
        pin='reaction = "T", at = [0, 0.5]',
        edge='reaction = "T", on = "left"',
        both='reaction = "T"',
    )
    found = solve(case + SQUARE, model__element="P1").outputs
    assert found == pytest.approx({"pin": 0, "edge": -12, "both": -12})


def test_a_reaction_where_nothing_holds_draws_a_warning(solve):
    result = solve(
        'fix = [{ on = "left", T = 1 }]\n' + outputs(none='reaction = "T", on = "right"') + SQUARE
    )
    assert result.outputs["none"] == 0 and "nothing holds T" in result.warnings[0]


def test_a_check_is_relative_unless_zero_is_expected(solve):
    case = 'fix = [{ on = "left", T = 100 }]\n' + outputs(
        near='max = "T", expect = 100.5, tolerance = 0.01',
        far='max = "T", expect = 100.001',
        zero='max = "T/1e5", expect = 0, tolerance = 0.01',
    )
    checks = solve(case + SQUARE).results["checks"]
    assert {name: check["passed"] for name, check in checks.items()} == {
        "near": True,
        "far": False,
        "zero": True,
    }


@pytest.mark.parametrize("element, cell", [("P1", "triangle"), ("P3", "triangle"), ("Q2", "quad")])
def test_every_point_of_a_graded_disc_is_found_and_none_beyond(element, cell, solve):
    case = """
    mesh = { size = "0.01 + 0.3*sqrt(x^2 + y^2)" }
    curve = [{ name = "rim", circle = { center = [0, 0], radius = 1 } }]
    model = { physics = "heat" }
    material = [{ k = 1 }]
    fix = [{ on = "rim", T = "x + 2*y" }]
    """
    result = solve(case, model__element=element, mesh__cell=cell)
    random = np.random.default_rng(0)
    radii = np.concatenate([random.uniform(size=400) ** 2, np.ones(100), np.full(100, 0.999)])
    z = radii * np.exp(2j * np.pi * random.uniform(size=600))
    assert result.evaluate("T", np.c_[z.real, z.imag]) == pytest.approx(
        z.real + 2 * z.imag, abs=1e-7
    )
    for angle in range(7):
        with pytest.raises(BadInput, match="outside"):
            result.evaluate("T", [1.001 * np.cos(angle), 1.001 * np.sin(angle)])


@pytest.mark.parametrize("element", ["P1", "mini"])
def test_a_derivative_that_the_element_lacks_is_refused(solve, element):
    case = 'fix = [{ on = "left", T = 0 }]\n' + outputs(bend='max = "dxx(T)"') + SQUARE
    with pytest.raises(BadInput, match="derivative of T of order 2"):
        solve(case, model__element=element)


def test_a_second_derivative_along_an_edge_follows_its_changing_curvature(solve):
    ellipse = """
    mesh = { size = 0.3 }
    curve = [{ name = "rim", parametric = { x = "2*cos(s)", y = "sin(s)", s = [0, "2*pi"] } }]
    model = { physics = "heat", element = "P5" }
    material = [{ k = 1 }]
    fix = [{ on = "rim", T = 0 }]
    output = [
      { name = "second", integral = "nx*ds(ds(nx))", on = "rim" },
      { name = "by_parts", integral = "-ds(nx)^2", on = "rim" },
    ]
    """
    values = solve(ellipse).outputs
    assert values["second"] == pytest.approx(values["by_parts"], rel=1e-3)
