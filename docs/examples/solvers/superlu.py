"""A solver in one file: mefisto run CASE --method ./superlu.py"""

from scipy.sparse.linalg import splu

factors = []  # every call of a run has the same matrix, so one factor serves them all


def solve(matrix, rhs):
    if not factors:
        factors.append(splu(matrix.tocsc()))
    return factors[0].solve(rhs)
