"""Outputs that the case does not have, for a picture or a report."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from mefisto.interfaces.errors import collecting_warnings
from mefisto.interfaces.terms import Output
from mefisto.pipelines.graph import maker
from mefisto.pipelines.runner import Runner


def measured(runner: Runner, outputs: Sequence[Output]) -> dict[str, Any]:
    """Their values by name. A formula among them may use the case's own outputs."""
    stage, section = maker("results", runner.analysis), runner.value("case.outputs")
    wanted = {each.name: each for each in outputs}
    if any(each.kind == "formula" for each in outputs):
        wanted = {each.name: each for each in section.outputs} | wanted
    arguments = {kind.removeprefix("case."): runner.value(kind) for kind in stage.inputs}
    arguments["outputs"] = dataclasses.replace(section, outputs=tuple(wanted.values()))
    with collecting_warnings():  # they would speak of outputs that the user has not written
        found: dict[str, Any] = stage.function()(**arguments).outputs
    return found
