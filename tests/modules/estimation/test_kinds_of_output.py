"""The errors of outputs along lines, of envelopes and of springs, with every kind of input."""

import warnings
from math import cos, exp, pi, sin, tanh

import numpy as np
import pytest

import mefisto
from mefisto.interfaces.results import format_entries

WAVE = "2*pi^2*sin(pi*x)*sin(pi*y)"
SQUARE = {
    "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [4, 4]},
    "model": {"physics": "heat"},
    "material": [{"k": 1}],
    "fix": [{"on": "boundary", "T": 0}],
    "load": [{"source": WAVE}],
}
SHEET = {
    "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [4, 4]},
    "model": {"physics": "membrane"},
    "material": [{"tension": 1}],
    "fix": [{"on": "left", "w": 0}],
    "load": [{"pressure": 1, "total": True}],
}
LINE, HEIGHT = [[0, 0.3], [1, 0.3]], sin(0.3 * pi)


def run(case, *outputs, tolerance=None):
    case = case | {"output": [{"name": f"o{k}"} | each for k, each in enumerate(outputs)]}
    adapt = {"adapt": {"tolerance": tolerance}} if tolerance else {}
    return mefisto.run(case | adapt, errors=not tolerance)


def ratios(result, *exact):
    """Each estimate over its true error."""

    def flat(value):
        return np.array(list(value.values()) if isinstance(value, dict) else value)

    pairs = zip(result.outputs.items(), exact, strict=True)
    return np.hstack([flat(result.errors[k]) / abs(flat(v) - true) for (k, v), true in pairs])


def near(found, most=2.5):
    return bool((found > 0.75).all() and (found < most).all())


def test_integrals_extremes_and_samples_along_a_line():
    x = np.array([0.1, 0.7])
    result = run(
        SQUARE,
        {"integral": "T", "along": LINE},
        {"max": "T", "along": [[0.07, 0.3], [0.9, 0.3]]},
        {"min": "-T", "along": [[0, 0.3], [0.4, 0.3]]},
        {"value": "qx", "along": [[0.1, 0.3], [0.7, 0.3]], "samples": 2},
        {"formula": "o3*o0"},
    )
    total, flux = 2 / pi * HEIGHT, -pi * HEIGHT * np.cos(pi * x)
    found = ratios(result, total, HEIGHT, -HEIGHT * sin(0.4 * pi), flux, flux * total)
    assert near(found), found
    assert [text.count("±") for text in format_entries(result.results, "o4").values()] == [1, 1]


def test_complex_samples_have_an_error_each():
    duct = {
        "mesh": {"rectangle": [0, 0, 1, 0.2], "divisions": [5, 1]},
        "model": {"physics": "acoustic"},
        "material": [{"rho": 1, "c": 1}],
        "fix": [{"on": "left", "p": 1}],
        "load": [{"on": "right", "impedance": 1}],
        "analysis": {"type": "harmonic", "hertz": [0.5, 1]},
    }
    result = run(duct, {"value": "p", "along": [[0.3, 0.1], [0.9, 0.1]], "samples": 2})
    assert near(ratios(result, np.exp(-2j * pi * np.outer([0.5, 1], [0.3, 0.9]))))


def test_a_list_is_judged_against_its_greatest_sample():
    line = [[0.1, 0.3], [0.5001, 0.3]]  # the last is nearly zero
    result = run(SQUARE, {"value": "T - sin(0.3*pi)", "along": line, "samples": 3}, tolerance=0.02)
    assert result.passed and len(result.results["history"]) == 1


def test_a_sample_whose_second_step_is_larger_by_chance_is_not_unsettled():
    result = run(SQUARE, {"value": "qx", "at": [0.18, 0.3]})
    assert result.passed and near(ratios(result, -pi * HEIGHT * cos(0.18 * pi)), 50)


def test_a_line_is_singular_only_if_it_meets_the_source():
    result = run(
        SQUARE | {"load": [{"at": [0.5, 0.5], "source": 1}]},
        {"max": "T", "along": [[0, 0.5], [1, 0.5]]},
        {"max": "T", "along": [[0, 0.4], [1, 0.4]]},
        {"integral": "T", "along": [[0, 0.5], [1, 0.5]]},
    )
    assert result.results["singular"] == {"o0": [0.5, 0.5]}


def test_the_samples_beside_a_singular_one_are_still_refined_for():
    listed = {"value": "T", "along": [[0.5, 0.5], [0.5, 0.8]], "samples": 2}
    result = run(SQUARE | {"load": [{"at": [0.5, 0.5], "source": 1}]}, listed, tolerance=2e-3)
    assert list(result.results["singular"]) == ["o0"]
    assert result.errors["o0"][1] < 2e-3 * result.outputs["o0"][1]
    assert result.results["singular_entries"] == {"o0": ["1"]}
    texts = format_entries(result.results, "o0")
    assert texts["1"].endswith("(singular)") and " ± " in texts["2"]


def test_a_singular_entry_of_a_table_is_named():
    loads = [{"case": "a", "source": 10}, {"case": "b", "at": [0.5, 0.5], "source": 1}]
    listed = {"value": "T", "along": [[0.5, 0.2], [0.5, 0.5]], "samples": 2}
    result = run(SQUARE | {"load": loads}, {"max": "T"}, listed)
    assert result.results["singular_entries"] == {"o0": ["b"], "o1": ["b, 2"]}
    assert [k for k, e in format_entries(result.results, "o1").items() if "singular" in e] == [
        "b, 2"
    ]


def test_an_envelope_follows_the_case_that_only_a_finer_mesh_shows_to_govern():
    ripple = "1.01*13*pi^2*sin(3*pi*x)*sin(2*pi*y)"
    loads = {"load": [{"case": "a", "source": WAVE}, {"case": "b", "source": ripple}]}
    result = run(SQUARE | loads, {"max": "T", "case": ["a", "b"]}, tolerance=3e-3)
    assert result.passed and list(result.errors) == ["o0"] and near(ratios(result, 1.01))


def test_an_envelope_is_singular_if_any_of_its_cases_is():
    loads = [{"case": "a", "source": 10}, {"case": "b", "at": [0.5, 0.5], "source": 0.01}]
    result = run(SQUARE | {"load": loads}, {"max": "T", "case": ["a", "b"]})
    assert result.results["singular"] == {"o0": [0.5, 0.5]}


def test_a_bed_and_a_fix_have_errors_that_cancel_in_their_total():
    places = ({"where": "x < 2"}, {"on": "left"}, {})
    result = run(SHEET | {"spring": [{"w": 25}]}, *({"reaction": "w"} | each for each in places))
    assert near(ratios(result, tanh(5) / 5 - 1, -tanh(5) / 5, 0)[:2], 1.1)
    assert result.errors["o2"] < 1e-11


@pytest.mark.parametrize("table, value", [("spring", 25), ("fix", 0)])
def test_a_point_holds_no_membrane_however_slowly_it_gives_way(table, value):
    held = {table: [*SHEET.get(table, []), {"at": [0.5, 0.5], "w": value}]}
    result = run(SHEET | held, {"reaction": "w", "at": [0.5, 0.5]}, {"integral": "w"})
    assert near(ratios(result, 0, 1 / 3))


@pytest.mark.parametrize("method", ["multifrontal", "feti"])
def test_fixes_by_case_and_their_combinations(method):
    tables = {
        "load": [{"case": "s", "source": WAVE}],
        "fix": [{"case": "f", "on": "boundary", "T": "exp(3*x)*sin(3*y)"}],
        "combinations": {"c": {"s": 2, "f": -1.5}},
        "solver": {"method": method},
    }
    result = run(SQUARE | tables, {"integral": "T"}, tolerance=1e-3)
    s, f = 4 / pi**2, (exp(3) - 1) * (1 - cos(3)) / 9
    assert result.passed and result.results["solver"]["method"] == method
    assert near(ratios(result, [s, f, 2 * s - 1.5 * f]), 1.1)


def test_a_table_with_a_kink_inside_the_cells(tmp_path):
    (tmp_path / "f.csv").write_text("x,f\n0,0\n0.37,1\n1,0\n")
    data = {"f": {"file": str(tmp_path / "f.csv"), "value": "f", "of": ["x"]}}
    case = SQUARE | {"data": data, "load": [{"source": "f"}]}
    result = run(case, {"reaction": "T", "on": "boundary"}, {"max": "f"})
    assert result.outputs == pytest.approx({"o0": -0.5, "o1": 1}, rel=1e-5)
    assert (ratios(result, -0.5, 1) > 0.9).all() and max(result.errors.values()) < 1e-3


def test_the_rule_of_thumb_for_obtuse_corners_yields_to_an_adapted_result():
    plate = {
        "mesh": {"size": 1, "grade": False},
        "curve": [{"polygon": [[0, 0], [1, 0], [1.5, 0.9], [0.5, 0.9]]}],
        "model": {"physics": "plate"},
        "material": [{"E": 1, "nu": 0.3, "thickness": 1}],
        "fix": [{"on": "boundary", "support": "simple"}],
        "load": [{"pressure": 1}],
    }
    with pytest.warns(UserWarning, match="no bound at the corner"):
        run(plate, {"integral": "w"})
    with warnings.catch_warnings(action="error"):
        assert run(plate, {"integral": "w"}, tolerance=0.3).passed


def test_the_total_of_springs_and_fixes_is_exact_and_needs_no_refinement():
    held = {"spring": [{"w": 25}, {"on": "right", "w": 3}]}
    result = run(SHEET | held, {"reaction": "w"}, tolerance=1e-10)
    assert result.passed and len(result.results["history"]) == 1
