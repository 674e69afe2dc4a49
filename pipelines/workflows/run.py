"""A whole run: every stage of a case, with its products kept in the output folder."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Plots
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import read_bytes, read_text
from mefisto.interfaces.protection import protecting_inputs, require_replaceable
from mefisto.pipelines.engine.inputs import wrap_case
from mefisto.pipelines.engine.line_csv import sample_files
from mefisto.pipelines.engine.output_folder import RESULTS, OutputFolder, default_output_folder
from mefisto.pipelines.engine.ownership import is_results
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.store import Store
from mefisto.pipelines.workflows.read_case import build_case, gather_inputs
from mefisto.pipelines.workflows.solve import check_case, solve_case, summarise_run

if TYPE_CHECKING:
    from mefisto.modules.expressions.tree import Expr
    from mefisto.modules.solvers.protocol import Plugin


@dataclass(frozen=True)
class RunRequest:
    """The options of `mefisto run`."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    plugin: "str | Plugin | None" = None
    out: Path | None = None
    force: bool = False
    keep_factor: bool = False
    errors: bool = False  # estimate them on the mesh as it is
    given: Mapping[str, "Expr"] = field(default_factory=dict)  # the names that Python supplies
    bind: Callable[[Runner], None] | None = None  # adds their functions, before anything is solved


def run_case(
    case: Path | dict[str, Any], request: RunRequest, observer: Observer
) -> tuple[Runner, dict[str, Any]]:
    """Run a case, and write its products, results and pictures to the output folder.

    Return the runner, which holds the products, and what `run --json` prints. A case that is a dict
    has a folder only if one is given.
    """
    if isinstance(case, Path) and not os.path.isfile(case) and not _has_folder(case, request):
        read_bytes(case)  # says why it cannot be read, before a folder is made for it
    out = request.out or (default_output_folder(case) if isinstance(case, Path) else None)
    if out is None:
        runner, seconds = _read_case(case, request, observer, Store())
        return _solve(runner, request, seconds)
    folder = OutputFolder(out, reuse=not request.force)
    with protecting_inputs(), folder.opened(observer.warn):
        try:
            runner, seconds = _read_case(case, request, observer, folder)
        except BaseException:  # no failure may leave the old results standing
            folder.remove_results(spared=partial(_mentions, case))
            raise
        _require_replaceable_results(runner, folder)
        folder.remove_results()
        runner, results = _solve(runner, request, seconds)
        if runner.get(Plots).tables:
            from mefisto.pipelines.workflows.pictures import draw_tables, remove_outdated

            remove_outdated(runner, folder.path, reuse=not request.force)
            folder.finish(results)  # which stand, should a picture fail
            draw_tables(runner, folder.path)
        else:
            folder.finish(results)
    return runner, results


def _has_folder(case: Path, request: RunRequest) -> bool:
    """Tell whether the case's output folder exists already."""
    return bool(case.name) and os.path.isdir(request.out or default_output_folder(case))


def _mentions(case: Path | dict[str, Any], file: str) -> bool:
    """Tell whether a case that cannot be read has a file's name in it, and so may need the file."""
    with suppress(BadInput):
        return file in (read_text(case) if isinstance(case, Path) else repr(case))
    return False


def _require_replaceable_results(runner: Runner, folder: OutputFolder) -> None:
    """Raise BadInput, before anything is written, if the run would replace a file of the user's."""
    folder.require_replaceable(runner.stored_kinds())
    require_replaceable(folder.path / RESULTS, is_results)
    sampled = (output.name for output in runner.get(Outputs).outputs if output.samples)
    for file, is_ours in sample_files(sampled).values():
        require_replaceable(folder.path / file, is_ours)
    if runner.get(Plots).tables:
        from mefisto.pipelines.workflows.pictures import require_replaceable_pictures

        require_replaceable_pictures(runner, folder.path)


def _read_case(
    case: Path | dict[str, Any],
    request: RunRequest,
    observer: Observer,
    store: Store,
) -> tuple[Runner, float]:
    """Read and check a case. Return its runner, and the seconds that this took."""
    start = time.perf_counter()
    if isinstance(case, Path):
        inputs = gather_inputs([str(case)], request.settings, home=store, given=request.given)
    else:
        inputs = wrap_case(
            build_case(case, Path(), "", request.settings, None, store, request.given)
        )
    runner = Runner(inputs, observer, store, request.plugin, request.keep_factor)
    check_case(runner)
    return runner, time.perf_counter() - start


def _solve(
    runner: Runner, request: RunRequest, case_seconds: float
) -> tuple[Runner, dict[str, Any]]:
    """Run the stages after `case`. Return the results' runner, and what `run --json` prints."""
    if request.bind:
        request.bind(runner)
    runner = solve_case(runner, errors=request.errors)
    return runner, summarise_run(runner, case_seconds)
