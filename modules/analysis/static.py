"""The static analysis: K u = f for every load case."""

import numpy as np

from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.solution import Solution
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver
from mefisto.modules.solvers.offset import (
    compute_level_data,
    find_levels,
    require_resolved_reactions,
)
from mefisto.modules.solvers.system_assembly import index_blocks_by_dof

HIGH = 4  # a level is high beyond so many times the unknown's range


def solve_static(solver: ConstrainedSolver, loads: Loads, imposed: Imposed) -> Solution:
    """Solve every load case with all checks, and again from its level if that is high.

    An error that is small beside the level may be large beside the differences, which make the
    fluxes: see `solvers/offset.py`.
    """
    numbering, constraints, system = solver.numbering, solver.constraints, solver.system
    f, g = loads.values, imposed.values
    values, forces = solver.solve(f, g)
    if (levels := find_levels(numbering, values, HIGH, solver.memo)) is not None:
        stiffness = [group.values for group in system.blocks[: len(numbering.rim)]]
        cells = index_blocks_by_dof(numbering, stiffness, solver.memo)
        level_f, level_g = compute_level_data(cells, system.symmetric, constraints, levels)
        departure, forces = solver.solve(f - level_f, g - level_g)
        values = levels + departure
    for case in np.flatnonzero(imposed.offsets.any(axis=1)):
        state, loading = (values[case, None], forces[case, None]), float(abs(f[case]).sum())
        require_resolved_reactions(
            numbering, constraints.slaves, system.rim, system.symmetric, *state, loading
        )
    return Solution(
        cases=loads.cases,
        values=values,
        forces=forces,
        method=solver.method,
        unknowns=system.equations,
        residual=solver.statistics.residual,
        entries=solver.statistics.entries,
        iterations=solver.statistics.total_iterations,
    )
