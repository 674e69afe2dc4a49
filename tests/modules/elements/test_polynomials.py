import numpy as np
import pytest
from numpy.polynomial import Polynomial

from mefisto.modules.elements.polynomials import tabulate_monomials
from mefisto.modules.elements.reference import lattice


@pytest.mark.parametrize("orders", [(0, 0), (1, 0), (1, 2), (0, 5)])
@pytest.mark.parametrize("shape", [(), (0,), (3, 4)])
def test_monomials_are_those_of_numpy(orders, shape):
    points, powers = np.random.default_rng(0).normal(size=(*shape, 2)), lattice("quad", 4)
    found = tabulate_monomials(powers, points, orders)
    assert found.shape == (*shape, len(powers))
    for column, pair in enumerate(powers):
        x, y = (Polynomial.basis(pair[k]).deriv(orders[k])(points[..., k]) for k in (0, 1))
        assert found[..., column] == pytest.approx(x * y)
