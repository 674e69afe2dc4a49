"""The products of a case or of files, for a command that looks at them: plot, export, report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mefisto.interfaces.errors import BadInput, MefistoError
from mefisto.modules.expressions.data import binding
from mefisto.pipelines.engine.output_folder import OutputFolder, default_output_folder
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.workflows import adapt
from mefisto.pipelines.workflows.read_case import gather_inputs


@contextmanager
def open_case(
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    observer: Observer,
    *,
    mesh_alone: bool = False,
) -> Iterator[Runner]:
    """Yield a runner for a case file, interface files or a stream. Only [adapt] runs unasked.

    A case file that is given alone uses its output folder and fills it, so that nothing is solved
    twice. The results of the last `run` stay. `mesh_alone` lets a mesh file stand for a case.
    """
    given = gather_inputs(arguments, settings, mesh_alone=mesh_alone)
    alone = len(arguments) == 1 and given.case_name == str(Path(arguments[0]))
    if not alone or not _can_keep(Path(arguments[0]), Runner(given).stored_kinds()):
        with binding(given.functions):
            yield _try_to_adapt(Runner(given, observer, plugin=plugin), mesh_alone)
        return
    folder = OutputFolder(default_output_folder(Path(arguments[0])), reuse=True)
    with folder.opened(observer.warn), binding(given.functions):
        runner = Runner(given, observer, folder, plugin)
        try:
            runner = _try_to_adapt(runner, mesh_alone)
            yield runner
        finally:
            if runner.computed:
                folder.keep(given.products["case"])
        folder.wait_for_writes()


def _try_to_adapt(runner: Runner, mesh_alone: bool) -> Runner:
    """Adapt the mesh if the case asks for that. With `mesh_alone`, a failure is only a warning.

    So the mesh of a model that has no solution can still be looked at, to see why.
    """
    try:
        return adapt.adapt_if_requested(runner)
    except MefistoError as error:
        if not mesh_alone:
            raise
        runner.observer.warn(f"{error} So this is the mesh before [adapt].")
    return runner


def _can_keep(case: Path, kinds: list[str]) -> bool:
    """Tell whether the case's output folder can take products of these kinds.

    It cannot if it is read-only, or if one would replace a file of the user's.
    """
    folder = default_output_folder(case)
    try:
        OutputFolder(folder, reuse=True).require_replaceable(kinds)
    except BadInput:
        return False
    usable = folder.is_dir() or not folder.exists()
    return (
        case.is_file() and usable and os.access(folder if folder.exists() else case.parent, os.W_OK)
    )
