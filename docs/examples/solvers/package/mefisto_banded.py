"""LAPACK's banded LU. Once this package is installed:

mefisto run CASE --method banded --set solver.ordering=cuthill-mckee
"""

import numpy as np
from scipy.linalg import solve_banded


def solve(matrix, rhs):
    entries = matrix.tocoo()
    width = int(np.abs(entries.row - entries.col).max())
    band = np.zeros((2 * width + 1, matrix.shape[0]), matrix.dtype)
    band[width + entries.row - entries.col, entries.col] = entries.data
    return solve_banded((width, width), band, rhs)
