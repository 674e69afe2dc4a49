"""The factorise stage: the factor of the system, or an iterative method's preconditioner."""

from mefisto.interfaces.errors import listing, warn
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.plan import require_plan_fits
from mefisto.modules.solvers.registry import DISTRIBUTED, load_method, require_unedited


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise the system by its method, after checking that the factor fits in memory."""
    if not system.equations:
        return Factor(system.method, 0)
    require_unedited(plan)
    require_plan_fits(plan)  # the plan may come from a larger machine
    if mpi.count() > 1 and system.method not in DISTRIBUTED:
        warn(
            f"the method {system.method} works on one rank, and the others wait. These share "
            f"their work: {listing(DISTRIBUTED)}."
        )
    return load_method(system.method).factorise(numbering, plan, system)
