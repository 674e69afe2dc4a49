"""What this machine can hold."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from mefisto.interfaces.mesh import MAX_CELLS

GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
BYTES_PER_CELL = 270  # at the peak of making a mesh and finding its sides

_reserved = ContextVar("reserved", default=0.0)


def machine_memory() -> float:
    """Return the machine's memory in bytes, or less in a container or under `ulimit -v`."""
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            return min(limit, _installed_memory())
    return _installed_memory()


@cache
def _installed_memory() -> float:
    """Read the size of the physical memory, or the container's limit if that is less."""
    import psutil

    limits = [float(psutil.virtual_memory().total)]
    for path in GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


@contextmanager
def reserve_per_cell(bytes_per_cell: float) -> Iterator[None]:
    """Refuse, within this context, any mesh whose cells cannot each have so many bytes."""
    token = _reserved.set(bytes_per_cell)
    try:
        yield
    finally:
        _reserved.reset(token)


def max_cells_in_memory() -> tuple[int, str]:
    """Return the most cells that a mesh may have, and words that lead up to that number."""
    fitting = machine_memory() / max(BYTES_PER_CELL, _reserved.get())
    if fitting >= MAX_CELLS:
        return MAX_CELLS, "the limit is"
    task = "solve on at most" if _reserved.get() > BYTES_PER_CELL else "hold about"
    return int(fitting), f"this machine's memory can {task}"
