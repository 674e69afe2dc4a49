"""The cases that feed another through `[data]`. Each is run first, unless it is up to date."""

import os
from contextvars import ContextVar
from pathlib import Path

from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.errors import BadInput, warn
from mefisto.interfaces.files import read_bytes
from mefisto.modules.stages.case.build.data import Fed
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.runner import Observer
from mefisto.pipelines.engine.store import Folder, folder_of, name_below
from mefisto.pipelines.workflows.recovered_products import whole_products
from mefisto.pipelines.workflows.run import Request, run_stages

MOST_DEPTH = 20

_waiting: ContextVar[tuple[str, ...]] = ContextVar("waiting", default=())


def fed(path: Path, home: Folder | None) -> Fed:
    """Solve a case that feeds another, and return access to its products.

    What its own output folder holds is reused. What is missing goes into `home`, the folder of the
    case which is fed, since a case writes nowhere else. Raise BadInput if cases feed each other in
    a cycle.
    """
    real, waiting = os.path.realpath(path), _waiting.get()
    if real in waiting:
        loop = [Path(link).name for link in (*waiting[waiting.index(real) :], real)]
        raise BadInput(f"cases cannot feed each other: {' needs '.join(loop)}.")
    if len(waiting) >= MOST_DEPTH:
        raise BadInput(f"more than {MOST_DEPTH} cases feed one another in a chain.")
    shown, messages = Path(os.path.relpath(path)), list[str]()
    read_bytes(shown)
    folder = upstream_folder = Folder(folder_of(path), reuse=not home or home.reuse)
    if home:
        folder = home.below(Path("data", name_below(path)))
        folder.also = upstream_folder
    token = _waiting.set((*waiting, real))
    try:
        runner, _ = run_stages(shown, Request(), Observer(messages.append), folder)
    finally:
        _waiting.reset(token)
    for message in messages:
        warn(message.replace("warning: ", "", 1))
    missed = tuple(f"{shown}, which feeds it: {failure}" for failure in runner.failures())
    files = (str(path), *_list_input_files(runner.value("case")))
    return Fed(whole_products(runner), runner.origin("solution").key, files, missed)


def _list_input_files(case: Case) -> list[str]:
    """List the files that a case reads, those of its parts included."""
    files = [*case.texts, *case.data.files, *map(str, keys.mesh_files(case.geometry))]
    for source in case.assembly.sources:
        files += [source.path, *(_list_input_files(source.case) if source.case else ())]
    return files
