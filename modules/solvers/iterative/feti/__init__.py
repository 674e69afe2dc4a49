"""Finite element tearing and interconnecting (FETI; Farhat and Roux, 1991).

Each subdomain has its own numbering and multifrontal factor, and forces on the interface join them.
They are shared among threads, and among the ranks if there are several.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime import mpi
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.iterative.defect_correction import DefectCorrection
from mefisto.modules.solvers.iterative.feti.distributed_subdomains import (
    DistributedSubdomains,
    compute_stiffness_weights,
    plan_subdomains,
)
from mefisto.modules.solvers.iterative.feti.interface import InterfaceProblem
from mefisto.modules.solvers.iterative.feti.tearing import Tearing
from mefisto.modules.solvers.iterative.stopping import USE_DIRECT, require_real_symmetric

NAME = "feti"
MAX_STEPS = 1000  # unless the case says otherwise


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Tear the numbering into subdomains, and forecast the size and cost of their factors."""
    require_real_symmetric(NAME, storage)
    if numbering.constraints == "lagrange":
        raise NoSolution(
            "the method feti does not suit fixes by Lagrange multipliers. "
            f'Set solver.constraints = "eliminate". Or: {USE_DIRECT}'
        )
    if not numbering.subdomains.size:
        raise BadInput(f"the method feti needs a partition, and this model has none. {USE_DIRECT}")
    tearing = Tearing.from_numbering(numbering)
    widths = tearing.widths
    factors = plan_subdomains(
        tearing.extract_subdomains(numbering, 0, len(widths))[0], tearing.interface
    )
    return Plan(
        NAME,
        storage.symmetric,
        storage.complex,
        entries=factors.entries,
        memory=factors.memory + 16 * int((widths**2).sum()),
        operations=factors.operations + 12 * float((widths.astype(float) ** 3).sum()),
        sizes={"subdomains": len(widths), "interface_copies": int(widths.sum())},
        arrays=tearing.arrays(),
    )


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Store nothing: the blocks are assembled in the subdomains' fronts."""
    return {}


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise the subdomains. On several ranks the factors stay there, out of the product."""
    torn = _tear_system(numbering, plan, system, {})
    local = torn.subdomains.team.local
    return Factor(
        NAME,
        plan.entries,
        sizes={"rigid_modes": torn.subdomains.rigid_modes().shape[1]},
        arrays=local.arrays if local and mpi.count() == 1 else {},
        resident={"torn": torn},
    )


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> DefectCorrection:
    """Make the FETI solver, within defect correction on the whole system."""
    if not factor.resident:
        factor.resident["torn"] = _tear_system(numbering, plan, system, factor.arrays)
    torn = factor.resident["torn"]
    return DefectCorrection(
        system, torn.solve, iteration.tolerance, iteration.iterations or MAX_STEPS
    )


@dataclass(frozen=True)
class TornSystem:
    """A system as factorised subdomains, with each copy's share of its equation."""

    tearing: Tearing
    shares: Array
    scale: Array
    subdomains: DistributedSubdomains

    @cached_property
    def interface(self) -> InterfaceProblem:
        """The interface problem, with its coarse problem factorised."""
        outer = self.tearing.interface
        return InterfaceProblem(
            self.subdomains, self.tearing.origin[outer], self.shares[outer], self.scale
        )

    def solve(self, rhs: Array, tolerance: float, limit: int) -> tuple[Array, int]:
        """Condense the loads, solve the interface problem, and recover the interiors.

        Returns the solutions (cases, equations), and the most steps that any took.
        """
        origin = self.tearing.origin
        loads = rhs[:, origin] * self.shares
        condensed = self.subdomains.condense_loads(loads)
        motions, steps = np.zeros_like(condensed), 0
        for row, load in enumerate(condensed if condensed.size else ()):
            with limit_blas_threads():
                motions[row], taken = self.interface.solve(load, tolerance, limit)
            steps = max(steps, taken)
        x = np.empty_like(rhs)
        x[:, origin] = self.subdomains.recover_interior(loads, condensed, motions)
        return x, steps


def _tear_system(
    numbering: Numbering, plan: Plan, system: System, factor_arrays: dict[str, Array]
) -> TornSystem:
    """Tear a system and factorise it, or restore its stored factors."""
    tearing = Tearing(**plan.arrays)
    shares = compute_stiffness_weights(numbering, system, tearing)
    if factor_arrays:
        subdomains = DistributedSubdomains.restore(tearing, factor_arrays)
    else:
        subdomains = DistributedSubdomains.factorise(numbering, system, tearing, shares)
    return TornSystem(tearing, shares, system.scale, subdomains)
