"""POLBAS 2: the basis functions and their derivatives at the points of each rule."""

import numpy as np

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.sections import Rules
from mefisto.interfaces.tables import DERIVATIVES, Table, Tables
from mefisto.modules.elements import quadrature
from mefisto.modules.elements.polynomials import functions_at


def tabulate(basis: Basis, rules: Rules) -> Tables:
    """Tabulate each element's basis and its derivatives at the points of each quadrature rule."""
    tables = []
    for index, functions in enumerate(basis.elements):
        shape = functions.element.shape
        for degree in rules.degrees.get(shape, ()):
            points, weights = quadrature.on_cell(shape, degree)
            values = np.array(
                [functions_at(functions, points, derivative) for derivative in DERIVATIVES]
            )
            tables.append(Table(index, degree, points, weights, values))
    return Tables(tuple(tables))
