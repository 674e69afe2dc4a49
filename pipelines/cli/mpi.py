"""The program under `mpiexec`: the first rank runs the command, and the others serve it."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from mefisto.interfaces.errors import BadInput
from mefisto.modules.runtime import mpi

ErrorReporter = Callable[[BaseException], int]  # prints an error, and gives its status

SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
INTERRUPTED = 130
ABORT_DELAY = 2.0  # seconds that a failed rank gives the launcher to read its message
_INDEPENDENT_RUNS_HINT = "For runs that have nothing to do with each other, set MEFISTO_MPI=0."


def run_under_mpi(command: Callable[[], int], report: ErrorReporter) -> int:
    """Run a command, alone or as one of several MPI ranks, and return this process's status.

    Only the first rank prints, or has a status other than 0.
    """
    rank, size = _read_first_integer(RANK_VARIABLES), _read_first_integer(SIZE_VARIABLES)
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
        error = BadInput(
            f"mefisto: {size} ranks need mpi4py. {mpi.INSTALL} {_INDEPENDENT_RUNS_HINT}"
        )
        return 0 if rank else report(error)
    world = MPI.COMM_WORLD
    if world.size == 1 and size:
        error = BadInput(
            f"mefisto: the {size} ranks cannot find each other: they were started by another MPI "
            f"than mpi4py's. Use the mpiexec beside this program. {_INDEPENDENT_RUNS_HINT}"
        )
        return 0 if rank else report(error)
    _forget_launcher()
    machines = _share_cores(world)
    together = len(set(world.allgather((os.getcwd(), *sys.argv[1:])))) == 1
    return _run_as_rank(world, machines, command, report) if together else command()


def exit_process(status: int) -> NoReturn:
    """Exit with a status, skipping the interpreter's clean-up unless MPI needs it."""
    with suppress(OSError):
        sys.stderr.flush()
    # MPI takes its leave at a normal exit, unless an interruption has cut a message short.
    if "mpi4py.MPI" in sys.modules and status != INTERRUPTED:
        sys.exit(status)
    os._exit(status)  # all is written, and unloading the compiler takes as long as a small run


def _forget_launcher() -> None:
    """Unset the launcher's variables, so that a child program does not take itself for a rank."""
    for name in [name for name in os.environ if re.match("PMIX?_|OMPI_COMM_WORLD_", name)]:
        del os.environ[name]


def _read_first_integer(names: tuple[str, ...]) -> int | None:
    """Read the first of some environment variables that holds an integer."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), None)


def _share_cores(world: Any) -> int:
    """Give this rank its share of the cores that it may use, and return the number of machines."""
    usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    usable, here = usable or set(range(os.cpu_count() or 1)), os.uname().nodename
    places = world.allgather((here, usable))
    rivals = sum(machine == here and bool(cores & usable) for machine, cores in places)
    os.environ.setdefault("OMP_NUM_THREADS", str(max(len(usable) // rivals, 1)))
    return len({machine for machine, _ in places})


def _wait_for_stderr() -> None:
    """Wait until the launcher has read standard error, since an abort drops what it has not."""
    import fcntl
    import termios

    none = bytes(4)
    with suppress(OSError):
        sys.stderr.flush()
        mpi.wait_until(lambda: fcntl.ioctl(2, termios.FIONREAD, none) == none, ABORT_DELAY)


def _run_as_rank(
    world: Any, machines: int, command: Callable[[], int], report: ErrorReporter
) -> int:
    """Run the command on the first rank, and serve its requests on the others."""

    def abandon(error: BaseException) -> NoReturn:
        status = report(error)
        _wait_for_stderr()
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
        except BaseException as error:
            abandon(error)
        return 0
    status = command()
    if status != INTERRUPTED:
        mpi.release()
    return status
