import numpy as np
import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput, NoSolution

ENDS = """
[analysis]
type = "harmonic"
hertz = [0.1, 0.3, 0.6]
[[output]]
name = "tip"
value = "w"
at = [1, 0]
[[output]]
name = "held"
reaction = "w"
[[output]]
name = "moved"
integral = "rho*w"
"""
SHAKEN = '[[fix]]\non = "left"\nw = 1\n' + ENDS
PRESSED = '[[fix]]\non = "left"\nw = 0\n[[load]]\npressure = 1\n' + ENDS
OMEGA = 2 * np.pi * np.array([0.1, 0.3, 0.6])


def column(result, name):
    return np.array(list(result.outputs[name].values()))


def test_a_shaken_damped_string(bar, route, solve):
    result = solve(bar + SHAKEN, analysis__rayleigh=[0.3, 0.02], **route)
    tension = 1 + 0.02j * OMEGA
    k = np.sqrt((OMEGA**2 - 0.3j * OMEGA) / tension)
    assert list(result.outputs["tip"]) == ["0.1", "0.3", "0.6"]
    assert column(result, "tip") == approx(1 / np.cos(k), rel=2e-6)
    assert column(result, "held") == approx(-0.1 * tension * k * np.tan(k), rel=2e-6)


def test_a_dashpot_lets_a_wave_leave_with_no_echo(bar, route, solve):
    dashpot = '[[term]]\non = "right"\ndamping = "w*test(w)"\n'
    result = solve(bar + dashpot + SHAKEN, **route)
    assert column(result, "tip") == approx(np.exp(-1j * OMEGA), rel=1e-6)
    assert column(result, "held") == approx(0.1j * OMEGA, rel=1e-6)


@pytest.mark.parametrize(
    "term", ['stiffness = "1j*omega*w*test(w)"', 'mass = "-1j*w*test(w)/omega"']
)
def test_a_term_may_depend_on_omega(term, bar, solve):
    result = solve(bar + f'[[term]]\non = "right"\n{term}\n' + SHAKEN)
    assert column(result, "tip") == approx(np.exp(-1j * OMEGA), rel=1e-6)


def test_materials_loads_and_fixes_may_depend_on_omega(bar, solve):
    """They are chosen so that w = omega cos(omega x)."""
    text = bar + '[[load]]\npressure = "omega^3*(tension - 1)*cos(omega*x)"\n' + SHAKEN
    text += '[[load]]\non = "right"\nforce = "-tension*omega^2*sin(omega)"\n'
    result = solve(text, material__tension="2 + omega", fix__w="omega")
    assert column(result, "tip") == approx(OMEGA * np.cos(OMEGA), rel=1e-5)


def test_a_wave_of_heat_dies_away_into_a_wall(bar, solve):
    text = bar + '[[fix]]\non = "left"\nT = 1\n[analysis]\ntype = "harmonic"\nhertz = 1\n'
    result = solve(text, model__physics="heat", material=[{"k": 2, "capacity": 3}])
    k = np.sqrt(2j * np.pi * 3 / 2)
    assert result.evaluate("T", [0.5, 0]) == approx(np.cosh(k / 2) / np.cosh(k), rel=1e-6)


@pytest.mark.parametrize("text", [SHAKEN, PRESSED], ids=["shaken", "pressed"])
def test_a_basis_of_all_the_modes_changes_nothing(text, bar, route, solve):
    text = bar + text + '[[term]]\nwhere = "x > 0.5"\ndamping = "(w + 0.1*dx(w))*test(w)"\n'
    settings = {"model__element": "Q1", "analysis__rayleigh": [0.1, 0.01]}
    whole, modal = solve(text, **settings), solve(text, analysis__modes=16, **settings, **route)
    for name in ("tip", "held"):
        assert column(modal, name) == approx(column(whole, name), rel=2e-6)


def test_each_mode_takes_the_damping_ratio(bar, solve):
    result = solve(bar + PRESSED, analysis__modes=6, analysis__damping_ratio=0.05)
    own = np.pi * np.arange(0.5, 1000)[:, None]
    parts = 2 * np.sin(own) / own / (own**2 - OMEGA**2 + 0.1j * own * OMEGA)
    assert column(result, "tip") == approx(parts.sum(axis=0), rel=2e-5)


@pytest.mark.parametrize("modes", [{}, {"analysis__modes": 2}], ids=["whole", "modal"])
@pytest.mark.parametrize("text, load", [(SHAKEN, 0), (PRESSED, 0.1)], ids=["shaken", "pressed"])
def test_reactions_balance_load_inertia_and_damping(text, load, modes, bar, solve):
    result = solve(bar + text, analysis__rayleigh=[0.3, 0.02], **modes)
    inertia = (0.3j * OMEGA - OMEGA**2) * column(result, "moved")
    assert column(result, "held") + load == approx(inertia, rel=1e-8)


@pytest.mark.parametrize("modes", [{}, {"analysis__modes": 4}], ids=["whole", "modal"])
def test_a_free_body_follows_newtons_law(modes, bar, solve):
    text = bar + "[[load]]\npressure = 1\n" + ENDS
    assert column(solve(text, **modes), "tip") == approx(-1 / OMEGA**2)
    with pytest.raises(NoSolution, match=r"at 0 hertz.*no bound"):
        solve(text, analysis__hertz=0, **modes)


@pytest.mark.parametrize("modes", [{}, {"analysis__modes": 2}], ids=["whole", "modal"])
def test_resonance_with_no_damping_is_refused(modes, uniform, solve):
    text = uniform + '[[term]]\nmass = "2*u*test(u)"\n[[term]]\nload = "test(u)"\n'
    with pytest.raises(NoSolution, match="natural frequency"):
        solve(text, analysis={"type": "harmonic", "hertz": "5/(2*pi)"}, **modes)


def test_a_frequency_beyond_the_first_mode_left_out_is_refused(bar, solve):
    """The bar's frequencies are 0.25 and 0.75."""
    assert not solve(bar + PRESSED, analysis__modes=1, analysis__hertz=0.7).warnings
    with pytest.raises(BadInput, match=r"2 modes below it, and analysis\.modes is 1"):
        solve(bar + PRESSED, analysis__modes=1, analysis__hertz=0.8)


def test_a_range_of_frequencies_gives_tables_by_case_and_formulas_follow(bar, solve):
    text = bar + PRESSED
    text += """
    [[load]]
    case = "a"
    pressure = 1
    [[load]]
    case = "b"
    pressure = -1
    [[output]]
    name = "speed"
    formula = "omega*abs(tip)"
    case = "a"
    [[output]]
    name = "one"
    formula = "tip"
    hertz = 0.2
    """
    outputs = solve(text, analysis__hertz={"from": 0.1, "to": 0.4, "count": 4}).outputs
    omega = 2 * np.pi * np.array([0.1, 0.2, 0.3, 0.4])
    tip = 2 * (1 / np.cos(omega) - 1) / omega**2
    assert list(outputs["tip"]["b"]) == ["0.1", "0.2", "0.3", "0.4"]
    assert list(outputs["speed"].values()) == approx(omega * abs(tip), rel=1e-6)
    assert outputs["one"] == approx({"a": tip[1], "b": 0}, rel=1e-6)


def test_a_mass_determines_the_level_of_a_pressure(solve):
    """A closed vessel of a compressible fluid: what a piston sweeps in is stored."""
    text = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [3, 3] }
    model = { physics = "stokes" }
    material = [{ viscosity = 1 }]
    term = [{ damping = "-1e-9*p*test(p)" }]
    fix = [{ on = "boundary", ux = "1 - x", uy = 0 }]
    analysis = { type = "harmonic", hertz = "1e9/(2*pi)" }
    output = [{ name = "mean", integral = "p", hertz = "1e9/(2*pi)" }]
    """
    assert solve(text).outputs["mean"] == approx(-1j)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"output__tip__hertz": 0.2}, "0.2 hertz was not computed"),
        ({"analysis__hertz": []}, "hertz"),
        ({"analysis__hertz": {"from": 1, "to": 2}}, "count"),
        ({"analysis__damping_ratio": 0.02}, "needs analysis.modes"),
        ({"analysis__modes": 999}, "analysis.modes is 999"),
        ({"analysis__modes": 2, "material__tension": "1 + omega"}, "depend on omega"),
        ({"load__pressure": "time"}, "time"),
        ({"term": [{"damping": "dxx(w)*dxx(test(w))"}]}, "Q3"),
    ],
)
def test_bad_input_is_refused(settings, words, bar, solve):
    with pytest.raises(BadInput, match=words):
        solve(bar + PRESSED, **settings)
