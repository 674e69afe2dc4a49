"""Springs, totals, fixes by load case, combinations and envelopes, against closed forms."""

import numpy as np
import pytest

from mefisto import MefistoError

BAR = """
mesh = { rectangle = [0, 0, 4, 1], divisions = [8, 2] }
model = { physics = "plane-stress" }
material = [{ E = 100, nu = 0, thickness = 0.5, alpha = 0.01, rho = 1 }]
fix = [{ on = "left", support = "clamped" }]
"""
WALL = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [4, 4] }
model = { physics = "heat" }
material = [{ k = 2 }]
"""
PLATE = {"model": {"physics": "plate"}, "material": [{"E": 100, "nu": 0, "thickness": 0.5}]}
TIP = {"name": "tip", "value": "ux", "at": [4, 0.5]}


def test_a_spring_on_an_edge_shares_the_load_with_the_bar(solve):
    outputs = [TIP, *({"name": on, "reaction": "ux", "on": on} for on in ("left", "right"))]
    pull = {"on": "right", "fx": 10, "total": True}
    result = solve(BAR, spring=[{"on": "right", "ux": 37.5}], load=[pull], output=outputs)
    assert result.outputs == pytest.approx({"tip": 0.2, "left": -2.5, "right": -7.5})


def test_a_plate_on_springs_alone(solve):
    result = solve(
        BAR,
        **PLATE,
        fix=[],
        spring=[{"w": 50}, {"at": [2, 0.5], "w": 0}],
        load=[{"pressure": 20, "total": True}],
        output=[{"name": "w", "value": "w", "at": [1, 1]}, {"name": "ground", "reaction": "w"}],
    )
    assert result.outputs == pytest.approx({"w": 0.1, "ground": -20})


def test_a_spring_on_a_slope_turns_a_clamp_into_a_hinge(solve):
    result = solve(
        BAR,
        **PLATE,
        fix=[{"on": "left", "w": 0}],
        spring=[{"on": "left", "dn(w)": 7}],
        load=[{"on": "right", "force": 3}],
    )
    rigidity = 100 * 0.5**3 / 12
    assert result.evaluate("w", [4, 0.3]) == pytest.approx(3 * 4**3 / (3 * rigidity) + 3 * 4**2 / 7)


def test_a_ring_has_its_spring_per_area_and_its_total_all_round(solve):
    result = solve(
        BAR,
        mesh={"rectangle": [1, 0, 2, 1], "divisions": [2, 2]},
        model={"physics": "axisymmetric"},
        material=[{"E": 100, "nu": 0}],
        fix=[],
        spring=[{"on": "bottom", "uy": 5}],
        load=[{"on": "top", "fy": 3 * np.pi, "total": True}],
    )
    assert result.evaluate("uy", [1.5, 0]) == pytest.approx(1 / 5)


def test_a_total_is_shared_by_groups_and_includes_a_varying_thickness(solve):
    result = solve(
        BAR,
        material=[{"E": 100, "nu": 0.3, "thickness": "1 + x"}],
        load=[{"on": ["top", "right"], "fy": 6, "total": True}, {"fy": 1, "total": True}],
        output=[{"name": "R", "reaction": "uy"}],
    )
    assert result.outputs["R"] == pytest.approx(-7)


@pytest.mark.parametrize("constraints", ["eliminate", "lagrange"])
def test_each_case_has_its_own_fixed_values(solve, constraints):
    fixes = [
        {"on": "left", "T": 1, "case": "one"},
        {"on": "left", "T": 5, "case": "five"},
        {"on": "right", "T": 2, "case": "right"},
    ]
    result = solve(
        WALL,
        fix=fixes,
        combinations={"sum": {"one": 2, "right": -1}},
        solver={"constraints": constraints},
        output=[{"name": "in", "reaction": "T", "on": "left"}],
    )
    assert result.outputs["in"] == pytest.approx({"one": 2, "five": 10, "right": -4, "sum": 8})


def test_jumps_by_case_give_the_conductivity_of_layers(solve):
    ties = [
        {"on": "right", "to": "left", "jump": {"T": 1}, "case": "across"},
        {"on": "top", "to": "bottom", "jump": {"T": 1}, "case": "along"},
    ]
    result = solve(
        WALL,
        material=[{"k": 1}, {"where": "x > 0.5", "k": 3}],
        tie=ties,
        fix=[{"at": [0, 0], "T": 0}],
        output=[{"name": "k", "integral": "-qx - qy"}],
    )
    assert result.outputs["k"] == pytest.approx({"across": 1.5, "along": 2})


def test_what_has_no_case_counts_once_and_fields_are_those_of_the_sum(solve):
    loads = [
        {"on": "right", "fx": 1},
        {"on": "right", "fx": 10, "case": "G"},
        {"dT": 3, "case": "sun"},
    ]
    stress = {"name": "stress", "max": "mises"}
    result = solve(
        BAR,
        load=loads,
        fix=[{"on": ["left", "bottom"], "support": "roller"}],
        combinations={"uls": {"G": -1.5, "sun": 2}, "half": {"uls": 0.5}},
        output=[TIP, stress, stress | {"name": "worst", "case": ["G", "uls", "sun"]}],
    )
    assert result.outputs["stress"] == pytest.approx({"G": 11, "sun": 1, "uls": 14, "half": 6.5})
    assert result.outputs["tip"]["uls"] == pytest.approx(4 * (-0.14 + 0.06))
    assert result.outputs["worst"] == pytest.approx(14)


def test_combinations_of_loads_and_fixes_that_vary_in_time(solve):
    result = solve(
        BAR,
        fix=[{"on": "left", "ux": "0.1*time^2", "uy": 0, "case": "shake"}],
        load=[{"on": "right", "fx": "sin(time)", "case": "pull"}],
        combinations={"both": {"shake": 2, "pull": 3}},
        analysis={"type": "transient", "end": 1, "steps": 10},
        output=[TIP],
    )
    tip = result.outputs["tip"]
    assert tip["both"] == pytest.approx(2 * tip["shake"] + 3 * tip["pull"])
    assert min(tip.values()) > 0.01


@pytest.mark.parametrize(
    "tables, message",
    [
        ({"spring": [{"on": "right", "ux": -1}]}, r"\[\[spring\]\] 1, ux: stiffness = -1"),
        ({"spring": [{"on": "right"}]}, "give a stiffness"),
        ({"spring": [{"on": "right", "uz": 1}]}, "uz"),
        ({"load": [{"dT": 1, "total": True}]}, "no total"),
        ({"load": [{"fx": "x", "total": True}]}, "evenly"),
        ({"load": [{"fx": 1, "case": "G"}], "combinations": {"c": {"g": 1}}}, 'Did you mean "G"'),
        ({"load": [{"fx": 1, "case": "G"}], "combinations": {"G": {"G": 2}}}, "no load case has"),
        (
            {"fix": [{"on": "left", "support": "clamped"}, {"on": "left", "uy": 1, "case": "s"}]},
            "conflict",
        ),
        (
            {"load": [{"fx": 1, "case": c} for c in "ab"], "output": [TIP | {"case": ["a", "b"]}]},
            "needs max or min",
        ),
    ],
)
def test_bad_input_names_its_key(solve, tables, message):
    with pytest.raises(MefistoError, match=message):
        solve(BAR, **tables)


def test_a_spring_at_a_point_counts_on_its_edge_unless_one_along_the_edge_acts_there(solve):
    outputs = [{"name": on, "reaction": "ux", "on": on} for on in ("left", "right", "boundary")]
    outputs.append({"name": "point", "reaction": "ux", "at": [4, 0.5]})
    springs = [{"at": [4, 0.5], "ux": 20}, {"on": "right", "uy": 1}]
    tables = {"load": [{"fx": 3, "total": True}], "output": outputs}
    found = solve(BAR, spring=springs, **tables).outputs
    assert found["right"] == pytest.approx(found["point"]) and found["point"] < -0.5
    assert [found["boundary"], found["left"] + found["right"]] == pytest.approx([-3, -3])
    found = solve(BAR, spring=[*springs, {"on": "right", "ux": 9}], **tables).outputs
    assert found["left"] + found["right"] + found["point"] == pytest.approx(-3)


def test_fixes_by_case_on_one_place_in_any_order_and_on_unequal_ones(solve):
    first = {"on": ["left", "right"], "T": 1, "case": "a"}
    second = {"on": ["right", "left"], "T": 2, "case": "b"}
    result = solve(WALL, fix=[first, second], output=[{"name": "T", "integral": "T"}])
    assert result.outputs["T"] == pytest.approx({"a": 1, "b": 2})
    with pytest.raises(MefistoError, match=r"zero in the other cases.*each edge its own table"):
        solve(WALL, fix=[first, second | {"on": "left"}])


@pytest.mark.parametrize(
    "keys, message", [({"uz": 1}, "The unknowns are: ux, uy"), ({"case": "a"}, "takes no case")]
)
def test_a_slip_in_a_spring_is_explained(solve, keys, message):
    with pytest.raises(MefistoError, match=message):
        solve(BAR, spring=[{"on": "right", "ux": 1} | keys])


@pytest.mark.parametrize(
    "analysis", [{"type": "harmonic", "hertz": 0.3}, {"type": "transient", "end": 1, "steps": 400}]
)
def test_a_spring_passes_on_its_damping_force(solve, analysis):
    """Momentum: the reaction and the load accelerate the body, whose own damping is internal."""
    is_harmonic = analysis["type"] == "harmonic"
    choice = {"hertz": 0.3} if is_harmonic else {"time": "all"}
    found = solve(
        BAR,
        fix=[],
        spring=[{"on": "left", "ux": 10, "uy": 10}],
        load=[{"fx": 1, "total": True}],
        analysis=analysis | {"rayleigh": [0, 0.2]},
        output=[
            {"name": "R", "reaction": "ux", "on": "left"} | choice,
            {"name": "moment", "integral": "rho*thickness*ux"} | choice,
        ],
    ).outputs
    if is_harmonic:
        assert found["R"] + 1 == pytest.approx(-((0.6 * np.pi) ** 2) * found["moment"])
    else:
        reaction, moment = (np.array([*found[name].values()]) for name in ("R", "moment"))
        assert reaction[21:-1] + 1 == pytest.approx(np.diff(moment, 2)[20:] * 400**2, abs=1e-3)
