"""Compressed rows (CSR), for every solver that is not ours."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mefisto.interfaces.case.solver import Iteration, Storage
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.sparse import Sparse
from mefisto.interfaces.system import System
from mefisto.modules.linalg.out_of_core import read_checked_array
from mefisto.modules.solvers.external.plugins import load_package_plugin, load_plugin
from mefisto.modules.solvers.protocol import Plugin, SolverKind, name_plugin
from mefisto.modules.solvers.registry import EXTERNAL


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Forecast the memory of the matrix and of the plug-in's copy, which is all that is known."""
    from mefisto.modules.linalg.ordering.cuthill_mckee import build_adjacency_graph

    entries = int(build_adjacency_graph(numbering.pattern).nnz)
    memory = 2 * (20 if storage.complex else 12) * entries
    return Plan(numbering.method, storage.symmetric, storage.complex, entries, memory, 0.0)


def assemble(numbering: Numbering, plan: Plan, system: System) -> dict[str, Array]:
    """Assemble the matrix in compressed rows (CSR)."""
    from mefisto.modules.linalg.blocks import assemble_csr

    matrix = Sparse.from_scipy(assemble_csr(system.blocks, system.symmetric, system.equations))
    return {"starts": matrix.starts, "columns": matrix.columns, "values": matrix.values}


def read_csr_matrix(system: System) -> Sparse:
    """Read and check the CSR matrix that `assemble` has left in a system."""
    starts = read_checked_array(system.arrays, "starts", np.int64, system.equations + 1)
    columns = read_checked_array(system.arrays, "columns", np.int32, -1)
    values = read_checked_array(system.arrays, "values", system.blocks[0].values.dtype, -1)
    matrix = Sparse(system.equations, starts, columns, values)
    matrix.check()
    return matrix


def factorise(numbering: Numbering, plan: Plan, system: System) -> Factor:
    """Return an empty factor: the plug-in factorises, if at all, when it solves."""
    return Factor(system.method, plan.entries)


@dataclass(frozen=True)
class ExternalSolver:
    """A plug-in and the matrix that it is to solve with."""

    name: str
    plugin: Plugin
    matrix: Sparse
    nature: SolverKind = "foreign"
    iterations: int = 0

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """Call the plug-in on copies of the matrix and loads, of one type, which it may change."""
        from scipy.sparse import csr_matrix

        dtype, sparse = np.result_type(self.matrix.values, rhs), self.matrix
        # Built from a tuple, the indices shrink to 32 bits if they can, as most libraries want.
        arrays = sparse.values.astype(dtype), sparse.columns.copy(), sparse.starts.copy()
        matrix = csr_matrix(arrays, (sparse.height, sparse.width))
        columns = np.array(rhs.T, dtype, order="F")
        answer = self.plugin(matrix.T.tocsr() if transpose else matrix, columns)
        return np.ascontiguousarray(validate_answer(self.name, answer, rhs.shape[::-1], dtype).T)


def validate_answer(name: str, answer: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    """Copy an external solver's answer to an array of finite numbers, or raise `NoSolution`.

    Whether it is right is judged later.
    """
    try:
        solution = np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer)
    except (ValueError, TypeError, RuntimeError):
        solution = np.array(None)
    if solution.dtype.kind not in "fciu":
        given = "nothing" if answer is None else f"a {type(answer).__name__}"
        raise NoSolution(f"the solver {name} returned {given}, and not an array of numbers.")
    if shape[1] == 1 and solution.shape == shape[:1]:  # as SciPy's spsolve returns one column
        solution = solution[:, None]
    if solution.shape != shape:
        raise NoSolution(
            f"the solver {name} returned a solution of the shape {solution.shape}, "
            f"for right-hand sides of the shape {shape}."
        )
    if not np.isfinite(solution).all():
        raise NoSolution(
            f"the solver {name} returned values that are not finite (NaN or infinity). "
            "If the model may be singular, the method multifrontal will tell why."
        )
    return np.array(solution if dtype.kind == "c" else solution.real, dtype)


def solver(
    numbering: Numbering, plan: Plan, system: System, factor: Factor, iteration: Iteration
) -> ExternalSolver:
    """Load the solver of the installed package that the system names."""
    if system.method == EXTERNAL:
        raise BadInput(
            'the method "external" assembles for a solver of your own, and none was given. Add '
            '--method ./solver.py or --method "exec:./program", or put a program in the pipe '
            "after assemble."
        )
    return ExternalSolver(
        system.method, load_package_plugin(system.method), read_csr_matrix(system)
    )


def load_plugin_solver(plugin: str | Plugin, system: System) -> ExternalSolver:
    """Make a solver of a function, or of the file or program that the command line names."""
    return ExternalSolver(name_plugin(plugin), load_plugin(plugin), read_csr_matrix(system))
