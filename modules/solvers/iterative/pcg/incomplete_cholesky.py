"""Incomplete Cholesky: Uᵀ D U with no entry but those of the Morse matrix itself."""

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.linalg.morse import Morse
from mefisto.modules.runtime.jit import compiled

FIRST_SHIFT = 1e-3
LEAST_PIVOT = 1e-3  # of its diagonal; a smaller one would make the preconditioner unstable


def incomplete_cholesky(morse: Morse, matrix: Array) -> tuple[Array, int]:
    """Compute the IC(0) factor of a matrix whose diagonal is of one sign.

    Returns U, with 1/D on its diagonal, and the number of attempts. Dropping entries can ruin a
    pivot even of a definite matrix. Then the diagonal is raised, more at each attempt (Manteuffel,
    1980); at last it dominates.
    """
    factor, column = np.empty_like(matrix), np.zeros(len(morse.diagonal))
    shift, attempts = 0.0, 1
    while not _factorise(morse.diagonal, morse.rows, matrix, shift, factor, column):
        shift, attempts = max(2 * shift, FIRST_SHIFT), attempts + 1
    return factor, attempts


def precondition(morse: Morse, factor: Array, residual: Array) -> Array:
    """Solve Uᵀ D U x = residual."""
    x = np.empty_like(residual)
    _substitute(morse.diagonal, morse.rows, factor, residual, x)
    return x


@compiled
def _factorise(
    diagonal: Array, rows: Array, matrix: Array, shift: float, factor: Array, column: Array
) -> bool:
    """Factorise with the diagonal times 1 + `shift`, and tell whether every pivot was sound.

    `column` holds the current column of D U, and zeros elsewhere.
    """
    start = 0
    for j in range(len(diagonal)):
        end = diagonal[j]
        pivot = matrix[end] * (1 + shift)
        for entry in range(start, end):
            i, value = rows[entry], matrix[entry]
            for other in range(diagonal[i - 1] + 1 if i else 0, diagonal[i]):
                value -= factor[other] * column[rows[other]]
            column[i], factor[entry] = value, value * factor[diagonal[i]]
            pivot -= value * factor[entry]
        for entry in range(start, end):
            column[rows[entry]] = 0
        if pivot / matrix[end] < LEAST_PIVOT:
            return False
        factor[end], start = 1 / pivot, end + 1
    return True


@compiled
def _substitute(diagonal: Array, rows: Array, factor: Array, rhs: Array, x: Array) -> None:
    """Solve Uᵀ D U x = rhs by forward and back substitution."""
    start = 0
    for j in range(len(diagonal)):
        value = rhs[j]
        for entry in range(start, diagonal[j]):
            value -= factor[entry] * x[np.uint32(rows[entry])]
        x[j], start = value, diagonal[j] + 1
    for j in range(len(diagonal)):
        x[j] *= factor[diagonal[j]]
    for j in range(len(diagonal) - 1, 0, -1):
        value = x[j]
        for entry in range(diagonal[j - 1] + 1, diagonal[j]):
            x[np.uint32(rows[entry])] -= factor[entry] * value
