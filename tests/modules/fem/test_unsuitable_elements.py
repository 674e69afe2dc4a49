"""Elements and data that give plausible wrong numbers are refused, or draw a warning."""

import pytest

from mefisto.interfaces.errors import BadInput

BLOCK = """
mesh = { rectangle = [0, 0, 4, 1], divisions = [8, 2] }
fix = [{ on = "left", ux = 0, uy = 0 }]
output = [{ name = "tip", value = "uy", at = [4, 0.5] }]
"""
SOLID = f"""{BLOCK}
model = {{ physics = "plane-strain" }}
material = [{{ E = 1, nu = 0.3 }}]
load = [{{ on = "right", fy = 1 }}]
"""
OWN = f"""{BLOCK}
model = {{ unknowns = {{ ux = "Q1", uy = "Q1" }} }}
[[term]]
stiffness = "dot(grad(ux), grad(test(ux))) + dot(grad(uy), grad(test(uy)))"
load = "test(uy)"
[[term]]
stiffness = "1e4*(dx(ux) + dy(uy))*test(dx(ux) + dy(uy))"
"""
FILM = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [2, 2] }
model = { physics = "heat" }
material = [{ k = 1 }]
fix = [{ on = "left", T = 0 }]
load = [{ on = "right", h = 1, ambient = 3 }]
output = [{ name = "face", value = "T", at = [1, 0.5] }]
"""


@pytest.mark.parametrize(
    "element, sound, locked", [("P1", 0.47, 0.48), ("P2", 0.49, 0.499), ("P3", 0.499, 0.4999)]
)
def test_locking_draws_a_warning(solve, element, sound, locked):
    assert solve(SOLID, model__element=element, material__nu=sound).warnings == []
    (warning,) = solve(SOLID, model__element=element, material__nu=locked).warnings
    assert f"{1 / (1 - 2 * locked):,.0f} times stiffer" in warning and f"{element} locks" in warning


@pytest.mark.parametrize("settings", [{"model__element": "P4"}, {"model__physics": "plane-stress"}])
def test_what_does_not_lock_draws_none(solve, settings):
    assert solve(SOLID, material__nu=0.49999, **settings).warnings == []


def test_the_warning_names_a_place_in_the_rubber(solve):
    rubber = "where(x > 3.5, 0.4999, 0.3)"
    (warning,) = solve(SOLID, model__element="P2", material__nu=rubber).warnings
    assert "at (3." in warning


def test_a_users_own_form_locks_unless_it_is_cured(solve):
    locked = solve(OWN)
    assert "locks" in locked.warnings[0]
    reduced = solve(OWN, mesh__cell="quad", term__2__quadrature=1)
    loose = solve(OWN, model__element="crouzeix-raviart")
    right = solve(OWN, model__element="P4").outputs["tip"]
    for cured in reduced, loose:
        assert cured.warnings == []
        assert cured.outputs["tip"] == pytest.approx(right, rel=0.1)


def test_cells_that_turn_against_one_another_are_refused(solve):
    with pytest.raises(BadInput, match="Korn"):
        solve(SOLID, model__element="crouzeix-raviart")
    flow = BLOCK + 'model = { physics = "stokes-stress" }\nmaterial = [{ viscosity = "1 + x" }]'
    pair = {"ux": "crouzeix-raviart", "uy": "crouzeix-raviart", "p": "P0"}
    with pytest.raises(BadInput, match="Korn"):
        solve(flow, model__element=pair)
    plain = solve(flow, model__element=pair, model__physics="stokes", material__viscosity=1)
    assert plain.outputs["tip"] == 0


def test_an_element_with_no_continuity_of_values_is_refused_for_first_derivatives(solve):
    with pytest.raises(BadInput, match=r"morley cannot serve.*mean along a side"):
        solve(FILM, model__element="morley")


@pytest.mark.parametrize("h", [-1, "y - 0.5", "-k"])
def test_a_negative_film_is_refused_with_its_place(solve, h):
    with pytest.raises(BadInput, match=r"\[\[load\]\] 1, h: h = -.* at \(1, .*requires h >= 0"):
        solve(FILM, load__h=h)
    assert solve(FILM).outputs["face"] == pytest.approx(1.5)
