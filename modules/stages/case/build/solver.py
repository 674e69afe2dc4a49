"""The sections that say how to solve."""

import re

from mefisto.interfaces.case.solver import Iteration, Method, Storage
from mefisto.interfaces.errors import BadInput, excerpt, warn
from mefisto.modules.solvers.registry import ORDERINGS
from mefisto.modules.stages.case.read.parameters import NumberReader
from mefisto.modules.stages.case.schema.tables import SolverTable


def read_method(table: SolverTable, numbers: NumberReader) -> Method:
    """Build the section of the method, its ordering and its treatment of constraints."""
    if not re.fullmatch(r"\w[\w.-]*", table.method) or table.method.lower().endswith(".py"):
        raise BadInput(
            f"solver.method must be a method's name, not {excerpt(table.method)}. A case cannot "
            "run a file or a program: give those to --method, on the command line."
        )
    count = table.subdomains
    subdomains = None if count is None else numbers.integer("solver.subdomains", count, 1)
    name = table.method.lower() if table.method.lower() in ORDERINGS else table.method
    return Method(name, table.constraints, table.ordering, subdomains)


def read_iteration(table: SolverTable, numbers: NumberReader) -> Iteration:
    """Build the section of the tolerance and the other settings of an iterative solver."""
    tolerance = numbers.positive("solver.tolerance", table.tolerance)
    max_iterations = (
        None
        if table.iterations is None
        else numbers.integer("solver.iterations", table.iterations, 1)
    )
    omega = None if table.omega is None else numbers.real("solver.omega", table.omega)
    if tolerance >= 1:
        raise BadInput(f"solver.tolerance must be below 1, not {tolerance:g}.")
    if omega is not None and not 0 < omega < 2:
        raise BadInput(f"solver.omega must lie between 0 and 2, not {omega:g}.")
    return Iteration(tolerance, max_iterations, omega, _read_petsc_options(table))


def _read_petsc_options(table: SolverTable) -> tuple[tuple[str, str], ...]:
    """Read `solver.options`, in PETSc's own syntax or as a table, into sorted pairs."""
    if table.options is None:
        return ()
    from mefisto.modules.solvers.iterative.petsc_options import (
        parse_petsc_options,
        validate_petsc_options,
    )

    if isinstance(table.options, str):
        pairs = parse_petsc_options(table.options)
    elif isinstance(table.options, dict):
        pairs = [
            (name.lstrip("-"), str(value).lower() if isinstance(value, bool) else str(value))
            for name, value in table.options.items()
        ]
    else:
        raise BadInput('solver.options must be text, as in "-pc_type hypre", or a table.')
    options = validate_petsc_options(pairs)
    if options and table.method.lower() != "petsc":
        warn(f"solver.options are for the method petsc, and {table.method} ignores them.")
    return tuple(sorted(options.items()))


def read_storage(
    table: SolverTable, numbers: NumberReader, symmetric: bool, is_complex: bool
) -> Storage:
    """Build the section that says how the matrix is stored, and in how much memory."""
    return Storage(symmetric, is_complex, _read_memory_limit(table, numbers))


def _read_memory_limit(table: SolverTable, numbers: NumberReader) -> int | None:
    """Read `solver.memory` in bytes. MB is a million of them, and MiB is 2^20."""
    if table.memory is None:
        return None
    match = re.fullmatch(r"(.*[\d.) ])([kmgt]?)(i?)b", str(table.memory).strip(), re.IGNORECASE)
    if not match:
        raise BadInput(
            f'solver.memory needs a unit, as in "200MB", not {excerpt(str(table.memory))}.'
        )
    unit = (1024 if match[3] else 1000) ** " kmgt".index(match[2].lower() or " ")
    return int(min(max(numbers.positive("solver.memory", match[1]) * unit, 1), 2**62))
