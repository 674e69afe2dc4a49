"""Make a method's plan and its factor, and check that they fit in this machine."""

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.system import System
from mefisto.modules.runtime import mpi
from mefisto.modules.runtime.memory import machine_memory
from mefisto.modules.solvers.registry import DISTRIBUTED, load_method, require_unedited


def require_memory(size: float, remedy: str) -> None:
    """Raise `NoSolution` if results of `size` bytes, all held at once, exceed the memory."""
    if size > (capacity := machine_memory()):
        raise NoSolution(
            f"the results need {size / 1e9:.3g} GB of memory, and this machine has "
            f"{capacity / 1e9:.3g} GB. {remedy}"
        )


def require_plan_fits(plan: Plan) -> None:
    """Raise `NoSolution` if a plan needs more memory than each machine has."""
    memory = plan.memory / (mpi.machines() if plan.method in DISTRIBUTED else 1)
    if memory > machine_memory():
        raise too_large_error(plan.method, f"{memory / 1e9:.3g}")


def too_large_error(method: str, gigabytes: str) -> NoSolution:
    """Make the error for a factor that does not fit, which lists the leaner methods."""
    smaller = "no solver.ordering, if one is set" if method == "multifrontal" else "multifrontal"
    return NoSolution(
        f"the method {method} needs {gigabytes} GB of memory, and this machine has "
        f"{machine_memory() / 1e9:.3g} GB. Use a coarser mesh; or {smaller}, for the smallest "
        "factor; or pcg or petsc, which have none; or profile or frontal with solver.memory, which "
        "keep theirs on disk; or mumps on several machines."
    )


def make_plan(numbering: Numbering, storage: Storage) -> Plan:
    """Have the numbering's method plan its storage and cost, and check that they fit."""
    method = load_method(numbering.method)
    if not numbering.equations:
        return Plan(numbering.method, storage.symmetric, storage.complex, 0, 0, 0.0)
    plan = method.prepare(numbering, storage)
    require_plan_fits(plan)
    return plan


def factorise_system(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Factorise a system by its method, after checking that the factor fits in memory."""
    if not system.equations:
        return Factor(system.method, 0)
    require_unedited(plan)
    require_plan_fits(plan)  # the plan may come from a larger machine
    return load_method(system.method).factorise(numbering, plan, system)
