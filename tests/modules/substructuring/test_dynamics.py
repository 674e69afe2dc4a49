"""Craig-Bampton: with more modes the answer falls to that of one mesh."""

import numpy as np
import pytest

from mefisto import MefistoError

POINTS = np.random.default_rng(3).uniform([0, 0], [4, 1], (8, 2))
EDGES = ["left", "right"]
FREQUENCIES = {
    "analysis": {"type": "modes", "count": 5},
    "output": [{"name": f"f{k}", "frequency": k} for k in range(1, 6)],
}


def clamp(edge):
    return [{"on": edge, "support": "clamped"}]


@pytest.mark.parametrize("links", ["eliminate", "lagrange"])
def test_frequencies_fall_to_those_of_one_mesh(write, solve, row, whole, links):
    true, above = np.array([*whole(2, fix=clamp("left"), **FREQUENCIES).outputs.values()]), np.inf
    for kept in 2, 9, 70:
        write("panel.toml", condense={"on": EDGES, "modes": kept})
        tables = {"fix": clamp("a.left"), "solver": {"constraints": links}, **FREQUENCIES}
        result = solve("", part=row("panel.toml", 2), **tables)
        excess = np.array([*result.outputs.values()]) / true - 1
        assert (excess > -1e-9).all() and (excess < above + 1e-9).all()
        above = excess
    assert above.max() < 1e-9 and not result.warnings


def test_nested_modes_give_the_same_shapes(write, solve, row, whole):
    write("panel.toml", condense={"on": EDGES, "modes": 70})
    write("pair.toml", "", part=row("panel.toml", 2), condense={"on": ["a.left"], "modes": 160})
    result = solve(
        "", part=[{"name": "p", "case": "pair.toml"}], fix=clamp("p.a.left"), **FREQUENCIES
    )
    true = whole(2, fix=clamp("left"), **FREQUENCIES).evaluate("abs(sxx)", POINTS, mode=3)
    assert result.evaluate("abs(sxx)", POINTS, mode=3) == pytest.approx(true, rel=1e-7)


def test_loads_inside_a_part_shake_it(write, solve, row, whole):
    analysis = {"type": "harmonic", "hertz": 3, "rayleigh": [0.5, 1e-3]}
    loads = [{"on": "top", "fy": 1}]
    true = whole(2, load=loads, fix=clamp("left"), analysis=analysis).evaluate("uy", POINTS)
    for kept, tolerance in (12, 2e-2), (70, 1e-9):
        write("panel.toml", load=loads, condense={"on": EDGES, "modes": kept})
        result = solve("", part=row("panel.toml", 2), fix=clamp("a.left"), analysis=analysis)
        assert result.evaluate("uy", POINTS) == pytest.approx(true, abs=tolerance * abs(true).max())


@pytest.mark.parametrize("links", ["eliminate", "lagrange"])
def test_parts_cool_from_their_initial_temperature(write, solve, row, whole, links):
    heat = {"model": {"physics": "heat"}, "material": [{"k": 1, "capacity": 3}]}
    heat["load"] = [{"on": "top", "h": 2, "ambient": 1}]
    analysis = {"type": "transient", "end": 0.5, "steps": 5, "initial": {"T": "5 + x^2"}}
    write("panel.toml", **heat, condense={"on": EDGES, "modes": 35})
    result = solve("", part=row("panel.toml", 2), analysis=analysis, solver={"constraints": links})
    wanted = whole(2, **heat, analysis=analysis)
    for time in 0, 0.5:
        true = wanted.evaluate("T", POINTS, time=time)
        assert result.evaluate("T", POINTS, time=time) == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize(
    "panel, outputs, message",
    [
        ({"fix": [{"at": [1, 0.5], "uy": 1}]}, [], "whose value is not zero"),
        ({"fix": [{"at": [1, 0.5], "uy": 0}]}, [{"name": "R", "reaction": "uy"}], "statics alone"),
        ({"material": [{"E": 1, "nu": 0}]}, [], "gives rho"),
        (
            {"load": [{"fy": "omega"}], "analysis": {"type": "harmonic", "hertz": 1}},
            [],
            "cannot depend on omega",
        ),
    ],
)
def test_what_a_condensed_part_cannot_follow_is_refused(write, solve, row, panel, outputs, message):
    write("panel.toml", **panel)
    analysis = {"type": "harmonic", "hertz": 1}
    with pytest.raises(MefistoError, match=message):
        solve("", part=row("panel.toml", 1), fix=clamp("a.left"), analysis=analysis, output=outputs)


@pytest.mark.parametrize("method", ["profile", "frontal", "pcg", "feti"])
def test_other_methods_solve_parts(write, solve, row, whole, method):
    write("panel.toml", load=[{"fy": 1}], condense={"on": EDGES, "modes": 2})
    result = solve("", part=row("panel.toml", 5), fix=clamp("a.left"), solver={"method": method})
    true = whole(5, load=[{"fy": 1}], fix=clamp("left")).evaluate("uy", POINTS)
    assert result.evaluate("uy", POINTS) == pytest.approx(true, rel=1e-5)


@pytest.mark.parametrize(
    "analysis",
    [
        {"type": "modes", "count": 8},
        {"type": "modes", "count": 2, "near": 9},
        {"type": "harmonic", "hertz": 6, "rayleigh": [0.5, 1e-3]},
        {"type": "transient", "end": 1, "steps": 40},
    ],
    ids=["modes", "near", "harmonic", "transient"],
)
def test_a_part_takes_the_modes_that_the_answer_needs(write, solve, row, whole, analysis):
    loads = [{"on": "top", "fy": 1}]
    write("panel.toml", load=loads)
    choice = {"mode": analysis["count"]} if "count" in analysis else {}
    one_mesh = whole(2, load=loads, fix=clamp("left"), analysis=analysis)
    result = solve("", part=row("panel.toml", 2), fix=clamp("a.left"), analysis=analysis)
    true = one_mesh.evaluate("abs(sxx)", POINTS, **choice)
    assert result.evaluate("abs(sxx)", POINTS, **choice) == pytest.approx(
        true, abs=1e-3 * max(true)
    )


def test_a_frequency_beyond_the_modes_that_were_given_is_refused(write, solve, row):
    write("panel.toml", condense={"on": EDGES, "modes": 0})
    with pytest.raises(MefistoError, match="leaves out its modes"):
        analysis = {"type": "modes", "count": 12}
        solve("", part=row("panel.toml", 2), fix=clamp("a.left"), analysis=analysis)


def test_a_macro_file_with_no_word_of_modes_is_refused_in_vibration(write, solve, shell):
    write("panel.toml")
    shell("mefisto condense panel.toml -o panel.npz")
    with pytest.raises(MefistoError, match="condensed with no modes"):
        part, analysis = [{"name": "a", "macro": "panel.npz"}], {"type": "modes", "count": 1}
        solve("", part=part, fix=clamp("a.left"), analysis=analysis)
