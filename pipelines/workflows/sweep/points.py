"""One point of a sweep, run on what the last point left in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mefisto.pipelines.cli import display
from mefisto.pipelines.engine.output_folder import OutputFolder, default_output_folder
from mefisto.pipelines.engine.store import MemoryStore
from mefisto.pipelines.workflows.case_reader import CaseReader, CaseSource
from mefisto.pipelines.workflows.read_case import read_document
from mefisto.pipelines.workflows.repeated import solve_again
from mefisto.pipelines.workflows.sweep.grid import GridPoint, SweepAxes, values_at


@dataclass(frozen=True)
class PointOutcome:
    """The results or the error of one point. One that missed an `expect` has both."""

    results: dict[str, Any] = field(default_factory=dict)  # as `run --json` gives them
    status: int = 0
    error: str = ""
    warnings: tuple[str, ...] = ()


class ParameterStudy:
    """A case and the grid of settings to run it on, with the products of the last point."""

    def __init__(
        self, case: Path, axes: SweepAxes, settings: Mapping[str, Any], plugin: str | None
    ) -> None:
        self.case, self.axes, self.settings, self.plugin = case, axes, settings, plugin
        memory = MemoryStore(OutputFolder(default_output_folder(case), reuse=True))
        self._reader = CaseReader(case.parent, str(case), memory)

    def settings_at(self, point: GridPoint) -> dict[str, Any]:
        """Combine the fixed settings with the swept keys' values at a point."""
        fixed = {key: value for key, value in self.settings.items() if key not in self.axes}
        return fixed | values_at(self.axes, point)

    def run(self, point: GridPoint) -> PointOutcome:
        """Run the case at one point. An error becomes part of the outcome, and is not raised."""
        warnings: list[str] = []
        try:
            source = CaseSource(read_document(self.case), self.settings_at(point))
            runner, results = solve_again(self._reader, source, self.plugin, warnings)
        except Exception as error:
            if os.environ.get("MEFISTO_DEBUG"):
                raise
            message = display.error_message(error).removeprefix(f"{self.case}: ")
            return PointOutcome({}, display.exit_status(error), message, tuple(warnings))
        missed = runner.failures()
        return PointOutcome(results, int(bool(missed)), " ".join(missed), tuple(warnings))
