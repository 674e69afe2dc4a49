"""The cases that feed another through `[data]`. Each is run first, unless it is up to date."""

import os
from collections.abc import Callable
from pathlib import Path

from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.errors import BadInput, warn
from mefisto.interfaces.files import read_bytes
from mefisto.modules.stages.case.build.data import UpstreamCase
from mefisto.pipelines.engine import keys
from mefisto.pipelines.engine.inputs import Inputs
from mefisto.pipelines.engine.output_folder import (
    OutputFolder,
    default_output_folder,
    subfolder_name,
)
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.store import Store
from mefisto.pipelines.workflows.recovered_products import recover_products
from mefisto.pipelines.workflows.solve import check_case, solve_case

MAX_DEPTH = 20


def solve_upstream(
    path: Path,
    home: Store | None,
    read: Callable[[Path, Store, tuple[str, ...]], Inputs],
    waiting: tuple[str, ...],
) -> UpstreamCase:
    """Solve a case that feeds another, and return access to its products.

    What its own output folder holds is reused. What is missing goes into `home`, the store of the
    case which is fed, since a case writes nowhere else. `read` reads a case, and `waiting` has the
    real paths of the cases that this one feeds. Raise BadInput if cases feed each other in a cycle.
    """
    real = os.path.realpath(path)
    if real in waiting:
        loop = [Path(link).name for link in (*waiting[waiting.index(real) :], real)]
        raise BadInput(f"cases cannot feed each other: {' needs '.join(loop)}.")
    if len(waiting) >= MAX_DEPTH:
        raise BadInput(f"more than {MAX_DEPTH} cases feed one another in a chain.")
    shown, messages = Path(os.path.relpath(path)), list[str]()
    read_bytes(shown)
    own_folder = OutputFolder(default_output_folder(path), reuse=not home or home.reuse)
    store: Store = own_folder
    if home:
        store = home.substore(Path("data", subfolder_name(path)))
        store.fall_back_on(own_folder)
    runner = Runner(read(shown, store, (*waiting, real)), Observer(messages.append), store)
    check_case(runner)
    runner = solve_case(runner)
    for message in messages:
        warn(message.replace("warning: ", "", 1))
    missed = tuple(f"{shown}, which feeds it: {failure}" for failure in runner.failures())
    files = (str(path), *_list_input_files(runner.get(Case)))
    return UpstreamCase(recover_products(runner), runner.key("solution"), files, missed)


def _list_input_files(case: Case) -> list[str]:
    """List the files that a case reads, those of its parts included."""
    files = [*case.texts, *case.data.files, *map(str, keys.mesh_files(case.geometry))]
    for source in case.assembly.sources:
        files += [source.path, *(_list_input_files(source.case) if source.case else ())]
    return files
