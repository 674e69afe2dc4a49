"""An export as a command: which results go into the file."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mefisto.interfaces.errors import BadInput, about, collecting_warnings, excerpt, listing
from mefisto.modules.forms.fields import Fields
from mefisto.modules.forms.space import Space
from mefisto.modules.stages.export import MATRIX, export, format_of
from mefisto.modules.stages.export.states import State
from mefisto.pipelines.consulting import consulting
from mefisto.pipelines.runner import Observer, Runner


def export_file(
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    observer: Observer,
    path: Path,
    case: str | None = None,
    *,
    smooth: bool = False,
) -> None:
    if format_of(path) == MATRIX:
        _export_matrix(arguments, settings, observer, path)
        return
    with consulting(arguments, settings, plugin, observer) as runner:
        name = runner.inputs.case_name
        with about(name), collecting_warnings() as warnings:
            states = _states(runner, case)
            with observer.working("export"):
                export(states, path, smooth=smooth)
    for warning in warnings:
        observer.warn(f"{name}: warning: {warning}")


def _export_matrix(
    arguments: Sequence[str], settings: Mapping[str, Any], observer: Observer, path: Path
) -> None:
    """Numbered as for a custom solver, unless a method is named or products alone are given."""
    from mefisto.modules.stages.export.mtx import write_matrix

    if not arguments or any(Path(each).suffix.lower() != ".npz" for each in arguments):
        settings = {"solver.method": "external", **settings}
    with consulting(arguments, settings, None, observer) as runner, about(runner.inputs.case_name):
        write_matrix(runner.value("system"), path)


def _states(runner: Runner, case: str | None) -> list[State]:
    outputs, solution = runner.value("case.outputs"), runner.value("solution")
    space = Space(*map(runner.value, ("mesh", "points", "basis")))
    if case is not None and case not in solution.cases:
        known = listing(filter(None, solution.cases))
        raise BadInput(f"--case: there is no load case {excerpt(case)}. The cases are: {known}.")

    def pieces(case: str) -> list[Fields]:
        return [Fields(space, outputs, solution, case)]

    return [State(each, partial(pieces, each)) for each in solution.cases if case in (None, each)]
