"""Outputs that the case does not have, for a picture or a report."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import collecting_warnings
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.modules.expressions.data import binding
from mefisto.pipelines.engine.runner import Runner


def evaluate_outputs(runner: Runner, outputs: Sequence[Output]) -> dict[str, Any]:
    """Evaluate extra outputs on the case's solution, and return their values by name.

    A formula among them may use the case's own outputs.
    """
    section = runner.get(Outputs)
    wanted = {output.name: output for output in outputs}
    if any(output.kind == "formula" for output in outputs):
        wanted = {output.name: output for output in section.outputs} | wanted
    return run_post_stage(runner, tuple(wanted.values()), runner.get(Solution)).numbers


def run_post_stage(runner: Runner, outputs: Sequence[Output], solution: Solution) -> Results:
    """Run the post stage on these outputs and this solution, in place of the case's."""
    stage = runner.producers[Results.kind]
    arguments = {kind.removeprefix("case."): runner.value(kind) for kind in stage.inputs}
    arguments["outputs"] = dataclasses.replace(arguments["outputs"], outputs=tuple(outputs))
    # The warnings would speak of outputs that the user has not written.
    with collecting_warnings(), binding(runner.inputs.functions):
        results: Results = stage.function()(**arguments | {"solution": solution})
    return results
