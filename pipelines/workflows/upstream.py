"""The cases that feed another through `[data]`. Each is run first, unless it is up to date."""

import os
from contextvars import ContextVar
from pathlib import Path

from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.errors import BadInput, warn
from mefisto.interfaces.files import read_bytes
from mefisto.modules.stages.case.build.data import UpstreamCase
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.runner import Observer
from mefisto.pipelines.engine.store import OutputFolder, default_output_folder, subfolder_name
from mefisto.pipelines.workflows.recovered_products import recover_products
from mefisto.pipelines.workflows.run import RunRequest, run_stages

MAX_DEPTH = 20

_waiting: ContextVar[tuple[str, ...]] = ContextVar("waiting", default=())


def solve_upstream(path: Path, home: OutputFolder | None) -> UpstreamCase:
    """Solve a case that feeds another, and return access to its products.

    What its own output folder holds is reused. What is missing goes into `home`, the folder of the
    case which is fed, since a case writes nowhere else. Raise BadInput if cases feed each other in
    a cycle.
    """
    real, waiting = os.path.realpath(path), _waiting.get()
    if real in waiting:
        loop = [Path(link).name for link in (*waiting[waiting.index(real) :], real)]
        raise BadInput(f"cases cannot feed each other: {' needs '.join(loop)}.")
    if len(waiting) >= MAX_DEPTH:
        raise BadInput(f"more than {MAX_DEPTH} cases feed one another in a chain.")
    shown, messages = Path(os.path.relpath(path)), list[str]()
    read_bytes(shown)
    folder = upstream_folder = OutputFolder(
        default_output_folder(path), reuse=not home or home.reuse
    )
    if home:
        folder = home.subfolder(Path("data", subfolder_name(path)))
        folder.fallback = upstream_folder
    token = _waiting.set((*waiting, real))
    try:
        runner, _ = run_stages(shown, RunRequest(), Observer(messages.append), folder)
    finally:
        _waiting.reset(token)
    for message in messages:
        warn(message.replace("warning: ", "", 1))
    missed = tuple(f"{shown}, which feeds it: {failure}" for failure in runner.failures())
    files = (str(path), *_list_input_files(runner.value("case")))
    return UpstreamCase(recover_products(runner), runner.origin("solution").key, files, missed)


def _list_input_files(case: Case) -> list[str]:
    """List the files that a case reads, those of its parts included."""
    files = [*case.texts, *case.data.files, *map(str, keys.mesh_files(case.geometry))]
    for source in case.assembly.sources:
        files += [source.path, *(_list_input_files(source.case) if source.case else ())]
    return files
