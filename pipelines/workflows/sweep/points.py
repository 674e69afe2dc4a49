"""One point of a sweep, run on what the last point left in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mefisto.interfaces.container.record import Product
from mefisto.pipelines.cli import display
from mefisto.pipelines.engine.artifact import Held
from mefisto.pipelines.engine.runner import Observer
from mefisto.pipelines.engine.store import Folder, folder_of
from mefisto.pipelines.workflows.run import Request, run_stages
from mefisto.pipelines.workflows.sweep.grid import Axes, Point, values_at


@dataclass(frozen=True)
class Outcome:
    """The results or the error of one point. One that missed an `expect` has both."""

    results: dict[str, Any] = field(default_factory=dict)  # as `run --json` gives them
    status: int = 0
    error: str = ""
    warnings: tuple[str, ...] = ()


class Memory(Folder):
    """Keeps the latest product of each kind. The case's output folder is read, never written."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, reuse=True)
        self._latest: dict[str, Held] = {}
        self._below: dict[Path, Memory] = {}

    def below(self, place: Path) -> Folder:
        """Return the in-memory subfolder of a part or of an upstream case."""
        return self._below.setdefault(place, Memory(self.path / place))

    def find(self, kind: str, recipe: str) -> Held | None:
        """Find a product with this recipe, in memory or else on disk, and drop a stale one."""
        artifact = self._latest.pop(kind, None)  # a stale factor must go before the next is made
        if artifact is None or artifact.origin.recipe != recipe:
            artifact = super().find(kind, recipe)
        self._latest |= {kind: artifact} if artifact else {}
        return artifact

    def store(self, value: Product) -> None:
        """Keep a product in memory, in place of the last of its kind."""
        self._latest[value.kind] = Held.of_value(value, f"the {value.kind}", value.origin)


class Study:
    """A case and the grid of settings to run it on, with the products of the last point."""

    def __init__(
        self, case: Path, axes: Axes, settings: Mapping[str, Any], plugin: str | None
    ) -> None:
        self.case, self.axes, self.settings, self.plugin = case, axes, settings, plugin
        self._memory = Memory(folder_of(case))

    def settings_at(self, point: Point) -> dict[str, Any]:
        """Combine the fixed settings with the swept keys' values at a point."""
        fixed = {key: value for key, value in self.settings.items() if key not in self.axes}
        return fixed | values_at(self.axes, point)

    def run(self, point: Point) -> Outcome:
        """Run the case at one point. An error becomes part of the outcome, and is not raised."""
        warnings: list[str] = []
        request = Request(self.settings_at(point), self.plugin, keep_factor=True)
        try:
            runner, results = run_stages(
                self.case, request, Observer(warnings.append), self._memory
            )
        except Exception as error:
            if os.environ.get("MEFISTO_DEBUG"):
                raise
            message = display.message_of(error).removeprefix(f"{self.case}: ")
            return Outcome({}, display.status_of(error), message, tuple(warnings))
        missed = runner.failures()
        return Outcome(results, int(bool(missed)), " ".join(missed), tuple(warnings))
