"""Outputs that the case does not have, for a picture or a report."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import collecting_warnings
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.pipelines.engine.runner import Runner


def measured(runner: Runner, outputs: Sequence[Output]) -> dict[str, Any]:
    """Their values by name. A formula among them may use the case's own outputs."""
    section = runner.value("case.outputs")
    wanted = {each.name: each for each in outputs}
    if any(each.kind == "formula" for each in outputs):
        wanted = {each.name: each for each in section.outputs} | wanted
    return posted(runner, tuple(wanted.values()), runner.value("solution")).outputs


def posted(runner: Runner, outputs: Sequence[Output], solution: Solution) -> Results:
    stage = runner.maker("results")
    arguments = {kind.removeprefix("case."): runner.value(kind) for kind in stage.inputs}
    arguments["outputs"] = dataclasses.replace(arguments["outputs"], outputs=tuple(outputs))
    with collecting_warnings():  # they would speak of outputs that the user has not written
        found: Results = stage.function()(**arguments | {"solution": solution})
    return found
