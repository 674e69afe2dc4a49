"""Whether a plan fits in this machine."""

import os
from contextlib import suppress
from pathlib import Path

from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.plan import Plan

GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """In bytes: the machine's, or less in a container or under `ulimit -v`."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, remedy: str) -> None:
    """Of results that are all held at once."""
    if size > (room := machine_memory()):
        raise NoSolution(
            f"the results need {size / 1e9:.3g} GB of memory, and this machine has "
            f"{room / 1e9:.3g} GB. {remedy}"
        )


def require_room(plan: Plan) -> None:
    if plan.memory > machine_memory():
        raise too_large(plan.method, f"{plan.memory / 1e9:.3g}")


def too_large(method: str, gigabytes: str) -> NoSolution:
    return NoSolution(
        f"the method {method} needs {gigabytes} GB of memory, and this machine has "
        f"{machine_memory() / 1e9:.3g} GB. Use a coarser mesh; or multifrontal with its own "
        "ordering, which has the smallest factor; or pcg, which has none; or profile or frontal "
        "with solver.memory, which keep theirs on disk."
    )
