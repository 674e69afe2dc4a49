"""The factorise stage: the factor of the system, or an iterative method's preconditioner."""

from mefisto.interfaces.errors import listing, warn
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.plan import factorise_system
from mefisto.modules.solvers.registry import DISTRIBUTED


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise the system by its method, after checking that the factor fits in memory."""
    if system.equations and mpi.count() > 1 and system.method not in DISTRIBUTED:
        warn(
            f"the method {system.method} works on one rank, and the others wait. These share "
            f"their work: {listing(DISTRIBUTED)}."
        )
    return factorise_system(numbering, plan, system)
