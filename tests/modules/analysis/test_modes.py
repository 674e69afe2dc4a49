import weakref

import numpy as np
import pytest
from pytest import approx

from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.modules.solvers.direct import multifrontal

N = 6
GRID = f"""
[mesh]
rectangle = [0, 0, 1, 1]
divisions = [{N}, {N}]
cell = "quad"
[model]
physics = "membrane"
element = "Q1"
[[material]]
tension = 1
rho = 1
"""
HELD = '[[fix]]\non = "boundary"\nw = 0\n'
PERIODIC = '[[tie]]\non = "right"\nto = "left"\n[[tie]]\non = "top"\nto = "bottom"\n'
WAVES = {"": np.arange(N + 1), HELD: np.arange(1, N), PERIODIC: 2 * np.arange(N)}


def spectrum(conditions):
    """Every eigenvalue of the grid: a sum of two of those of linear elements on a line."""
    cosines = np.cos(np.pi * WAVES[conditions] / N)
    line = 6 * N**2 * (1 - cosines) / (2 + cosines)
    return np.sort(np.add.outer(line, line).ravel())


def asking(count):
    outputs = (f'[[output]]\nname = "{k}"\neigenvalue = {k}\n' for k in range(1, count + 1))
    return f'[analysis]\ntype = "modes"\ncount = {count}\n' + "".join(outputs)


def eigenvalues(result):
    return np.array([value for name, value in result.outputs.items() if name.isdigit()])


@pytest.mark.parametrize("conditions", WAVES, ids=["free", "held", "periodic"])
def test_no_copy_of_a_repeated_eigenvalue_is_missed(conditions, route, solve):
    found = eigenvalues(solve(GRID + conditions + asking(22), **route))
    assert found == approx(spectrum(conditions)[:22], rel=2e-6, abs=1e-6)


@pytest.mark.parametrize("conditions", WAVES, ids=["free", "held", "periodic"])
@pytest.mark.parametrize("constraints", ["eliminate", "penalty", "lagrange"])
def test_every_mode_can_be_had_and_no_more(conditions, constraints, solve):
    exact = spectrum(conditions)
    result = solve(GRID + conditions + asking(len(exact)), solver__constraints=constraints)
    assert eigenvalues(result) == approx(exact, rel=2e-6, abs=1e-6)
    with pytest.raises(BadInput, match=f"no more than {len(exact)} modes"):
        solve(GRID + conditions + asking(len(exact) + 1), solver__constraints=constraints)


@pytest.mark.parametrize("omega", [0, 0.5, 9.0, spectrum(HELD)[7] ** 0.5, 21.0, 100.0])
@pytest.mark.parametrize("constraints", ["eliminate", "penalty", "lagrange"])
def test_modes_near_a_frequency_are_the_nearest_and_rise(omega, constraints, solve):
    exact = spectrum(HELD)
    nearest = np.sort(exact[np.argsort(abs(exact**0.5 - omega))[:5]])
    settings = {"analysis__near": omega / (2 * np.pi), "solver__constraints": constraints}
    assert eigenvalues(solve(GRID + HELD + asking(5), **settings)) == approx(nearest, rel=2e-6)


def test_equal_bodies_that_do_not_touch_each_give_their_modes(solve):
    vertices = [[2 * k + x, y] for k in range(7) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    mesh = {"vertices": vertices, "cells": np.arange(28).reshape(7, 4), "subdivide": N}
    found = eigenvalues(solve(GRID + asking(23), mesh=mesh))
    assert found == approx(np.repeat(spectrum(""), 7)[:23], abs=1e-8)


@pytest.mark.parametrize("element, rate", [("P1", 2), ("P2", 4), ("P3", 6)])
def test_an_eigenvalue_falls_at_twice_the_elements_degree(element, rate, solve):
    coarse, fine = (
        solve(
            GRID + HELD + asking(1),
            mesh__cell="triangle",
            mesh__divisions=[n, n],
            model__element=element,
        ).outputs["1"]
        - 2 * np.pi**2
        for n in (6, 12)
    )
    assert fine > 0 and np.log2(coarse / fine) == approx(rate, abs=0.15)


@pytest.mark.parametrize("side", [1e-6, 1, 1e4])
def test_a_free_plate_has_three_rigid_modes_in_any_units(side, solve):
    """The fourth has ω a² √(ρ t/D) = 13.4682 for ν = 0.3."""
    material = {"E": 2e11, "nu": 0.3, "rho": 8000, "thickness": side / 100}
    found = eigenvalues(
        solve(
            asking(4),
            mesh={"rectangle": [0, 0, side, side], "divisions": [4, 4]},
            model={"physics": "plate"},
            material=[material],
        )
    )
    found *= side**4 * 8000 * 12 * 0.91 / (2e11 * (side / 100) ** 2)
    assert found == approx([0, 0, 0, 13.4682**2], rel=1e-5, abs=1e-7)


def test_modes_are_orthonormal_and_their_reactions_balance_their_inertia(route, solve):
    text = GRID + '[[fix]]\non = "left"\nw = 3\n[[load]]\npressure = 5\n' + asking(4)
    text += """
    [[output]]
    name = "mass"
    integral = "rho*w^2"
    [[output]]
    name = "moved"
    integral = "rho*w"
    [[output]]
    name = "held"
    reaction = "w"
    """
    result = solve(text, material__rho="2 + x", model__quadrature=5, **route)
    mass, moved, held = (
        np.array(list(result.outputs[name].values())) for name in ("mass", "moved", "held")
    )
    assert mass == approx(np.ones(4))
    assert held == approx(-eigenvalues(result) * moved, abs=1e-6) and abs(held[0]) > 1


def test_masses_on_a_weightless_string(bar, route, solve):
    """Two masses m at the thirds of a string of tension T have ω² = 3 T/m and 9 T/m."""
    beads = "".join(
        f'[[term]]\nat = ["{k}/3", {y}]\nmass = "w*test(w)"\n' for k in (1, 2) for y in (0, 0.1)
    )
    text = bar + beads + '[[fix]]\non = ["left", "right"]\nw = 0\n'
    settings = {"mesh__divisions": [9, 1], "model__element": "Q1", "material__rho": 0} | route
    result = solve(text + asking(2), **settings)
    assert eigenvalues(result) == approx([0.15, 0.45], rel=1e-6)
    halfway, bead = result.evaluate("w", [[1 / 6, 0], [1 / 3, 0]], mode=1)
    assert (halfway, bead) == approx((0.25, 0.5), rel=1e-6)
    with pytest.raises(BadInput, match="no more than 4 modes"):
        solve(text + asking(5), **settings)


def test_a_mass_between_nodes_has_one_mode(bar, solve):
    text = bar + '[[term]]\nat = [0.51, 0.03]\nmass = "w*test(w)"\n[[fix]]\non = "left"\nw = 0\n'
    result = solve(text + asking(1), material__rho=0)
    loaded = solve(text + "[[load]]\nat = [0.51, 0.03]\nforce = 1\n")
    assert result.outputs["1"] == approx(1 / loaded.evaluate("w", [0.51, 0.03]), rel=1e-9)
    with pytest.raises(BadInput, match=r"has fewer modes|Ask for fewer"):
        solve(text + asking(2), material__rho=0)


def test_a_pressure_needs_no_mass(route, solve):
    """The first eigenvalue of Stokes' operator on the unit square is 52.344691."""
    text = """
    mesh = { rectangle = [0, 0, 1, 1], divisions = [8, 8], cell = "quad" }
    model = { physics = "stokes" }
    material = [{ viscosity = 1 }]
    term = [{ mass = "ux*test(ux) + uy*test(uy)" }]
    fix = [{ on = "boundary", support = "no-slip" }]
    """
    first, second, third = eigenvalues(solve(text + asking(3), **route))
    assert first == approx(52.344691, rel=2e-3) and second == approx(third, rel=1e-7)


def test_a_relation_over_the_whole_body_takes_away_its_rigid_mode(route, solve):
    relation = '[[relation]]\nterms = [{ integral = "w" }]\nequals = 0\n'
    found = eigenvalues(solve(GRID + relation + asking(6), **route))
    assert found == approx(spectrum("")[1:7], rel=1e-6)


def test_an_unstable_mode_has_an_eigenvalue_and_no_frequency(solve):
    text = GRID + HELD + '[[term]]\nstiffness = "-60*w*test(w)"\n' + asking(4)
    assert eigenvalues(solve(text)) == approx(spectrum(HELD)[:4] - 60)
    with pytest.raises(BadInput, match="mode 1 is unstable"):
        solve(text + '[[output]]\nname = "f"\nfrequency = 1\n')


def test_a_part_with_neither_mass_nor_support_is_refused(solve):
    vertices = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [3, 0], [3, 1], [2, 1]]
    mesh = {"vertices": vertices, "cells": [[0, 1, 2, 3], [4, 5, 6, 7]], "subdivide": 3}
    with pytest.raises(NoSolution, match="neither stiffness nor mass"):
        solve(GRID + asking(2), mesh=mesh, material__rho="where(x < 1.5, 1, 0)")


@pytest.mark.parametrize(
    "more, settings, words",
    [
        ('[[term]]\nstiffness = "dx(w)*test(w)"\n', {}, "unsymmetric"),
        ('[[term]]\nmass = "dx(w)*test(w)"\n', {}, "unsymmetric"),
        ('[[term]]\nmass = "-3*w*test(w)"\n', {}, "mass is negative"),
        ('[[term]]\nmass = "-3*w*test(w)"\nwhere = "x < 0.3"\n', {}, "mass is negative"),
        ('[[term]]\nstiffness = "1j*w*test(w)"\n', {}, "complex"),
        ("", {"material__rho": 0}, "zero everywhere"),
        ("", {"solver__method": "pcg"}, "cannot count pivots"),
        ("", {"analysis__count": 1}, "no mode 2"),
        ("", {"analysis__near": -1}, "cannot be negative"),
        ('[[output]]\nname = "a"\nmax = "w"\ntime = 1\n', {}, 'needs analysis.type = "transient"'),
    ],
)
def test_what_has_no_modes_is_refused(more, settings, words, solve):
    with pytest.raises(BadInput, match=words):
        solve(GRID + HELD + asking(2) + more, **settings)


def test_the_first_factor_is_given_back_before_pivots_are_counted(monkeypatch, solve):
    made, factorise = [], multifrontal.factorise

    def alone(*arguments):
        assert all(each() is None for each in made)
        made.append(weakref.ref((factor := factorise(*arguments)).arrays["lower"]))
        return factor

    monkeypatch.setattr(multifrontal, "factorise", alone)
    solve(GRID, fix=[{"on": "boundary", "w": 0}], analysis={"type": "modes", "count": 3})
    assert len(made) == 2


def test_a_wall_that_damps_is_refused(bar, solve):
    tables = {"material": [{"rho": 1, "c": 1}], "load": [{"on": "right", "impedance": 0.01}]}
    with pytest.raises(BadInput, match="impedance: this is a damping"):
        solve(bar, model__physics="acoustic", **tables, analysis={"type": "modes", "count": 1})


@pytest.mark.parametrize("length", [300, 1000, 3000, 10_000, 100_000])
def test_a_slender_strip_has_its_frequency_or_is_refused(length, solve):
    tables = {
        "mesh": {"rectangle": [0, 0, length, 1], "divisions": [100, 1], "cell": "quad"},
        "model": {"physics": "plane-stress"},
        "material": [{"E": 1, "nu": 0, "rho": 1}],
        "fix": [{"on": "left", "support": "clamped"}],
        "analysis": {"type": "modes", "count": 1},
        "output": [{"name": "f", "frequency": 1}],
    }
    try:
        assert solve("", **tables).outputs["f"] * length**2 == approx(0.16154, rel=1e-2)
    except NoSolution as fault:
        assert length > 1000 and "rounding" in str(fault)
