import numpy as np
import pytest

from mefisto.modules.fem.assembly import evaluate_coefficients
from mefisto.modules.fem.cell_integrals import (
    integrate_cell_matrices,
    integrate_matrices_pointwise,
)
from mefisto.modules.fem.materials import MaterialRegions
from mefisto.modules.fem.space import Space

FORM = """
[[term]]
stiffness = "(2 + x)*dot(grad(a), grad(test(a))) + (1 + 2j)*dx(a)*test(b) + y*b*dy(test(a))"
[[term]]
stiffness = "(3*a + b)*test(a) + 9*b*test(b)"
"""


@pytest.mark.parametrize(
    "shape, a, b", [("triangle", "P3", "P1"), ("quad", "Q2", "Q0"), ("triangle", "bell", "P2")]
)
def test_one_product_for_all_cells_agrees_with_the_definition(shape, a, b, grid, solve):
    model = f'[model]\nunknowns = {{ a = "{a}", b = "{b}" }}\n'
    value = solve(grid(3, shape) + model + FORM)._runner.value
    space, form = Space(value("mesh"), value("points"), value("basis")), value("case.bilinear")
    assert form.complex and not form.symmetric
    total = 0
    zones = MaterialRegions(space.mesh, form.materials, space.unknowns)
    for sample, coefficients in evaluate_coefficients(space, zones, form.terms):
        plain = integrate_matrices_pointwise(sample, coefficients)
        lower = np.tril_indices(plain.shape[1])
        assert integrate_cell_matrices(sample, coefficients, True) == pytest.approx(
            plain[:, *lower], abs=1e-10
        )
        total += plain.reshape(len(plain), -1)
    assert value("matrices").stiffness[0] == pytest.approx(total, abs=1e-10)
