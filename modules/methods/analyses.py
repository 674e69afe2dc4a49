"""The three dynamic analyses, each from a `Dynamics` to a solution."""

from collections.abc import Iterable, Iterator

import numpy as np

from mefisto.interfaces.analysis import Analysis
from mefisto.interfaces.errors import NoSolution, about, warn
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.record import Array
from mefisto.interfaces.solution import Solution, stations_of
from mefisto.modules.methods.blas import one_thread
from mefisto.modules.methods.dynamics import Dynamics
from mefisto.modules.methods.eigenproblem import Eigenproblem
from mefisto.modules.methods.memory import require_memory
from mefisto.modules.methods.modal import Modal
from mefisto.modules.methods.stepping import Stepper
from mefisto.modules.methods.structure import Structure, Undetermined, Whole


def vibration(dynamics: Dynamics, analysis: Analysis) -> Solution:
    near = None if analysis.near is None else 2 * np.pi * analysis.near
    modes = Eigenproblem(dynamics).modes(analysis.count, near)
    return _solution(dynamics, analysis, ("",), modes.eigenvalues, modes.values, modes.forces)


def response(dynamics: Dynamics, loads: Loads, imposed: Imposed, analysis: Analysis) -> Solution:
    """(K + iω C − ω² M) u = f at each frequency."""
    structure = _structure(dynamics, loads, imposed, analysis, "Ask for fewer in analysis.hertz.")
    if isinstance(structure, Modal) and max(analysis.hertz) > structure.reach:
        warn(
            f"{max(analysis.hertz):.6g} hertz is above the modal basis, which ends at "
            f"{structure.reach:.6g} hertz: the modes that matter there are missing. "
            "Raise analysis.modes."
        )

    def answers() -> Iterator[tuple[Array, Array]]:
        for station, hertz in enumerate(analysis.hertz):
            omega = 2 * np.pi * hertz
            with about(f"at {hertz:.10g} hertz"):
                try:
                    solve = structure.solver(
                        {"stiffness": 1, "damping": 1j * omega, "mass": -omega * omega}, station
                    )
                    answer, forces = solve(structure.loads(station), structure.fixes(station))
                except Undetermined as fault:
                    raise NoSolution(
                        f"the response has no bound, most of all for {fault}. This is a natural "
                        "frequency with no damping, or a part is free to move. Add damping or a "
                        "fix, or change the frequency."
                    ) from None
            yield structure.by_dof(answer).astype(complex), forces.astype(complex)

    return _gathered(dynamics, analysis, loads.cases, answers())


def history(dynamics: Dynamics, loads: Loads, imposed: Imposed, analysis: Analysis) -> Solution:
    remedy = "Keep fewer steps, with analysis.every."
    structure = _structure(dynamics, loads, imposed, analysis, remedy)

    def answers() -> Iterator[tuple[Array, Array]]:
        yield Whole(dynamics, loads, imposed, analysis).at_start()
        stepper = Stepper(structure, analysis, bool(dynamics.matrices.mass))
        for step, motion in enumerate(stepper.motions(), 1):
            if step % analysis.every == 0 or step == analysis.steps:
                yield structure.by_dof(motion.u), motion.forces

    try:
        return _gathered(dynamics, analysis, loads.cases, answers())
    except Undetermined as fault:
        raise NoSolution(
            f"nothing determines {fault}: a part is free to move, and has too little mass or "
            "damping to show in a step. Fix that part, or take shorter steps."
        ) from None


def _structure(
    dynamics: Dynamics, loads: Loads, imposed: Imposed, analysis: Analysis, remedy: str
) -> Structure:
    matrices = dynamics.matrices
    number = 16 if analysis.type == "harmonic" else 8
    require_memory(number * loads.values.size * len(stations_of(analysis)), remedy)
    if analysis.modes:
        return Modal(dynamics, loads, imposed, analysis)
    if not (matrices.mass or matrices.damping or matrices.additions or analysis.rayleigh[1]):
        warn("the model has neither mass nor damping, so each answer is a static one.")
    return Whole(dynamics, loads, imposed, analysis)


def _gathered(
    dynamics: Dynamics,
    analysis: Analysis,
    cases: tuple[str, ...],
    answers: Iterable[tuple[Array, Array]],
) -> Solution:
    stations = stations_of(analysis)
    tables: list[Array] = []
    with one_thread(), np.errstate(all="ignore"):
        for index, answer in enumerate(answers):
            tables = tables or [np.empty((len(cases), len(stations), e.shape[1])) for e in answer]
            for which, rows in enumerate(answer):
                if not np.isfinite(rows).all():
                    raise NoSolution("the solution is not finite: it grows beyond all bounds.")
                number = np.result_type(tables[which], rows)
                tables[which] = tables[which].astype(number, copy=False)
                tables[which][:, index] = rows
    values, forces = (each.reshape(len(cases) * len(stations), -1) for each in tables)
    return _solution(dynamics, analysis, cases, stations, values, forces)


def _solution(
    dynamics: Dynamics,
    analysis: Analysis,
    cases: tuple[str, ...],
    stations: Array,
    values: Array,
    forces: Array,
) -> Solution:
    return Solution(
        cases=cases,
        values=values,
        forces=forces,
        method=dynamics.plugin or dynamics.plan.method,
        unknowns=dynamics.numbering.equations,
        residual=dynamics.tally.residual,
        entries=dynamics.tally.entries,
        iterations=dynamics.tally.iterations,
        analysis=analysis.type,
        stations=stations,
        every=analysis.every,
    )
