"""Estimated errors against true ones, and outputs that have no finite value."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import mefisto

PROBLEMS = Path(__file__).parents[3] / "benchmarks" / "problems"
SQUARE = {
    "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [5, 5]},
    "model": {"physics": "heat"},
    "material": [{"k": 1}],
    "fix": [{"on": "boundary", "T": 0}],
}


def problem(name):
    return tomllib.loads((PROBLEMS / f"{name}.toml").read_text())


def named(*outputs):
    return {"output": [{"name": f"o{k}"} | each for k, each in enumerate(outputs)]}


def ratios(result):
    checks = result.results["checks"].items()
    return [result.errors[k] / (c["error"] * np.linalg.norm(c["expect"])) for k, c in checks]


@pytest.mark.filterwarnings("ignore:.*no bound at the corner")
@pytest.mark.parametrize(
    "name",
    [
        "checkerboard",
        "cooled-shell",
        "couette",
        "crack",
        "duct",
        "obtuse-plate",
        "oval-shaft",
        "plume",
        "pricked-plate",
        "room",
        "square-drum",
        "square-shaft",
    ],
)
def test_the_estimate_is_near_the_true_error(name):
    found = ratios(mefisto.run(problem(name), errors=True))
    assert found and all(0.75 < each < 2 for each in found), found


def test_a_slow_corner_is_noticed_when_only_some_cells_are_halved_twice():
    result = mefisto.run(problem("checkerboard"), {"mesh.subdivide": 8}, errors=True)
    assert result.results["unknowns"] > 3000 and 0.75 < ratios(result)[0] < 1.5


def test_p2_recovers_its_rate_at_a_corner():
    case = problem("l-shape")
    case["output"] = case["output"][:1]
    coarse, fine = (mefisto.run(case, {"adapt.tolerance": t}).results for t in (2e-4, 1e-5))
    gain = coarse["checks"]["total"]["error"] / fine["checks"]["total"]["error"]
    assert math.log(gain, fine["unknowns"] / coarse["unknowns"]) > 1.8
    assert fine["mesh"]["min_angle"] == pytest.approx(45)


@pytest.mark.parametrize("at", [[0.4, 0.4], [0.33, 0.47]])
def test_a_weak_point_source_is_singular_however_small_its_share(at):
    loaded = {
        "fix": [{"on": "boundary", "T": 300}],
        "load": [{"source": 10}, {"at": at, "source": 0.1}],
    }
    outputs = named({"value": "T", "at": at}, {"max": "T"}, {"formula": "2*o0"}, {"integral": "T"})
    result = mefisto.run(SQUARE | loaded | outputs | {"adapt": {"tolerance": 1e-2}})
    assert result.results["singular"] == dict.fromkeys(["o0", "o1", "o2"], at)
    assert not result.passed


def test_a_reaction_beside_a_jump_is_singular_without_refining_too():
    fixes = {"fix": [{"on": "left", "T": 0}, {"on": "top", "T": 1}]}
    with pytest.warns(UserWarning, match="disagree"):
        result = mefisto.run(SQUARE | fixes | named({"reaction": "T", "on": "top"}), errors=True)
    assert result.results["singular"] == {"o0": [0, 1]} and not result.passed


def test_a_narrow_source_is_not_singular():
    load = {"load": [{"source": "exp(-((x - 0.4)^2 + (y - 0.4)^2)/1e-4)/(pi*1e-4)"}]}
    asked = {"adapt": {"tolerance": 1e-3}} | named({"value": "T", "at": [0.4, 0.4]})
    assert mefisto.run(SQUARE | load | asked).passed


def test_exact_and_vanishing_outputs_need_no_refinement():
    fixes = {"fix": [{"on": "left", "T": 0}, {"on": "right", "T": 1}], "adapt": {"tolerance": 1e-8}}
    outputs = named(
        {"reaction": "T", "on": "right"},
        {"value": "qy", "at": [0.3, 0.2]},
        {"max": "abs(qy)"},
        {"formula": "o0 - 1"},
    )
    result = mefisto.run(SQUARE | fixes | outputs)
    assert result.passed and len(result.results["history"]) == 1
    assert max(result.errors.values()) < 1e-10


def test_a_zero_by_symmetry_is_judged_against_its_field():
    asked = {"load": [{"source": "x - 0.5"}], "adapt": {"tolerance": 1e-3}}
    result = mefisto.run(SQUARE | asked | named({"value": "T", "at": [0.5, 0.3]}))
    assert result.passed and abs(result.outputs["o0"]) <= 2 * result.errors["o0"] < 2e-5


def test_a_zero_from_a_mesh_with_no_unknowns_is_not_believed():
    asked = {"load": [{"source": 1}], "adapt": {"tolerance": 1e-2}} | named({"max": "T"})
    result = mefisto.run(SQUARE | asked, {"mesh.divisions": [1, 1], "model.element": "P1"})
    assert result.outputs["o0"] == pytest.approx(0.0736713, rel=1e-2)


def test_a_rigid_mode_is_zero_and_a_double_one_has_a_shape():
    outputs = named({"frequency": 1}, {"max": "abs(p)", "mode": 2})
    result = mefisto.run(problem("room") | outputs, {"model.element": "P2"})
    assert result.passed and result.errors["o0"] < 1e-5
    root = 1.8411837813406595  # of the slope of J1; the mode has unit mass
    exact = math.sqrt(2 / math.pi / (1 - 1 / root**2))
    assert abs(result.outputs["o1"] - exact) <= 2 * result.errors["o1"] < 2e-3


def test_each_load_case_has_its_error():
    outputs = named({"max": "w"}, {"formula": "o0^2"})
    result = mefisto.run(problem("square-drum") | outputs, {"model.element": "P2"})
    for case, exact in ("even", 0.0736713533), ("wave", 1):
        for name, power in ("o0", 1), ("o1", 2):
            error = result.errors[name][case]
            assert (
                abs(result.outputs[name][case] - exact**power) <= 1.5 * error < 2e-3 * exact**power
            )


@pytest.mark.filterwarnings("ignore:.*lock")
def test_cells_that_lock_get_no_small_error():
    settings = {"model.element": "P1", "material.nu": 0.49999}
    result = mefisto.run(problem("thick-pipe"), settings, errors=True)
    assert not result.passed and result.errors["swell"] > 0.006 - result.outputs["swell"] > 0.004


@pytest.mark.parametrize(
    "tables, message",
    [
        ({"adapt": {"tolerance": 5}}, "For 1%"),
        ({"adapt": {"tolerance": 0.1, "outputs": ["o"]}}, "o0"),
        ({"output": []}, "add an"),
        (named({"value": "T", "along": [[0, 0], [1, 1]], "samples": 5000}), "at most 1,001"),
        ({"analysis": {"type": "transient", "end": 1, "steps": 2}}, "transient"),
        ({"analysis": {"type": "harmonic", "hertz": 1, "modes": 2}}, "modal basis"),
    ],
)
def test_what_cannot_be_estimated_is_refused(tables, message):
    case = SQUARE | named({"integral": "T"}) | {"adapt": {"tolerance": 0.1}}
    with pytest.raises(mefisto.MefistoError, match=message) as fault:
        mefisto.run(case | {"material": [{"k": 1, "capacity": 1}]} | tables)
    assert fault.value.status == 2
