"""The program under `mpiexec`: the first rank runs the command, and the others serve it."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from mefisto.interfaces.errors import BadInput
from mefisto.modules.runtime import mpi

Report = Callable[[BaseException], int]  # tells a fault, and gives its status

SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
INTERRUPTED = 130
PATIENCE = 2.0  # seconds that a failed rank gives the launcher to read its message
_APART = "For runs that have nothing to do with each other, set MEFISTO_MPI=0."


def launched(command: Callable[[], int], report: Report) -> int:
    """The status of this process. Only the first rank has one other than 0, or prints."""
    rank, size = _first_of(RANKS), _first_of(SIZES)
    if rank is None:
        return command()
    if size == 1 or os.environ.get("MEFISTO_MPI") == "0":
        _forget_launcher()
        return command()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if size is None:
            return command()
        fault = BadInput(f"mefisto: {size} ranks need mpi4py. {mpi.INSTALL} {_APART}")
        return 0 if rank else report(fault)
    world = MPI.COMM_WORLD
    if world.size == 1 and size:
        fault = BadInput(
            f"mefisto: the {size} ranks cannot find each other: they were started by another MPI "
            f"than mpi4py's. Use the mpiexec beside this program. {_APART}"
        )
        return 0 if rank else report(fault)
    _forget_launcher()
    machines = _share_cores(world)
    together = len(set(world.allgather((os.getcwd(), *sys.argv[1:])))) == 1
    return _as_rank(world, machines, command, report) if together else command()


def end(status: int) -> NoReturn:
    with suppress(OSError):
        sys.stderr.flush()
    # MPI takes its leave at a normal exit, unless an interruption has cut a message short.
    if "mpi4py.MPI" in sys.modules and status != INTERRUPTED:
        sys.exit(status)
    os._exit(status)  # all is written, and unloading the compiler takes as long as a small run


def _forget_launcher() -> None:
    """So that a program which this one starts does not take itself for a rank."""
    for name in [name for name in os.environ if re.match("PMIX?_|OMPI_COMM_WORLD_", name)]:
        del os.environ[name]


def _first_of(names: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def _share_cores(world: Any) -> int:
    """Give this rank its part of the cores that it may use. The result counts the machines."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    own, here = own or set(range(os.cpu_count() or 1)), os.uname().nodename
    places = world.allgather((here, own))
    rivals = sum(machine == here and bool(cores & own) for machine, cores in places)
    os.environ.setdefault("OMP_NUM_THREADS", str(max(len(own) // rivals, 1)))
    return len({machine for machine, _ in places})


def _wait_until_heard() -> None:
    """An abort ends the launcher too, which drops what it has not read from standard error."""
    import fcntl
    import termios

    none = bytes(4)
    with suppress(OSError):
        sys.stderr.flush()
        mpi.wait_until(lambda: fcntl.ioctl(2, termios.FIONREAD, none) == none, PATIENCE)


def _as_rank(world: Any, machines: int, command: Callable[[], int], report: Report) -> int:
    def abandon(fault: BaseException) -> NoReturn:
        status = report(fault)
        _wait_until_heard()
        with suppress(OSError):  # MPI would add a message of its own
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        world.Abort(status)
        os._exit(status)

    mpi.join(world, machines, abandon)
    if world.rank:
        import logging

        logging.getLogger("mefisto").disabled = True  # the first rank tells of compiling
        try:
            mpi.serve()
        except KeyboardInterrupt:
            return INTERRUPTED
        except BaseException as fault:
            abandon(fault)
        return 0
    status = command()
    if status != INTERRUPTED:
        mpi.release()
    return status
