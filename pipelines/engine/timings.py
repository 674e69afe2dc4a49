"""The list of a run's stages with their seconds, as `run --json` prints it."""

from typing import Any

from mefisto.pipelines.engine.graph import CONDENSE
from mefisto.pipelines.engine.runner import Runner


def list_timings(runner: Runner, case_seconds: float = 0.0) -> list[dict[str, Any]]:
    """List each stage of a run with its seconds. One that did not run counts as reused.

    A part's entry has the time of all its stages. The estimate's has that of the earlier meshes.
    """
    seconds = ({"case": case_seconds} if runner.inputs.read_case else {}) | runner.seconds
    names = ["case", *(stage.name for stage in runner.required_stages())]
    if "estimate" in runner.computed:
        names.append("estimate")
    first, *rest = (
        {"name": name, "seconds": round(seconds[name], 4), "reused": False}
        if name in seconds
        else {"name": name, "seconds": 0.0, "reused": True}
        for name in names
    )
    parts = (
        {
            "name": CONDENSE.name,
            "part": part.inputs.case_name,
            "seconds": round(sum(part.seconds.values()), 4),
            "reused": CONDENSE.name not in part.seconds,
        }
        for part in runner.nested.values()
    )
    return [first, *parts, *rest]
