"""POLBAS 2: the basis functions and their derivatives at the points of each rule."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Rules
from mefisto.interfaces.tables import DERIVATIVES, Tables, TabulatedBasis
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.polynomials import tabulate_basis


def tabulate(basis: Basis, rules: Rules) -> Tables:
    """Tabulate each element's basis and its derivatives at the points of each quadrature rule."""
    tables = []
    for index, functions in enumerate(basis.elements):
        shape = functions.element.shape
        for degree in rules.degrees.get(shape, ()):
            points, weights = quadrature.cell_rule(shape, degree)
            values = np.array(
                [tabulate_basis(functions, points, derivative) for derivative in DERIVATIVES]
            )
            tables.append(TabulatedBasis(index, degree, points, weights, values))
    return Tables(tuple(tables))
