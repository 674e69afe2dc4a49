"""An export as a command: which results go into the file."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.errors import BadInput, about, excerpt, listing, reporting_warnings
from mefisto.interfaces.files import require_parent_folder
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.protection import require_replaceable
from mefisto.interfaces.solution import STATION_KEYS, Solution, Time
from mefisto.interfaces.system import System
from mefisto.modules.fem.postprocessing.fields import Fields
from mefisto.modules.fem.space import Space
from mefisto.modules.formats.write.states import ExportState
from mefisto.modules.stages.export import MATRIX, SERIES, detect_export_format, export
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.workflows.open_case import open_case
from mefisto.pipelines.workflows.recovered_products import recover_products


def export_file(
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    observer: Observer,
    path: Path,
    case: str | None = None,
    *,
    mode: int | None = None,
    hertz: float | None = None,
    time: Time = None,
    smooth: bool = False,
) -> None:
    """Write a case's fields, or its matrix, in the format that the file's suffix names."""
    require_parent_folder(path)
    choice = {"mode": mode, "hertz": hertz, "time": time}
    if detect_export_format(path) == MATRIX:
        if smooth or any(value is not None for value in (case, *choice.values())):
            raise BadInput("a matrix takes no --case, --mode, --hertz, --time or --smooth.")
        _export_matrix(arguments, settings, observer, path)
        return
    with (
        open_case(arguments, settings, plugin, observer) as runner,
        reporting_warnings(runner.inputs.case_name, observer.warn),
    ):
        require_replaceable(path)  # before anything is solved
        states = _select_states(runner, case, choice, series=detect_export_format(path) == SERIES)
        with observer.working("export"):
            export(states, path, smooth=smooth)


def _export_matrix(
    arguments: Sequence[str], settings: Mapping[str, Any], observer: Observer, path: Path
) -> None:
    """Write the system's matrix as a Matrix Market file.

    It is numbered as for a custom solver, unless a method is named or products alone are given.
    """
    from mefisto.modules.formats.write.mtx import write_matrix

    if not arguments or any(Path(argument).suffix.lower() != ".npz" for argument in arguments):
        settings = {"solver.method": "external", **settings}
    with open_case(arguments, settings, None, observer) as runner, about(runner.inputs.case_name):
        write_matrix(runner.get(System), path)


def _select_states(
    runner: Runner, case: str | None, choice: dict[str, Any], *, series: bool
) -> list[ExportState]:
    """Select the states to export.

    By default these are every load case, mode and frequency, and the last time; in a series, every
    time.
    """
    product = recover_products(runner)
    outputs, solution = product(Outputs), product(Solution)
    space = Space(product(Mesh), product(Points), product(Basis))
    if case is not None and case not in solution.cases:
        known = listing(filter(None, solution.cases))
        raise BadInput(f"--case: there is no load case {excerpt(case)}. The cases are: {known}.")
    if series and solution.analysis == "transient" and choice["time"] is None:
        choice = choice | {"time": "all"}
    chosen = solution.states(case, **choice)
    fields = Fields(space, outputs, solution, chosen[0])
    by_case = len({state.case for state in chosen}) > 1
    by_station = len({state.label for state in chosen}) > 1 and not series
    states = []
    for state in chosen:
        station = f"{STATION_KEYS.get(solution.analysis)}{state.label}"
        words = [state.case] * by_case + [station] * by_station
        states.append(
            ExportState(
                ".".join(words),
                partial(fields.with_state, state),
                state.station if series else None,
            )
        )
    return states
