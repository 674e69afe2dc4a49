"""`adapt` and `estimate` as programs, which take and give what the stages do."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mefisto.interfaces.container.stream import write_stream
from mefisto.interfaces.estimate import Estimate
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.protection import require_replaceable
from mefisto.pipelines.cli import display, summaries
from mefisto.pipelines.cli.pipe import Destination, forward_failure, stream_members
from mefisto.pipelines.engine.output_folder import make_folder, save, save_json
from mefisto.pipelines.engine.ownership import choose_recogniser
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows import adapt
from mefisto.pipelines.workflows.read_case import gather_inputs


def run_adapt_command(
    kind: str,
    arguments: Sequence[str],
    settings: Mapping[str, Any],
    plugin: str | None,
    destination: Destination,
    into: Path | None = None,
) -> None:
    """Run `adapt` (if `kind` is "mesh") or `estimate`, and deliver the product.

    In a pipe and under Make, a missed tolerance is left for `post` to report.
    """
    with forward_failure(destination):
        inputs = gather_inputs(arguments, settings)
        targets = (
            [into / f"{made}.npz" for made in (kind, Estimate.kind)] if into else [destination.file]
        )
        for target in filter(None, targets):
            require_replaceable(target, choose_recogniser(target))
        runner = Runner(inputs, display.terminal_observer(), plugin=plugin)
        runner = adapt.adapt(runner) if kind == Mesh.kind else adapt.adapt_if_requested(runner)
        if Estimate.kind not in runner.computed:
            runner = adapt.estimate(runner, adapt.adapt_section(runner))
    artifact, estimate = runner.computed[kind], runner.get(Estimate)
    if destination.is_stream:
        write_stream(sys.stdout.buffer, stream_members(runner, artifact))
        return
    if into:
        make_folder(into)
        for value in artifact.value, estimate:
            target = into / f"{value.kind}.npz"
            save(value, target, choose_recogniser(target))
        return
    summary = artifact.value.summary() | estimate.summary()
    if destination.file and destination.file.suffix.lower() == ".json":
        save_json(summary, destination.file, choose_recogniser(destination.file))
    elif destination.file:
        save(artifact.value, destination.file, choose_recogniser(destination.file))
    if destination.as_json or sys.stdout.isatty():
        brief = summary if destination.as_json else summary | {"history": len(estimate.history)}
        summaries.show_product(artifact.value, brief, as_json=destination.as_json)
    display.require_passed(runner.inputs.case_name, estimate.failures())
