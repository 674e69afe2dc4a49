import math

import numpy as np
import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.modules.analysis.discrete_model import DiscreteModel

MASS = '[[term]]\nmass = "2*u*test(u)"\n'
DAMPING = '[[term]]\ndamping = "4*u*test(u)"\n'
LOAD = '[[term]]\nload = "10*test(u)"\n'
TRANSIENT = '[analysis]\ntype = "transient"\nend = 1\nsteps = 40\n'
HEAT = {"model__physics": "heat", "material": [{"k": 1, "capacity": 1}]}
ROOT = math.sqrt(24)
DAMPED = 0.2 + 0.8 * math.exp(-1) * (math.cos(ROOT) + math.sin(ROOT) / ROOT)


def output(name, kind, text, more=""):
    return f'[[output]]\nname = "{name}"\n{kind} = "{text}"\n{more}\n'


def column(result, name):
    return np.array(list(result.outputs[name].values()))


def rate(error, steps=40):
    return math.log2(abs(error(steps) / error(2 * steps)))


@pytest.mark.parametrize("modes", [{}, {"analysis__modes": 1}], ids=["whole", "modal"])
@pytest.mark.parametrize(
    "terms, settings, exact",
    [
        (MASS + LOAD, {}, 0.2 + 0.8 * math.cos(5)),
        (MASS + DAMPING + LOAD, {}, DAMPED),
        (MASS + LOAD, {"analysis__rayleigh": [1, 0.04]}, DAMPED),
        (DAMPING.replace("4", "40") + LOAD, {}, 0.2 + 0.8 * math.exp(-1.25)),
        (MASS + LOAD.replace("10", "32*cos(3*time)"), {}, math.cos(3)),
        (DAMPING + LOAD.replace("10", "54*exp(time)"), {}, math.e),
    ],
    ids=["undamped", "damped", "rayleigh", "creeping", "forced", "forced-creeping"],
)
def test_one_oscillator_is_of_the_second_order(terms, settings, exact, modes, uniform, solve):
    def error(steps):
        given = settings | modes | {"analysis__steps": steps, "analysis__initial": {"u": 1}}
        return solve(uniform + terms + TRANSIENT, **given).outputs["u"] - exact

    assert rate(error, 60) == approx(2, abs=0.15)


def test_the_damping_ratio_is_the_fraction_of_critical(uniform, solve):
    settings = {"modes": 1, "damping_ratio": 0.2, "steps": 400, "initial": {"u": 1}}
    result = solve(uniform + MASS + LOAD, analysis={"type": "transient", "end": 1} | settings)
    assert result.outputs["u"] == approx(DAMPED, abs=2e-5)


def test_a_fix_and_a_film_that_vary_are_of_the_second_order(bar, route, solve):
    """T = exp(x + t)."""
    text = bar + TRANSIENT + '[[fix]]\non = "left"\nT = "exp(time)"\n'
    text += '[[load]]\non = "right"\nh = 1\nambient = "2*exp(1 + time)"\n'
    text += output("middle", "value", "T", "at = [0.5, 0]")
    text += output("left", "reaction", "T", 'on = "left"')
    text += output("right", "reaction", "T", 'on = "right"')
    exact = {"middle": math.exp(1.5), "left": -0.1 * math.e, "right": 0.1 * math.exp(2)}
    coarse, fine = (
        solve(text, analysis__initial={"T": "exp(x)"}, analysis__steps=n, **HEAT, **route).outputs
        for n in (10, 20)
    )
    for name, value in exact.items():
        assert fine[name] == approx(value, rel=3e-4)
        assert math.log2((coarse[name] - value) / (fine[name] - value)) == approx(2, abs=0.25)


def test_a_support_that_moves_sends_a_wave(bar, route, solve):
    """w = (t - x)⁴ behind the front, and the support pulls with the slope."""
    text = bar + TRANSIENT + '[[fix]]\non = "left"\nw = "time^4"\n' + output("r", "reaction", "w")
    result = solve(text, analysis__end=0.8, analysis__steps=80, **route)
    assert result.evaluate("w", [[0.2, 0], [0.95, 0]]) == approx([0.6**4, 0], abs=1e-4)
    assert result.outputs["r"] == approx(0.4 * 0.8**3, rel=1e-3)


def test_a_stiff_body_that_is_shaken_pulls_with_its_inertia(bar, solve):
    text = bar + TRANSIENT + '[[fix]]\non = "left"\nw = "1 - cos(2*time)"\n'
    text += output("r", "reaction", "w")

    def error(steps):
        result = solve(text, material__tension=1e9, analysis__steps=steps)
        return result.outputs["r"] - 0.4 * math.cos(2)

    assert rate(error, 20) == approx(
        1, abs=0.2
    )  # the acceleration of a given motion loses an order
    assert abs(error(200)) < 2e-3


def test_a_load_may_travel(bar, solve):
    """T = cos(x - t), whose source is no product of a function of x and one of t."""
    text = bar + TRANSIENT + '[[fix]]\non = ["left", "right"]\nT = "cos(x - time)"\n'
    text += '[[load]]\nsource = "sin(x - time) + cos(x - time)"\n'
    result = solve(text, analysis__initial={"T": "cos(x)"}, analysis__steps=20, **HEAT)
    assert result.evaluate("T", [0.4, 0]) == approx(math.cos(0.6), rel=1e-5)


@pytest.mark.parametrize("steps", [1, 4, 16])
def test_a_thermal_shock_does_not_ring(steps, bar, solve):
    text = bar + TRANSIENT + '[[fix]]\non = "left"\nT = 1\n'
    text += output("skin", "value", "T", 'at = [0.01, 0]\ntime = "all"')
    text += output("top", "max", "T", 'time = "all"')
    settings = {"mesh__divisions": [50, 1], "analysis__end": 0.05, "analysis__steps": steps}
    result = solve(text, **settings, **HEAT)
    assert (np.diff(column(result, "skin")[1:]) > 0).all()
    assert column(result, "top")[1:].max() < 1 + 1e-9
    assert column(result, "skin")[-1] == approx(math.erfc(0.005 / 0.05**0.5), rel=5e-3)


def test_a_history_takes_one_factorisation(bar, solve, monkeypatch):
    calls, factorised = [], DiscreteModel.build_solver
    monkeypatch.setattr(DiscreteModel, "build_solver", lambda *a: calls.append(a) or factorised(*a))
    solve(bar + TRANSIENT + '[[fix]]\non = "left"\nw = "time"\n')
    assert len(calls) == 1


@pytest.mark.parametrize("modes", [{}, {"analysis__modes": 2}], ids=["whole", "modal"])
def test_a_free_body_falls(modes, bar, solve):
    text = bar + TRANSIENT + '[[load]]\npressure = "-10*rho"\n'
    text += output("w", "value", "w", 'at = [1, 0]\ntime = "all"')
    result = solve(text, analysis__steps=4, **modes)
    assert result.outputs["w"] == approx({f"{t:g}": -5 * t * t for t in np.arange(5) / 4}, abs=1e-9)


def test_a_basis_of_all_the_modes_changes_nothing(bar, route, solve):
    text = bar + TRANSIENT + '[[fix]]\non = "left"\nw = "sin(3*time)"\n[[load]]\npressure = "x"\n'
    text += output("tip", "value", "w", 'at = [1, 0]\ntime = "all"')
    text += output("held", "reaction", "w", 'time = "all"')
    settings = {
        "model__element": "Q1",
        "analysis__rayleigh": [0.1, 0.01],
        "analysis__initial": {"w": "x^2"},
        "analysis__steps": 10,
    }
    whole, modal = solve(text, **settings), solve(text, analysis__modes=16, **settings, **route)
    for name in ("tip", "held"):
        assert column(modal, name) == approx(column(whole, name), abs=2e-6)


def test_a_plate_swings_from_its_initial_shape(solve):
    text = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
    model = { physics = "plate" }
    material = [{ E = 12, nu = 0, thickness = 1, rho = 1 }]
    fix = [{ on = "boundary", support = "simple" }]
    analysis = { type = "transient", end = 0.1, steps = 80, initial.w = "sin(pi*x)*sin(pi*y)" }
    """
    result = solve(text)
    assert result.evaluate("w", [0.5, 0.5], time=0) == approx(1, abs=1e-3)
    assert result.evaluate("w", [0.5, 0.5]) == approx(math.cos(0.2 * math.pi**2), abs=5e-4)


def test_a_pressure_with_no_mass_follows_a_flow_that_starts(route, solve):
    """u = (sin t, 0) everywhere, which takes p = (1/2 - x) cos t."""
    text = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
    model = { physics = "stokes" }
    material = [{ viscosity = 1 }]
    term = [{ damping = "ux*test(ux) + uy*test(uy)" }]
    fix = [{ on = "boundary", ux = "sin(time)", uy = 0 }]
    """
    result = solve(text + TRANSIENT, **route)
    assert result.evaluate("ux", [0.4, 0.6]) == approx(math.sin(1), rel=1e-5)
    assert result.evaluate("p", [0, 0.3]) == approx(math.cos(1) / 2, rel=1e-4)


def test_times_choose_among_the_steps(uniform, solve):
    """u = time."""
    text = uniform + DAMPING + LOAD.replace("10", "(4 + 50*time)") + TRANSIENT
    text += output("early", "value", "u", "at = [0, 0]\ntime = 0.33")
    text += output("all", "integral", "u*time", 'time = "all"')
    text += output("ratio", "formula", "all/early")
    text += output("then", "formula", "2*u", "time = 0.5")
    outputs = solve(text, analysis__steps=2).outputs
    assert (outputs["u"], outputs["early"], outputs["then"]) == approx((1, 0.33, 1))
    assert outputs["ratio"] == approx({"0": 0, "0.5": 0.25 / 0.33, "1": 1 / 0.33})


def test_only_the_steps_that_are_kept_can_be_asked_for(uniform, solve):
    text = uniform + MASS + LOAD + TRANSIENT + output("all", "max", "u", 'time = "all"')
    whole, some = solve(text), solve(text, analysis__every=16)
    assert some.outputs["all"] == {t: whole.outputs["all"][t] for t in ("0", "0.4", "0.8", "1")}
    with pytest.raises(BadInput, match=r"analysis\.every"):
        solve(text, analysis__every=16, output__u__time=0.5)
    with pytest.raises(BadInput, match=r"analysis\.every"):
        some.evaluate("u", [0, 0], time=0.5)


@pytest.mark.parametrize("method", ["pcg", "relaxation"])
def test_iterative_methods_step_too(method, uniform, solve):
    text = uniform + MASS + DAMPING + LOAD + TRANSIENT
    assert solve(text, solver__method=method).outputs == approx(solve(text).outputs, rel=1e-6)


@pytest.mark.parametrize("method", ["pcg", "relaxation", "feti"])
def test_the_errors_of_a_loose_iteration_do_not_pile_up_over_short_steps(method, bar, solve):
    case = {
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [4, 4]},
        "model": {"physics": "membrane"},
        "fix": [{"on": "boundary", "support": "clamped"}],
        "load": [{"pressure": 1}],
        "analysis": {"type": "transient", "end": 1, "steps": 300, "every": 300},
        "output": [{"name": "w", "value": "w", "at": [0.5, 0.5], "time": 1}],
    }
    loose = solve(bar, **case, solver__method=method, solver__tolerance=1e-3)
    assert loose.outputs == approx(solve(bar, **case).outputs, rel=1e-3)


def test_a_free_body_with_no_mass_is_refused(bar, solve):
    with pytest.raises(NoSolution, match="free to move"):
        solve(bar + TRANSIENT + "[[load]]\npressure = 1\n", material__rho=0)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"material__tension": "1 + time"}, "cannot depend on time"),
        ({"material": [{"tension": 1}]}, "rho"),
        ({"load": [{"pressure": "1/(time - 0.5)"}]}, "not finite at time = 0.5"),
        ({"analysis__initial": {"T": 1}}, "analysis.initial"),
        ({"analysis__steps": 0}, "analysis.steps"),
        ({"analysis__end": -1}, "analysis.end"),
        ({"analysis": {"end": 1}}, "needs analysis.type"),
        ({"analysis": {"type": "transient", "end": 1}}, "needs steps"),
        ({"output": [{"name": "a", "max": "w", "time": 1.5}]}, "analysis.end is 1"),
        ({"output": [{"name": "a", "frequency": 1}]}, 'needs analysis.type = "modes"'),
    ],
)
def test_bad_input_is_refused(settings, words, bar, solve):
    with pytest.raises(BadInput, match=words):
        solve(bar + TRANSIENT, **settings)
