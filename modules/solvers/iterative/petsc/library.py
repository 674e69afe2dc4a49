"""PETSc, which is optional: started when it is first needed, with its errors in our terms."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.modules.runtime import mpi
from mefisto.modules.solvers.iterative.stopping import USE_DIRECT

OUT_OF_MEMORY = 55


def require_suited(method: str, storage: Storage) -> None:
    """Refuse a complex system, or an installation that lacks petsc4py or mpi4py."""
    if storage.complex:
        raise NoSolution(
            f"the method {method} needs a real system, and this is complex. {USE_DIRECT}"
        )
    if not (find_spec("petsc4py") and find_spec("mpi4py")):
        raise _missing_error(method)


def _missing_error(method: str) -> BadInput:
    """Make the error that says how to install PETSc."""
    return BadInput(
        f"the method {method} needs PETSc with MUMPS, petsc4py and mpi4py, and they are not "
        f"installed here. {mpi.INSTALL}"
    )


@cache
def petsc(method: str = "petsc") -> Any:
    """Start PETSc if need be, and return petsc4py's module."""
    try:
        import petsc4py
        from mpi4py import MPI
    except ImportError:
        raise _missing_error(method) from None
    if "petsc4py.PETSc" not in sys.modules:  # or else a program that calls us has started it
        # A petscrc file that came with a case could load code.
        flags = ["mefisto", "-skip_petscrc", "-no_signal_handler"]
        petsc4py.init(flags, comm=MPI.COMM_SELF if mpi.count() == 1 else None)
    from petsc4py import PETSc

    if PETSc.ScalarType(0).dtype != float:
        raise BadInput(f"this PETSc is not built for real double precision. {mpi.INSTALL}")
    return PETSc


@cache
def communicator() -> Any:
    """Return PETSc's communicator, which has the ranks in reverse.

    MUMPS gives its host more to hold, and our first rank has enough.
    """
    if mpi.count() == 1:
        return petsc().COMM_SELF
    world = mpi.communicator()
    return petsc().Comm(world.Split(0, -world.rank))


@cache
def _thread_pools() -> Any:
    """Return the controller of the thread pools that PETSc's libraries have loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def translate_petsc_errors(method: str) -> Iterator[None]:
    """Turn PETSc's errors into `NoSolution` or `MemoryError`, and keep it to one thread.

    The ranks are what uses the cores.
    """
    error_type = petsc(method).Error
    try:
        with _thread_pools().limit(limits=1):
            yield
    except error_type as error:
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError from None
        lines = (line.partition("] ")[2].strip() for line in str(error).splitlines())
        causes = [line.rstrip(".") for line in lines if line and "() at " not in line]
        advice = " Check solver.options." if method == "petsc" else ""
        cause = ": ".join(causes[-2:]) or f"error {error.ierr}"
        raise NoSolution(f"the method {method} failed in PETSc: {cause}.{advice}") from None


@contextmanager
def with_options(options: Mapping[str, str], defaults: Mapping[str, str]) -> Iterator[Any]:
    """Put options in PETSc's database for the duration, and yield the database.

    `options` override what PETSC_OPTIONS has put there, which overrides `defaults`.
    """
    database = petsc().Options()
    before = database.getAll()
    added = {name: value for name, value in defaults.items() if name not in before} | dict(options)
    for name, value in added.items():
        database.setValue(name, value)
    try:
        yield database
    finally:
        for name in added:
            database.delValue(name)
            if name in before:
                database.setValue(name, before[name])
