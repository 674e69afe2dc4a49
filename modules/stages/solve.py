"""The solve stage: the static solution of every load case, given only if it is verified."""

import numpy as np

from mefisto.interfaces.answer import Answer
from mefisto.interfaces.case.solver import Iteration
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import NoSolution
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.points import Points
from mefisto.interfaces.solution import Solution
from mefisto.interfaces.system import System
from mefisto.modules.constraints.lifting import (
    build_right_hand_sides,
    compute_slave_reactions,
    expand_to_dofs,
)
from mefisto.modules.solvers.checks.inf_sup import diagnose_inf_sup
from mefisto.modules.solvers.checks.singularity import Singular
from mefisto.modules.solvers.checks.static_offset import HIGH, Departure
from mefisto.modules.solvers.checks.verification import VerifiedSolution, solve_verified
from mefisto.modules.solvers.offset import find_levels, require_resolved_reactions
from mefisto.modules.solvers.protocol import Plugin, Solver, name_plugin
from mefisto.modules.solvers.registry import load_method, require_unedited


def solve(
    points: Points,
    constraints: Constraints,
    numbering: Numbering,
    plan: Plan,
    system: System,
    factor: Factor,
    loads: Loads,
    imposed: Imposed,
    iteration: Iteration,
    plugin: str | Plugin | None = None,
    answer: Answer | None = None,
) -> Solution:
    """Solve K u = f for every load case, verify the answer, and compute the reactions.

    `plugin` is a Python file or an `exec:` program, and comes from the command line alone. An
    `answer` that a program in the pipe has found takes the place of any solver.
    """
    require_unedited(plan, factor)
    method = load_method(system.method)

    rhs = build_right_hand_sides(constraints, numbering, system, loads, imposed)
    external: Solver | None = None
    if plugin and system.equations:
        from mefisto.modules.solvers.external import load_plugin_solver

        external = load_plugin_solver(plugin, system)
    elif answer and system.equations:
        from mefisto.modules.solvers.external.piped_answer import wrap_piped_answer

        external = wrap_piped_answer(answer, numbering, system, rhs)

    def solver_for(settings: Iteration) -> Solver:
        return external or method.solver(numbering, plan, system, factor, settings)

    outcome, departure = VerifiedSolution(rhs, 0.0, 0), None
    if system.equations:
        try:
            with np.errstate(all="ignore"):  # what is not finite is found, and refused
                outcome = solve_verified(numbering, system, solver_for, iteration, rhs)
                values = expand_to_dofs(constraints, numbering, outcome.x, imposed.offsets)
                if (levels := find_levels(numbering, values, HIGH)) is not None:
                    departure = Departure(constraints, numbering, system, loads, imposed, levels)
                    rhs = departure.assemble_loads()
                    rest = solve_verified(
                        numbering, system, solver_for, iteration, rhs, outcome.cleared
                    )
                    outcome = VerifiedSolution(
                        rest.x, rest.residual, outcome.iterations + rest.iterations
                    )
        except Singular as error:
            from mefisto.modules.solvers.checks.explain_singular import explain_singularity

            raise NoSolution(
                explain_singularity(points, constraints, numbering, system, error)
            ) from None
        except NoSolution as error:
            if cause := diagnose_inf_sup(points, numbering, system):
                raise NoSolution(f"{error} Also, {cause}") from None
            raise
        if doubt := diagnose_inf_sup(points, numbering, system):
            raise NoSolution(doubt)
    else:
        values = expand_to_dofs(constraints, numbering, outcome.x, imposed.offsets)
    if departure:
        values, forces = departure.recover(outcome.x)
    else:
        forces = compute_slave_reactions(constraints, system, loads, outcome.x, values)
    for case in np.flatnonzero(imposed.offsets.any(axis=1)):
        state, loading = slice(case, case + 1), float(abs(loads.values[case]).sum())
        stiffness = system.rim, system.symmetric
        require_resolved_reactions(
            numbering, constraints.slaves, *stiffness, values[state], forces[state], loading
        )
    return Solution(
        cases=loads.cases,
        values=values,
        forces=forces,
        method=name_plugin(plugin or system.method),
        unknowns=system.equations,
        residual=outcome.residual,
        entries=factor.entries,
        iterations=outcome.iterations,
    )
