"""A solve is what a fresh run would give, whatever came before and however its data are given."""

import numpy as np
import pytest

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
