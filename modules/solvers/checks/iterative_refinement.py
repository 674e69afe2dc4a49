"""Iterative refinement, which undoes a direct method's replaced pivots and their rounding."""

import math
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.system import System
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.protocol import Solver

ROUNDING = 4e-15  # a backward error that no refinement would improve by much
MAX_REFINEMENTS = 12
GMRES_RESTART = 20  # of one cycle of GMRES


@dataclass
class Iterate:
    """One solution of K x = b, with its residual b − K x."""

    x: Array
    residual: Array
    # The backward error: max |s (b − K x)| / max s (|K| |x| + |b|), where s is the system's scale.
    # |K| is summed block by block. The assembled |K|, or its diagonal alone, is no larger: an
    # iteration that stops by one of those has met its tolerance here too.
    error: float
    residual_norm: float  # the norm of the scaled residual


def backward_errors(system: System, x: Array, rhs: Array) -> list[Iterate]:
    """Compute the residual and the backward error of each row of x, as a solution of K x = rhs."""
    sums, sizes = multiply_with_magnitudes(system.blocks, system.symmetric, x)
    residuals = np.subtract(rhs, sums, out=sums)
    sizes += np.abs(rhs)
    sizes *= system.scale
    references = sizes.max(axis=1).tolist()
    scaled = np.multiply(np.abs(residuals, out=sizes), system.scale, out=sizes)
    answers = []
    for row, largest in enumerate(scaled.max(axis=1).tolist()):
        error = largest / references[row] if references[row] else 0.0
        error = 1.0 if math.isnan(error) else error
        answers.append(Iterate(x[row], residuals[row], error, norm(scaled[row])))
    return answers


def solve_refined(
    system: System, solver: Solver, rhs: Array, enough: Array | None = None
) -> list[Iterate]:
    """Solve for each row of `rhs` by iterative refinement, then by GMRES if that stalls.

    A row is done when its backward error is rounding, or its residual norm is within `enough`.
    """
    answers = backward_errors(system, solver.solve(rhs), rhs)
    enough = np.zeros(len(rhs)) if enough is None else enough

    def is_unfinished(row: int) -> bool:
        return answers[row].error > ROUNDING and answers[row].residual_norm > enough[row]

    rows = list(filter(is_unfinished, range(len(rhs))))
    for _ in range(MAX_REFINEMENTS):
        if not rows:
            break
        x = solver.solve(np.array([answers[row].residual for row in rows]))
        x += [answers[row].x for row in rows]
        gaining = []
        for row, new in zip(rows, backward_errors(system, x, rhs[rows]), strict=True):
            if new.error < answers[row].error / 10:
                gaining.append(row)
            answers[row] = new if new.error < answers[row].error else answers[row]
        rows = list(filter(is_unfinished, gaining))
    for row in range(len(rhs)):
        while is_unfinished(row) and answers[row].error > 10 * ROUNDING:
            old = answers[row]
            with limit_blas_threads():
                x = old.x + _correct_by_gmres(system, solver, old.residual, ROUNDING / old.error)
            (new,) = backward_errors(system, x[None], rhs[row, None])
            answers[row] = new if new.error < old.error else old
            if not new.error < old.error / 4:
                break
    return answers


def norm(vector: Array) -> float:
    """Compute the Euclidean norm without BLAS, whose threads would spin while ours need cores."""
    parts = np.ascontiguousarray(vector).view(float)
    return math.sqrt(np.einsum("i,i", parts, parts))


def _correct_by_gmres(system: System, solver: Solver, residual: Array, reduction: float) -> Array:
    """Find a correction by flexible GMRES (Saad, 1993), which copes with a few bad pivots."""
    start = norm(residual * system.scale)
    basis, steps = [residual * system.scale / start], []
    hessenberg = np.zeros((GMRES_RESTART + 1, GMRES_RESTART), residual.dtype)
    weights = np.zeros(0)
    for k in range(GMRES_RESTART):
        step = solver.solve(basis[k][None] / system.scale)
        image = multiply_with_magnitudes(system.blocks, system.symmetric, step)[0][0] * system.scale
        size = norm(image)
        if not 0 < size < np.inf:
            break
        steps.append(step[0] / size)
        image /= size
        for i in 2 * list(range(k + 1)):
            overlap = np.vdot(basis[i], image)
            hessenberg[i, k] += overlap
            image -= overlap * basis[i]
        hessenberg[k + 1, k] = rest = norm(image)
        reduced, goal = hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0]
        weights = np.linalg.lstsq(reduced, goal)[0]
        if norm(reduced @ weights - goal) < max(reduction, 1e-10) or rest < 1e-14:
            break
        basis.append(image / rest)
    correction = np.zeros_like(residual)
    for weight, step in zip(weights, steps, strict=True):
        correction += start * weight * step
    return correction
