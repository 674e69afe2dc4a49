"""The modal, harmonic and transient analyses, each from a `DiscreteModel` to a solution."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution, about, warn
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.solution import Solution, solution_stations
from mefisto.modules.analysis.discrete_model import DiscreteModel
from mefisto.modules.analysis.eigen.eigenproblem import Eigenproblem
from mefisto.modules.analysis.loaded_model import FullModel, LoadedModel
from mefisto.modules.analysis.modal_basis import ModalModel
from mefisto.modules.analysis.trbdf2 import TimeStepper
from mefisto.modules.runtime.blas import limit_blas_threads
from mefisto.modules.solvers.checks.singularity import Undetermined
from mefisto.modules.solvers.offset import (
    compute_level_data,
    find_levels,
    lower_imposed,
    require_resolved_reactions,
)
from mefisto.modules.solvers.plan import require_memory
from mefisto.modules.solvers.protocol import name_plugin
from mefisto.modules.solvers.system_assembly import extract_rim_blocks


def solve_modes(dynamics: DiscreteModel, analysis: Analysis) -> Solution:
    """Find the natural frequencies and mode shapes: K x = ω² M x."""
    near = None if analysis.near is None else 2 * np.pi * analysis.near
    modes = Eigenproblem(dynamics).find_modes(analysis.count, near)
    return _make_solution(dynamics, analysis, ("",), modes.eigenvalues, modes.values, modes.forces)


def solve_harmonic(
    dynamics: DiscreteModel, loads: Loads, imposed: Imposed, analysis: Analysis
) -> Solution:
    """Solve (K + iω C − ω² M) u = f at each frequency."""
    model = _build_loaded_model(
        dynamics, loads, imposed, analysis, "Ask for fewer in analysis.hertz."
    )
    if isinstance(model, ModalModel):
        model.require_in_range(max(analysis.hertz))
    elif _is_static(dynamics, analysis):
        warn("the model has neither mass nor damping, so each answer is a static one.")

    def answers() -> Iterator[tuple[Array, Array]]:
        for station, hertz in enumerate(analysis.hertz):
            omega = 2 * np.pi * hertz
            with about(f"at {hertz:.10g} hertz"):
                try:
                    solve = model.solver(
                        {"stiffness": 1, "damping": 1j * omega, "mass": -omega * omega}, station
                    )
                    answer, forces = solve(model.loads(station), model.fixes(station))
                except Undetermined as error:
                    raise error.reword(
                        f"the response has no bound, most of all for {error.place}. This is a "
                        "natural frequency with no damping, or a part is free to move. Add damping "
                        "or a fix, or change the frequency."
                    ) from None
            yield model.by_dof(answer).astype(complex), forces.astype(complex)

    return _collect_solution(dynamics, analysis, loads.cases, answers())


def solve_transient(
    dynamics: DiscreteModel, loads: Loads, imposed: Imposed, analysis: Analysis
) -> Solution:
    """Integrate M u″ + C u′ + K u = f in time by TR-BDF2, from the initial values."""
    if _is_static(dynamics, analysis):
        raise BadInput(
            "a transient needs a mass or a damping, and this model has neither, so nothing in it "
            "takes any time. Add one as a [[term]], or solve it as a static case."
        )
    loading = abs(loads.values).sum(axis=1) + (
        _bound_varying_loads(loads) if loads.variation else 0
    )
    is_displaced = (imposed.offsets if imposed.course is None else imposed.course).any()
    levels = (
        None if loads.initial is None else find_levels(dynamics.numbering, loads.initial[None], 0)
    )
    if levels is not None:
        loads, imposed = _subtract_offset(levels, dynamics, loads, imposed)
    remedy = "Keep fewer steps, with analysis.every."
    model = _build_loaded_model(dynamics, loads, imposed, analysis, remedy)

    def answers() -> Iterator[tuple[Array, Array]]:
        yield FullModel(dynamics, loads, imposed, analysis).initial_state()
        stepper = TimeStepper(model, analysis, bool(dynamics.matrices.mass), loads, imposed)
        for step, motion in enumerate(stepper.motions(), 1):
            if step % analysis.every == 0 or step == analysis.steps:
                yield model.by_dof(motion.u), motion.forces

    try:
        solution = _collect_solution(dynamics, analysis, loads.cases, answers())
    except Undetermined as error:
        raise error.reword(
            f"nothing determines {error.place}: a part is free to move, and has too little mass or "
            "damping to show in a step. Fix that part, or take shorter steps."
        ) from None
    if levels is not None:
        solution = dataclasses.replace(solution, values=solution.values + levels)
    if is_displaced:
        _require_resolved(dynamics, solution, loading)
    return solution


def _is_static(dynamics: DiscreteModel, analysis: Analysis) -> bool:
    """Tell whether the model lacks all that would make a rate matter."""
    matrices = dynamics.matrices
    return not (matrices.mass or matrices.damping or matrices.additions or analysis.rayleigh[1])


def _bound_varying_loads(loads: Loads) -> Array:
    """Bound the sum of the sizes of the varying loads over all stations, for each load case."""
    assert loads.variation
    sizes = abs(loads.variation.weights.csr()) @ abs(loads.variation.patterns).sum(axis=1)
    return np.asarray(sizes.reshape(len(loads.cases), -1).max(axis=1))


def _subtract_offset(
    levels: Array, dynamics: DiscreteModel, loads: Loads, imposed: Imposed
) -> tuple[Loads, Imposed]:
    """Give the loads f − K l and the imposed values of the departure from `levels` (1, dofs)."""
    cells = dynamics.blocks_by_dof(dynamics.matrices.stiffness)
    f, g = compute_level_data(cells, dynamics.matrices.symmetric, dynamics.constraints, levels)
    lowered = dataclasses.replace(loads, values=loads.values - f, initial=loads.initial - levels[0])
    return lowered, lower_imposed(imposed, g)


def _require_resolved(dynamics: DiscreteModel, solution: Solution, loading: Array) -> None:
    """Refuse a history whose last digits blur its flows, judged on a few of its times."""
    numbering, matrices, count = dynamics.numbering, dynamics.matrices, len(solution.stations)
    rim = extract_rim_blocks(numbering, matrices.stiffness)
    times = np.unique(np.linspace(1, count - 1, 8).astype(int))
    for case, size in enumerate(loading):
        rows = case * count + times
        states = solution.values[rows], solution.forces[rows]
        require_resolved_reactions(
            numbering, dynamics.constraints.slaves, rim, matrices.symmetric, *states, float(size)
        )


def _build_loaded_model(
    dynamics: DiscreteModel, loads: Loads, imposed: Imposed, analysis: Analysis, remedy: str
) -> LoadedModel:
    """Build the full or the modal model; refuse with `remedy` if its results would not fit."""
    itemsize = 16 if analysis.type == "harmonic" else 8
    require_memory(itemsize * loads.values.size * len(solution_stations(analysis)), remedy)
    if analysis.modes:
        return ModalModel(dynamics, loads, imposed, analysis)
    return FullModel(dynamics, loads, imposed, analysis)


def _collect_solution(
    dynamics: DiscreteModel,
    analysis: Analysis,
    cases: tuple[str, ...],
    answers: Iterable[tuple[Array, Array]],
) -> Solution:
    """Collect the (values, reactions) of each station into a solution; refuse any not finite."""
    stations = solution_stations(analysis)
    tables: list[Array] = []
    with limit_blas_threads(), np.errstate(all="ignore"):
        for index, answer in enumerate(answers):
            tables = tables or [
                np.empty((len(cases), len(stations), array.shape[1])) for array in answer
            ]
            for which, rows in enumerate(answer):
                if not np.isfinite(rows).all():
                    raise NoSolution("the solution is not finite: it grows beyond all bounds.")
                dtype = np.result_type(tables[which], rows)
                tables[which] = tables[which].astype(dtype, copy=False)
                tables[which][:, index] = rows
    values, forces = (table.reshape(len(cases) * len(stations), -1) for table in tables)
    return _make_solution(dynamics, analysis, cases, stations, values, forces)


def _make_solution(
    dynamics: DiscreteModel,
    analysis: Analysis,
    cases: tuple[str, ...],
    stations: Array,
    values: Array,
    forces: Array,
) -> Solution:
    """Wrap values and reactions as a solution, with the solver's statistics."""
    return Solution(
        cases=cases,
        values=values,
        forces=forces,
        method=name_plugin(dynamics.plugin or dynamics.plan.method),
        unknowns=dynamics.numbering.equations,
        residual=dynamics.statistics.residual,
        entries=dynamics.statistics.entries,
        iterations=dynamics.statistics.iterations,
        analysis=analysis.type,
        stations=stations,
        every=analysis.every,
    )
