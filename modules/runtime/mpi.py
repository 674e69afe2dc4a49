"""Work on several MPI ranks. The first runs the program, and the others serve it.

Until `join` is called there is one rank, and nothing here needs MPI.
"""

import ctypes
import itertools
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, NoReturn, TypeVar

LocalObject = TypeVar("LocalObject")
Result = TypeVar("Result")
Arguments = Callable[[int], tuple[Any, ...]]  # by rank; each is made only when it is to be sent
Abandon = Callable[[BaseException], NoReturn]  # reports an error, and ends every rank

INSTALL = (
    "Run `make parallel` in MEFISTO's folder, and use the mefisto and mpiexec in .parallel/bin. Or "
    "install mefisto-fem into an environment with conda-forge's petsc4py, mpi4py and mpich."
)
GRACE = 3.0  # seconds that a rank which has failed waits for the others
MMAP_THRESHOLD, LARGE = -3, 2**20  # a parameter of glibc, and its value in bytes
MAX_SLEEP = 0.02  # the longest sleep between two looks for a message


@dataclass
class _World:
    """This process's MPI state, which `join` fills in."""

    comm: Any = None
    machines: int = 1
    abandon: Abandon | None = None
    members: dict[int, Any] = field(default_factory=dict)  # this rank's, by team
    dismissed: list[int] = field(default_factory=list)  # teams that the ranks have yet to drop


_world = _World()
_keys = itertools.count()


def count() -> int:
    """Return the number of ranks."""
    return 1 if _world.comm is None else int(_world.comm.size)


def communicator() -> Any:
    """Return mpi4py's communicator, for a library that passes its own messages; None if serial."""
    return _world.comm


def machines() -> int:
    """Return the number of machines that the ranks are on."""
    return _world.machines


def join(comm: Any, machines: int, abandon: Abandon) -> None:
    """Start to use a communicator. `abandon` reports an error and ends every rank."""
    from mpi4py.util import pkl5  # sends arrays with no copy, and of any size

    _world.comm, _world.machines, _world.abandon = pkl5.Intracomm(comm), machines, abandon
    trim_heap()


def serve() -> None:
    """Carry out the first rank's orders, until it calls `release`."""
    while True:
        wait_until(lambda: _world.comm.Iprobe(0))
        order = _world.comm.recv(source=0)
        if order is None:
            return
        _carry_out(*order)
        del order


def release() -> None:
    """Tell the other ranks to stop serving."""
    for rank in range(1, count()):
        _world.comm.send(None, rank)


@dataclass(frozen=True)
class Member:
    """A handle on a team's object, which can be sent to whichever rank carries out an order."""

    key: int

    def here(self) -> Any:
        """Return the team's object on this rank."""
        return _world.members[self.key]


class Team(Generic[LocalObject]):
    """An object on each rank, which lives as long as the team does.

    What is sent must be a plain function or class, and arguments that can be pickled. An error on
    any rank is raised on the first.
    """

    def __init__(self, make: Callable[..., LocalObject], arguments: Arguments) -> None:
        self._key = next(_keys)
        self.member = Member(self._key)
        if count() == 1:
            self.local = make(*arguments(0))
            return
        weakref.finalize(self, _world.dismissed.append, self._key)
        self._order(make, arguments)
        self.local = _world.members[self._key]

    def call_all(
        self, work: Callable[..., Result], arguments: Arguments = lambda rank: ()
    ) -> list[Result]:
        """Call `work(member, *arguments(rank))` on all ranks at once; list the results."""
        return [work(self.local, *arguments(0))] if count() == 1 else self._order(work, arguments)

    def _order(self, work: Callable[..., Any], arguments: Arguments) -> list[Any]:
        """Have every rank carry out an order, and gather the results or raise an error."""
        dismissed = [_world.dismissed.pop() for _ in range(len(_world.dismissed))]
        try:
            first_arguments = arguments(0)
            for rank in range(1, count()):
                _world.comm.send((dismissed, self._key, work, arguments(rank)), rank)
        except BaseException as error:  # some ranks have begun, and cannot be called back
            _abandon(error)
        results, errors = zip(*_carry_out(dismissed, self._key, work, first_arguments), strict=True)
        for raised in filter(None, errors):
            raise raised
        return list(results)


def _carry_out(
    dismissed: list[int], key: int, work: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    """Do this rank's part of an order, and gather every rank's (result, error) on the first."""
    comm, members = _world.comm, _world.members
    result = error = None
    try:
        for old in dismissed:
            members.pop(old, None)
        if key in members:
            result = work(members[key], *arguments)
        else:
            trim_heap()
            members[key] = work(*arguments)
    except Exception as raised:
        error = raised
    # The others may be waiting for this rank inside a library. If several fail, the lowest tells.
    patience = GRACE + comm.rank / 2 if error else float("inf")
    if not wait_until(comm.Ibarrier().Test, patience) and error:
        _abandon(error)
    return comm.gather((result, error))


def trim_heap() -> None:
    """Return free memory to the system, and large blocks from now on.

    glibc would keep them from the other ranks.
    """
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(MMAP_THRESHOLD, LARGE)
        library.malloc_trim(0)


def _abandon(error: BaseException) -> NoReturn:
    """Report an error, and end every rank."""
    assert _world.abandon
    _world.abandon(error)


def wait_until(done: Callable[[], bool], patience: float = float("inf")) -> bool:
    """Sleep until `done()`, and tell whether that came within `patience` seconds.

    MPI's own waiting would take a core from those that work.
    """
    start = time.monotonic()
    while not done():
        waited = time.monotonic() - start
        if waited > patience:
            return False
        time.sleep(min(waited / 10, MAX_SLEEP))
    return True
