"""`adapt` and `estimate` as programs, which take and give what the stages do."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mefisto.interfaces.container.stream import write_stream
from mefisto.pipelines.cli import display, summaries
from mefisto.pipelines.cli.pipe import Destination, forward_failure, stream_members
from mefisto.pipelines.engine import inputs
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.engine.store import make_folder, save, save_json
from mefisto.pipelines.workflows import adapt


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
        runner = Runner(
            inputs.gather_inputs(arguments, settings), display.terminal_observer(), None, plugin
        )
        if kind == "mesh":
            adapt.adapt(runner)
        else:
            adapt.adapt_if_requested(runner)
            if adapt.STAGE not in runner.computed:
                adapt.estimate(runner, adapt.adapt_section(runner))
    artifact, estimate = runner.computed[kind], runner.value(adapt.STAGE)
    if destination.is_stream:
        write_stream(sys.stdout.buffer, stream_members(runner, artifact))
        return
    if into:
        make_folder(into)
        for value in artifact.value, estimate:
            save(value, into / f"{value.kind}.npz")
        return
    summary = artifact.value.summary() | estimate.summary()
    if destination.file and destination.file.suffix.lower() == ".json":
        save_json(summary, destination.file)
    elif destination.file:
        save(artifact.value, destination.file)
    if destination.as_json or sys.stdout.isatty():
        brief = summary if destination.as_json else summary | {"history": len(estimate.history)}
        summaries.show_product(artifact.value, brief, as_json=destination.as_json)
    display.require_passed(runner.inputs.case_name, estimate.failures())
