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

Own = TypeVar("Own")
Result = TypeVar("Result")
Arguments = Callable[[int], tuple[Any, ...]]  # by rank; each is made only when it is to be sent
Abandon = Callable[[BaseException], NoReturn]  # tells a fault, and ends every rank

INSTALL = (
    "Run `make parallel` in MEFISTO's folder, and use the mefisto and mpiexec in .parallel/bin. Or "
    "install mefisto-fem into an environment with conda-forge's petsc4py, mpi4py and mpich."
)
GRACE = 3.0  # seconds that a rank which has failed waits for the others
MMAP_THRESHOLD, LARGE = -3, 2**20  # a parameter of glibc, and its value in bytes
NAP = 0.02  # the longest sleep between two looks for a message


@dataclass
class _World:
    comm: Any = None
    machines: int = 1
    abandon: Abandon | None = None
    members: dict[int, Any] = field(default_factory=dict)  # this rank's, by team
    dismissed: list[int] = field(default_factory=list)  # teams that the ranks have yet to drop


_world = _World()
_keys = itertools.count()


def count() -> int:
    return 1 if _world.comm is None else int(_world.comm.size)


def communicator() -> Any:
    """That of mpi4py, for a library that does its own message passing; None for one rank."""
    return _world.comm


def machines() -> int:
    return _world.machines


def join(comm: Any, machines: int, abandon: Abandon) -> None:
    from mpi4py.util import pkl5  # sends arrays with no copy, and of any size

    _world.comm, _world.machines, _world.abandon = pkl5.Intracomm(comm), machines, abandon
    give_back_memory()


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
    for rank in range(1, count()):
        _world.comm.send(None, rank)


@dataclass(frozen=True)
class Member:
    """As an argument of an order, names a team's object on whichever rank carries it out."""

    key: int

    def here(self) -> Any:
        return _world.members[self.key]


class Team(Generic[Own]):
    """An object on each rank, which lives as long as the team does.

    What is sent must be a plain function or class, and arguments that can be pickled. A fault on
    any rank is raised on the first.
    """

    def __init__(self, make: Callable[..., Own], arguments: Arguments) -> None:
        self._key = next(_keys)
        self.member = Member(self._key)
        if count() == 1:
            self.own = make(*arguments(0))
            return
        weakref.finalize(self, _world.dismissed.append, self._key)
        self._order(make, arguments)
        self.own = _world.members[self._key]

    def each(
        self, work: Callable[..., Result], arguments: Arguments = lambda rank: ()
    ) -> list[Result]:
        """`work(member, *arguments)` on all ranks at once, and its results by rank."""
        return [work(self.own, *arguments(0))] if count() == 1 else self._order(work, arguments)

    def _order(self, work: Callable[..., Any], arguments: Arguments) -> list[Any]:
        dismissed = [_world.dismissed.pop() for _ in range(len(_world.dismissed))]
        try:
            own = arguments(0)
            for rank in range(1, count()):
                _world.comm.send((dismissed, self._key, work, arguments(rank)), rank)
        except BaseException as fault:  # some ranks have begun, and cannot be called back
            _abandon(fault)
        results, faults = zip(*_carry_out(dismissed, self._key, work, own), strict=True)
        for each in filter(None, faults):
            raise each
        return list(results)


def _carry_out(
    dismissed: list[int], key: int, work: Callable[..., Any], arguments: tuple[Any, ...]
) -> Any:
    """The first rank gets every rank's result and fault."""
    comm, members = _world.comm, _world.members
    result = fault = None
    try:
        for old in dismissed:
            members.pop(old, None)
        if key in members:
            result = work(members[key], *arguments)
        else:
            give_back_memory()
            members[key] = work(*arguments)
    except Exception as raised:
        fault = raised
    # The others may be waiting for this rank inside a library. If several fail, the lowest tells.
    patience = GRACE + comm.rank / 2 if fault else float("inf")
    if not wait_until(comm.Ibarrier().Test, patience) and fault:
        _abandon(fault)
    return comm.gather((result, fault))


def give_back_memory() -> None:
    """What is free now, and large blocks from now on. glibc would keep them from other ranks."""
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(MMAP_THRESHOLD, LARGE)
        library.malloc_trim(0)


def _abandon(fault: BaseException) -> NoReturn:
    assert _world.abandon
    _world.abandon(fault)


def wait_until(done: Callable[[], bool], patience: float = float("inf")) -> bool:
    """Sleep meanwhile: MPI's own waiting would take a core from those that work."""
    start = time.monotonic()
    while not done():
        waited = time.monotonic() - start
        if waited > patience:
            return False
        time.sleep(min(waited / 10, NAP))
    return True
