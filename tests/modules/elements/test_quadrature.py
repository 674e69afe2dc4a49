from math import factorial

import pytest

from mefisto.modules.elements import quadrature


@pytest.mark.parametrize("degree", [*range(13), 25, quadrature.MAX_DEGREE])
def test_a_rule_integrates_every_monomial_of_its_degree(degree):
    (x, y), weights = (each.T for each in quadrature.cell_rule("triangle", degree))
    (s, t), square = (each.T for each in quadrature.cell_rule("quad", degree))
    for i in range(degree + 1):
        j = degree - i
        exact = factorial(i) * factorial(j) / factorial(i + j + 2)
        assert weights @ (x**i * y**j) == pytest.approx(exact, rel=1e-11)
        assert square @ (s**i * t**degree) == pytest.approx(1 / (i + 1) / (degree + 1))


def test_degree_three_means_two_by_two_points():
    assert len(quadrature.cell_rule("quad", 3)[1]) == 4
