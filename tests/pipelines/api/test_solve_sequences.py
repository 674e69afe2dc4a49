"""A solve is what a fresh run would give, whatever came before and however its data are given."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import mefisto
from mefisto import MefistoError

SLAB = {
    "parameters": {"k": 1, "k2": 1},
    "mesh": {"rectangle": [0, 0, 2, 1], "divisions": [4, 2]},
    "model": {"physics": "heat"},
    "material": [{"k": "k"}],
    "fix": [{"on": "left", "T": 0}],
    "load": [{"source": 1}],
    "output": [{"name": "total", "integral": "T"}],  # 8/(3 k)
}


def test_the_pressure_jumps_with_a_viscosity_that_is_given_by_cell():
    """Two layers stretch alike, so the pressure jumps by twice the jump of the viscosity."""
    model = mefisto.Model(
        {
            "parameters": {"mu": 1},
            "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [4, 4]},
            "model": {"physics": "stokes-stress"},
            "material": [{"viscosity": "mu"}],
            "fix": [{"on": "boundary", "ux": "x", "uy": "-y"}],
        }
    )
    y = model.mesh.vertices[model.mesh.cells[:, :3], 1].mean(axis=1)
    result = model.solve(data={"mu": np.where(y > 0.5, 10, 1)})
    assert result.evaluate("p", [[0.4, 0.49], [0.4, 0.51]]) == pytest.approx([9, -9])


def test_a_long_relaxed_loop_reaches_its_fixed_point():
    """With k = 1 + T/10, Kirchhoff's transform T + T²/20 is 2 at the far end."""
    model = mefisto.Model(SLAB, {"mesh.divisions": [8, 1]})
    result = model.solve()
    for _ in range(80):
        result = model.solve(data={"k": (result, "(k + 1 + T/10)/2")})
    assert result.evaluate("T", [2, 0.5]) == pytest.approx(140**0.5 - 10, rel=1e-4)


def test_a_switch_whose_branches_are_equal_again_does_not_cut_the_mesh():
    model = mefisto.Model(SLAB | {"material": [{"k": "where(x > 0.7, k2, k)"}]})
    assert [len(model.solve({"k2": k2}).mesh.cells) for k2 in (1, 2, 1)] == [16, 24, 16]


def test_an_array_of_poissons_ratio_takes_the_element_that_its_values_need():
    solid = {
        "parameters": {"nu": 0.3},
        "mesh": SLAB["mesh"],
        "model": {"physics": "plane-strain"},
        "material": [{"E": 1, "nu": "nu"}],
        "fix": [{"on": "left", "support": "clamped"}],
        "load": [{"fy": 1}],
    }
    model = mefisto.Model(solid)
    for nu in 0.3, 0.499:
        by_cell = model.solve(data={"nu": np.full(16, nu)}).vector()
        assert by_cell == pytest.approx(mefisto.run(solid, {"nu": nu}).vector(), abs=1e-6)
    with pytest.raises(MefistoError, match=r"0\.4999"):
        model.solve(data={"nu": np.full(16, 0.49999)})


@pytest.mark.parametrize("key", ["k", "parameters.k"])
def test_a_setting_of_the_call_comes_before_the_default_data(key):
    model = mefisto.Model(SLAB, data={"k": np.ones(16)})
    assert model.solve({key: 8}).outputs["total"] == pytest.approx(1 / 3)


def test_results_share_no_dict():
    model = mefisto.Model(SLAB)
    model.solve().results["mesh"]["area"] = 0
    assert model.solve().results["mesh"]["area"] == pytest.approx(2)


@pytest.mark.parametrize(
    "arguments, says",
    [
        ({"data": np.ones(16)}, "data must be a dict"),
        ({"set": ["k=1"]}, "set must be a dict"),
        ({"method": 3}, "method must be"),
        ({"data": {"k": np.ma.masked_less(np.arange(16.0), 1)}}, "masked"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(arguments, says):
    with pytest.raises(MefistoError, match=says):
        mefisto.Model(SLAB).solve(**arguments)


def test_a_figure_is_no_axes():
    with pytest.raises(MefistoError, match="ax must be"):
        mefisto.run(SLAB).plot(ax=Figure())
