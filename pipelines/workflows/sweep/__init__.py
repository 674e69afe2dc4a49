"""A sweep: one case at every point of a grid of settings."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mefisto.interfaces.errors import BadInput, MefistoError, about
from mefisto.interfaces.factor import Factor
from mefisto.interfaces.protection import require_replaceable
from mefisto.modules.stages.case.read.documents import apply_settings
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.graph import required_stages
from mefisto.pipelines.engine.inputs import wrap_case
from mefisto.pipelines.engine.protect_inputs import protect_sources
from mefisto.pipelines.workflows.read_case import build_case, read_document
from mefisto.pipelines.workflows.sweep.grid import GridPoint, SweepAxes
from mefisto.pipelines.workflows.sweep.points import ParameterStudy, PointOutcome
from mefisto.pipelines.workflows.sweep.workers import run_in_parallel


def sweep(
    case: Path,
    axes: SweepAxes,
    settings: Mapping[str, Any],
    plugin: str | None,
    jobs: int = 1,
    progress: Callable[[GridPoint, PointOutcome], None] = lambda point, outcome: None,
    table: Path | None = None,
) -> dict[GridPoint, PointOutcome]:
    """Run a case at every point of a grid, and return each point's outcome.

    The last key varies fastest, whatever order the points ran in. `table` is where the caller will
    write them.
    """
    document = _read_case_file(case)
    study = ParameterStudy(case, axes, settings, plugin)
    grid = list(itertools.product(*(range(len(values)) for values in axes.values())))
    with about(str(case)):
        _check_keys(study, document)
        if table and table.exists():
            _require_replaceable_table(study, document, table)
    slowest_first = list(range(len(axes)))
    if len(axes) > 1:
        slowest_first.sort(key=lambda axis: _first_stage_changed(study, axis, document))
    queue = sorted(grid, key=lambda point: [point[axis] for axis in slowest_first])
    jobs = min(jobs, len(queue))
    finished = (
        run_in_parallel(study, queue, jobs) if jobs > 1 else ((p, study.run(p)) for p in queue)
    )
    outcomes = {}
    for point, outcome in finished:
        outcomes[point] = outcome
        progress(point, outcome)
    return {point: outcomes[point] for point in grid}


def _read_case_file(case: Path) -> dict[str, Any]:
    """Read the case file of a sweep, refusing an interface file."""
    if case.suffix.lower() in (".npz", ".tar"):
        raise BadInput(f"{case}: a sweep takes a case file, not an interface file.")
    return read_document(case)


def _check_keys(study: ParameterStudy, document: dict[str, Any]) -> None:
    """Refuse a key that no point could use, or that a later `--over` overrides."""
    settings = study.settings_at((0,) * len(study.axes))
    try:
        first = apply_settings(document, settings)
    except BadInput as error:
        for key in study.axes:
            error.args = (str(error).replace(f"--set {key}:", f"--over {key}:"),)
        raise
    for key, values in study.axes.items():
        other = next((value for value in values if value != values[0]), None)
        overruled = False
        with suppress(BadInput):  # which that point will tell
            overruled = (
                other is not None and apply_settings(document, settings | {key: other}) == first
            )
        if overruled:
            raise BadInput(f"--over {key} has no effect, since a later --over sets the same key.")


def _build_cases_along(
    study: ParameterStudy, axis: int, document: dict[str, Any]
) -> Iterator[Artifact]:
    """Yield the valid cases along one axis, with the other keys at their first values."""
    for index in range(len(list(study.axes.values())[axis])):
        point = tuple(index * (other_axis == axis) for other_axis in range(len(study.axes)))
        with suppress(MefistoError):
            yield build_case(document, study.case.parent, "", study.settings_at(point))


def _require_replaceable_table(
    study: ParameterStudy, document: dict[str, Any], table: Path
) -> None:
    """Raise BadInput if the table would replace a file that some point reads.

    Only a key whose values are text can change which files are read.
    """
    for axis, values in enumerate(study.axes.values()):
        count = len(values) if any(isinstance(value, str) for value in values) else 1
        for case in itertools.islice(_build_cases_along(study, axis, document), count):
            protect_sources(case.value)
    require_replaceable(table)


def _first_stage_changed(study: ParameterStudy, axis: int, document: dict[str, Any]) -> int:
    """Find the first stage before the factor that a key changes, going by its first three values.

    Only one point's products are kept, so a key that changes an early stage must vary slowly, and
    one that spares the factor must vary fastest.
    """
    seen = [
        {kind: artifact.origin.key for kind, artifact in wrap_case(case).sections.items()}
        for case in itertools.islice(_build_cases_along(study, axis, document), 3)
    ]
    changed = {kind for keys in seen for kind in keys if keys[kind] != seen[0].get(kind)}
    stages = required_stages(Factor.kind)
    return next((k for k, stage in enumerate(stages) if changed & set(stage.inputs)), len(stages))
