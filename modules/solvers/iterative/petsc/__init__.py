"""PETSc's iterative solvers; unless the case says otherwise, Krylov's with algebraic multigrid."""

from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution, listing, warn
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.iterative.defect_correction import DefectCorrection
from mefisto.modules.solvers.iterative.petsc import library
from mefisto.modules.solvers.iterative.petsc.matrix import PetscMatrix, RankMatrix, RowLayout
from mefisto.modules.solvers.iterative.petsc_options import require_nodal, validate_petsc_options
from mefisto.modules.solvers.rigid_motions import build_near_null_space

NAME = "petsc"
MAX_STEPS = 1000  # unless the case says otherwise
BYTES = 40  # of the matrix and its multigrid, for each entry of a block
RESTART = 100  # of GMRES on an indefinite system, where a shorter memory stalls
MULTIGRID = {  # leaving out weak couplings halves the steps with elements of degree 2
    "pc_type": "gamg",
    "pc_gamg_threshold": "0.05",
    "pc_gamg_threshold_scale": "0.5",
}


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Forecast the cost from the blocks' entries; the matrix has fewer, but is never gathered."""
    library.require_suited(NAME, storage)
    entries = sum(group.size * group.shape[1] for group in numbering.pattern.groups)
    return Plan(NAME, storage.symmetric, storage.complex, entries, BYTES * entries, 12.0 * entries)


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Store nothing: the ranks hand their blocks to PETSc later."""
    return {}


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Distribute the matrix. The preconditioner depends on the options, so `solver` makes it."""
    matrix = _distribute_system(numbering, system)
    return Factor(NAME, matrix.team.call_all(_count_entries)[0], resident={"matrix": matrix})


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> DefectCorrection:
    """Set up the Krylov solver and its preconditioner, within defect correction."""
    options = validate_petsc_options(iteration.options)
    saddle = system.hollow | (numbering.role > 0)
    if saddle.any() and "pc_type" not in options:
        place = numbering.describe(int(np.argmax(saddle)))
        raise NoSolution(
            f"the multigrid of the method petsc does not suit a saddle point, as {place} makes. "
            "Use the method mumps or feti, or choose a pc_type in solver.options."
        )
    if not factor.resident:
        factor.resident["matrix"] = _distribute_system(numbering, system)
    matrix = factor.resident["matrix"]
    require_nodal(options, matrix.layout.block)
    definite = system.symmetric and not saddle.any()
    defaults = MULTIGRID | {"ksp_type": "cg" if definite else "gmres"}
    if unused := matrix.team.call_all(_set_up, lambda rank: (options, defaults))[0]:
        warn(f"solver.options: PETSc had no use for {listing(unused)}.")
    once = partial(_solve_once, matrix)
    return DefectCorrection(system, once, iteration.tolerance, iteration.iterations or MAX_STEPS)


def _solve_once(matrix: PetscMatrix, rhs: Array, tolerance: float, limit: int) -> tuple[Array, int]:
    """Run one Krylov solve for each row, and return the answers and the most steps."""
    return matrix.solve(rhs, _iterate_on_rank, tolerance, limit)


def _distribute_system(numbering: Numbering, system: System) -> PetscMatrix:
    """Assemble a system's PETSc matrix, with its near null space."""
    layout = RowLayout.by_points(numbering)
    matrix = PetscMatrix.from_system(numbering, system, layout, upper=False)
    motions = layout.spread(build_near_null_space(numbering) / system.scale)
    matrix.team.call_all(_set_near_null_space, lambda rank: (motions[:, layout.rank_rows(rank)],))
    return matrix


def _count_entries(share: RankMatrix) -> int:
    """Count the matrix's entries on all ranks: those of one triangle, if it is symmetric."""
    matrix = share.matrix
    entries = int(matrix.getInfo(matrix.InfoType.GLOBAL_SUM)["nz_used"])
    return (entries + matrix.size[0]) // 2 if matrix.isSymmetricKnown()[1] else entries


def _set_near_null_space(share: RankMatrix, motions: Array) -> None:
    """Give the matrix its near null space, made orthonormal by Gram-Schmidt as PETSc wants.

    The fixes may have left nothing of some motions.
    """
    with library.translate_petsc_errors(NAME):
        basis: list[Any] = []
        for vector in map(share.make_vector, motions):
            original_norm = vector.norm()
            for other in basis:
                vector.axpy(-vector.dot(other), other)
            if vector.normalize() > 1e-8 * original_norm:
                basis.append(vector)
        if basis:
            space = library.petsc().NullSpace().create(vectors=basis, comm=share.matrix.comm)
            share.matrix.setNearNullSpace(space)


def _set_up(share: RankMatrix, options: dict[str, str], defaults: dict[str, str]) -> list[str]:
    """Set up this rank's Krylov solver, and return the names of the options that had no effect."""
    if share.krylov is not None and share.krylov.getAttr("options") == options:
        return []
    mpi.trim_heap()
    with library.translate_petsc_errors(NAME), library.with_options(options, defaults) as database:
        krylov = library.petsc().KSP().create(share.matrix.comm)
        krylov.setOperators(share.matrix)
        if options.get("ksp_type", defaults["ksp_type"]) in ("cg", "gmres"):
            krylov.setNormType(krylov.NormType.UNPRECONDITIONED)
        krylov.setTolerances(atol=0, divtol=1e30)
        krylov.setFromOptions()
        krylov.setUp()
        krylov.setTolerances(max_it=1)
        share.krylov = krylov
        share.solve(np.ones(share.matrix.local_size[0]), False)  # sets up the inner solvers
        krylov.setAttr("options", options)
        return [name for name in options if not database.used(name)]


def _iterate_on_rank(
    share: RankMatrix, rhs: Array, tolerance: float, limit: int
) -> tuple[Array, int]:
    """Run this rank's part of a Krylov solve, and return its part of x and the steps.

    Conjugate gradients that the case did not ask for give way to GMRES if the system is indefinite.
    """
    krylov, reasons = share.krylov, share.krylov.ConvergedReason
    krylov.setTolerances(rtol=min(tolerance, 0.5), max_it=min(limit, 2**31 - 1))
    x, steps = share.solve(rhs, False)
    indefinite = reasons.DIVERGED_INDEFINITE_MAT, reasons.DIVERGED_INDEFINITE_PC
    if krylov.getConvergedReason() in indefinite and "ksp_type" not in krylov.getAttr("options"):
        krylov.setType("gmres")
        krylov.setGMRESRestart(RESTART)
        krylov.setTolerances(max_it=max(krylov.max_it - steps, 0))
        x, more = share.solve(rhs, False)
        steps += more
    return x, steps
