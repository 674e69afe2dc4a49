"""MUMPS, through PETSc: a multifrontal factor that is shared among the ranks."""

import dataclasses
from dataclasses import dataclass

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.checks.reference_solver import reorder_by_dissection
from mefisto.modules.solvers.direct import multifrontal
from mefisto.modules.solvers.iterative.petsc import library
from mefisto.modules.solvers.iterative.petsc.matrix import PetscMatrix, RankMatrix, RowLayout
from mefisto.modules.solvers.protocol import NOISE, SHIFT, SolverKind

NAME = "mumps"
CONTROLS = {
    "mat_mumps_icntl_8": "0",  # the matrix comes scaled
    "mat_mumps_icntl_13": "1",  # no ScaLAPACK at the root, which would not count pivots
    "mat_mumps_icntl_24": "1",  # replace a pivot that is only rounding, as the protocol asks
    "mat_mumps_cntl_3": str(-NOISE),
    "mat_mumps_cntl_5": str(SHIFT),
}
MARGINS = (20, 100, 400, 2000, 10_000)  # per cent of working space, for pivots that are put off
WORKSPACE_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20)  # the errors that a larger margin mends
NO_MEMORY = (-5, -7, -13, -19)


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Forecast the cost from our own dissection, though MUMPS finds an order of its own."""
    library.require_suited(NAME, storage)
    if numbering.ordering != "dissection":
        numbering = reorder_by_dissection(numbering, numbering.is_pressure[numbering.equation_dof])[
            0
        ]
    forecast = multifrontal.prepare(numbering, storage)
    return dataclasses.replace(forecast, method=NAME, sizes={}, arrays={})


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Store nothing: the ranks hand their blocks to PETSc when it factorises."""
    return {}


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise the system. The factor stays inside MUMPS: the product only describes it."""
    matrix, factor = _distribute_and_factorise(numbering, system)
    return dataclasses.replace(factor, resident={"matrix": matrix})


@dataclass(frozen=True)
class MumpsSolver:
    """A factor that MUMPS holds, on all the ranks."""

    matrix: PetscMatrix
    nature: SolverKind = "direct"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Solve K x = b, or Kᵀ x = b, for each row b of `rhs`."""
        return self.matrix.solve(rhs, RankMatrix.solve, transpose)[0]


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> MumpsSolver:
    """Return the system's MUMPS solver, factorising first if this process has not."""
    if not factor.resident:
        factor.resident["matrix"] = _distribute_and_factorise(numbering, system)[0]
    return MumpsSolver(factor.resident["matrix"])


def _distribute_and_factorise(numbering: Numbering, system: System) -> tuple[PetscMatrix, Factor]:
    """Factorise on all ranks, and return the matrix that holds the factor, and its description."""
    layout = RowLayout.plain(system.equations)
    matrix = PetscMatrix.from_system(numbering, system, layout, upper=system.symmetric)
    return matrix, matrix.team.call_all(_factorise_on_rank, lambda rank: (system.symmetric,))[0]


def _factorise_on_rank(share: RankMatrix, symmetric: bool) -> Factor:
    """Run this rank's part of the factorisation, with more working space until it succeeds."""
    petsc = library.petsc()
    if not petsc.Sys.hasExternalPackage(NAME):
        raise BadInput(f"this PETSc was built without MUMPS. {mpi.INSTALL}")
    for margin in MARGINS:
        mpi.trim_heap()
        controls = CONTROLS | {"mat_mumps_icntl_14": str(margin)}
        with library.translate_petsc_errors(NAME), library.with_options({}, controls):
            share.krylov = krylov = petsc.KSP().create(share.matrix.comm)
            krylov.setOperators(share.matrix)
            krylov.setType("preonly")
            krylov.pc.setType("cholesky" if symmetric else "lu")
            krylov.pc.setFactorSolverType(NAME)
            krylov.setUp()
            facts = [krylov.pc.getFactorMatrix().getMumpsInfog(k) for k in (1, 29, 12, 28)]
        status, entries, negative, replaced = facts
        if status >= 0:
            entries = entries if entries >= 0 else -entries * 10**6
            return Factor(NAME, entries, negative if symmetric else None, replaced)
        krylov.destroy()
        if status not in WORKSPACE_ERRORS:
            break
    if status in NO_MEMORY:
        raise MemoryError
    raise NoSolution(
        f"MUMPS could not factorise the system: its INFOG(1) is {status}. Try the method "
        "multifrontal, which says why if the model is singular."
    )
