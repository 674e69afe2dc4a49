"""The dual (adjoint) solutions, which tell how a residual at any place changes each goal."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.matrices import Matrices, Role
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.interfaces.solution import Solution, SolutionState
from mefisto.interfaces.system import System
from mefisto.modules.analysis.discrete_model import (
    DiscreteModel,
    MatrixCoefficients,
)
from mefisto.modules.analysis.loaded_model import add_rayleigh_damping
from mefisto.modules.estimation.goals import ScalarGoal, assemble_goal
from mefisto.modules.estimation.hierarchy import MeshLevel, Problem
from mefisto.modules.estimation.reactions import build_reaction_dual_data
from mefisto.modules.linalg.blocks import multiply_with_magnitudes
from mefisto.modules.solvers.constrained_solver import ConstrainedSolver

MODAL_KINDS = ("eigenvalue", "frequency")


def group_by_station(goals: Iterable[ScalarGoal]) -> list[list[ScalarGoal]]:
    """Group the goals that have duals by the matrix that they share: one group per frequency."""
    groups = defaultdict(list)
    for goal in goals:
        if not goal.is_derived:
            groups[goal.state.variables.get("omega")].append(goal)
    return list(groups.values())


def choose_matrix_coefficients(
    analysis: Analysis, roles: Iterable[str], solution: Solution, state: SolutionState
) -> MatrixCoefficients:
    """Give the coefficients of the stiffness, damping and mass in the equation of one state."""
    if analysis.type == "modes":
        inertia: Role = "mass" if "mass" in roles else "damping"
        return {"stiffness": 1, inertia: -solution.stations[int(state.label) - 1]}
    if analysis.type == "static":
        return {"stiffness": 1}
    omega = state.variables["omega"]
    return add_rayleigh_damping(
        {"stiffness": 1, "damping": 1j * omega, "mass": -(omega**2)}, analysis
    )


def solve_duals(
    problem: Problem, level: MeshLevel, goals: Sequence[ScalarGoal], peaks: Mapping[int, Array]
) -> dict[int, float]:
    """Solve the goals' dual problems into `level.duals`, and return each goal's rounding error.

    `peaks` holds the functionals of the goals that are extremes. All are keyed by goal number.
    """
    analysis = problem.product(Analysis)
    product = problem.product
    dynamics = DiscreteModel(
        product(Numbering), product(Plan), product(Matrices), product(Constraints)
    )
    roles = {term.role for term in problem.product(Bilinear).terms}
    rounding = {}
    for group in group_by_station(goals):
        state = group[0].state
        mixture = dict(choose_matrix_coefficients(analysis, roles, level.solution, state))
        if analysis.type == "modes":  # the dual's short waves, which are what a mesh gets wrong
            reach = abs(level.solution.stations).max()
            mixture = {role: 1 if role == "stiffness" else reach for role in mixture}
        station = analysis.hertz.index(state.station) if analysis.hertz else 0
        mixed = dynamics.combine(mixture, station)
        data = {
            goal.number: _build_dual_data(goal, level, dynamics, peaks)
            for goal in group
            if goal.output.kind not in MODAL_KINDS
        }
        if data:
            loads, given = (np.array(column) for column in zip(*data.values(), strict=True))
            solved = loads
            if loads.any() or given.any():
                solver = _find_primal_solver(problem, dynamics, mixed)
                solved = solver.solve(loads, given, transpose=True, check="residual")[0]
            level.duals |= zip(data, solved, strict=True)
        blocks = dynamics.blocks_by_dof(tuple(map(abs, mixed.stiffness)))
        for goal in group:
            primal = level.state(goal.state).values
            dual = level.duals.setdefault(goal.number, primal.conj())
            forces = multiply_with_magnitudes(blocks, mixed.symmetric, abs(primal)[None])[0][0]
            direct = abs(data[goal.number][0]) @ abs(primal) if goal.number in data else 0
            rounding[goal.number] = float(np.finfo(float).eps * (abs(dual) @ forces + direct))
    return rounding


def _build_dual_data(
    goal: ScalarGoal, level: MeshLevel, dynamics: DiscreteModel, peaks: Mapping[int, Array]
) -> tuple[Array, Array]:
    """Build a dual problem's load (dofs,), and its prescribed values for slaves and dense rows."""
    fields, constraints = goal.fields(level), dynamics.constraints
    given = np.zeros(len(constraints.slaves) + len(constraints.wide))
    if goal.number in peaks:
        return peaks[goal.number], given
    if goal.output.kind == "reaction":
        load, g = build_reaction_dual_data(fields, goal.output, constraints)
        return load, np.append(constraints.particular.csr() @ g, g[constraints.wide])
    return assemble_goal(fields, goal), given


def _find_primal_solver(
    problem: Problem, dynamics: DiscreteModel, mixed: Matrices
) -> ConstrainedSolver:
    """Return a solver of the primal matrix: a static one's factor exists, and others are made."""
    solver = ConstrainedSolver(dynamics.numbering, dynamics.plan, dynamics.constraints)
    if problem.product(Analysis).type == "static":
        return solver.use_system(problem.product(System), problem.product(Factor))
    return solver.factorise(mixed)
