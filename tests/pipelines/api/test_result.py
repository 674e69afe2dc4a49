"""The equations that a result hands out are those that were solved."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mefisto

SQUARE = {"mesh": {"rectangle": [0, 0, 1, 1], "divisions": [3, 3]}}
DRUM = SQUARE | {
    "model": {"physics": "membrane"},
    "material": [{"tension": 2, "rho": 3}],
    "fix": [{"on": "left", "support": "clamped"}],
    "load": [{"pressure": 1}],
}
CASES = {
    "unsymmetric": DRUM | {"term": [{"stiffness": "5*dx(w)*test(w)"}]},
    "fixes that meet": DRUM | {"fix": [{"on": "left", "w": 1}, {"on": "top", "w": "2 + x"}]},
    "relation": DRUM | {"relation": [{"terms": [{"integral": "w"}], "equals": 4}]},
    "plate": SQUARE
    | {
        "model": {"physics": "plate"},
        "material": [{"E": 1e3, "nu": 0.3, "thickness": 0.1}],
        "fix": [{"on": "boundary", "support": "clamped"}],
        "load": [{"pressure": 1}],
    },
    "closed flow": SQUARE
    | {
        "model": {"physics": "stokes"},
        "material": [{"viscosity": 1}],
        "fix": [{"on": "boundary", "ux": "y*x*(1 - x)", "uy": 0}],
    },
}


def solve_with_multipliers(matrix, load, c, g):
    return spsolve(sparse.bmat([[matrix, c.T], [c, None]], "csc"), np.r_[load, g])[: len(load)]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_scipy_finds_the_same_solution_from_the_equations(case):
    result = mefisto.Model(case).solve()
    u = solve_with_multipliers(result.matrix("stiffness"), result.load(), *result.constraints())
    assert u == pytest.approx(result.vector(), abs=1e-8 * abs(u).max())


def test_the_equations_follow_the_frequency():
    case = DRUM | {
        "material": [{"tension": "2 + omega", "rho": 3}],
        "load": [{"pressure": "omega"}],
        "fix": [{"on": "left", "w": "1/omega"}],
        "analysis": {"type": "harmonic", "hertz": [0.1, 0.3]},
    }
    result, at = mefisto.run(case), {"hertz": 0.3}
    matrix = result.matrix("stiffness", **at) - (0.6 * np.pi) ** 2 * result.matrix("mass")
    u = solve_with_multipliers(matrix, result.load(**at), *result.constraints(**at))
    assert u == pytest.approx(result.vector(**at))
    with pytest.raises(mefisto.MefistoError, match="hertz must be one of"):
        result.load()


def test_a_load_in_time_is_given_at_a_step_and_by_default_at_the_end():
    analysis = {"type": "transient", "end": 2, "steps": 4}
    result = mefisto.run(DRUM | {"load": [{"pressure": "time"}], "analysis": analysis})
    assert [result.load().sum(), result.load(time=0.5).sum()] == pytest.approx([2, 0.5])


def test_a_matrix_that_the_analysis_does_not_use_is_integrated_on_request():
    model = mefisto.Model(DRUM | {"parameters": {"r": 1}}, {"material.rho": "r"})
    result = [model.solve({"r": r}) for r in (1, 2, 5)][-1]
    assert result.matrix("mass").sum() == pytest.approx(5)
    assert result.matrix("damping").nnz == 0


@pytest.mark.parametrize("kind", ["isovalues", "mesh", "surface"])
def test_a_picture_goes_into_the_given_axes_and_leaves_their_figure_alone(kind):
    figure = Figure(figsize=(6, 3))
    other, ax = figure.subplots(
        1, 2, subplot_kw={"projection": "3d" if kind == "surface" else None}
    )
    mefisto.run(DRUM).plot(kind, ax=ax, title="drum")
    assert ax.get_title() == "drum" and ax.get_children() != other.get_children()
    assert [*figure.get_size_inches(), figure.get_suptitle(), figure.legends] == [6, 3, "", []]
