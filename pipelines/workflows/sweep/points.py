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
    """A point that missed an `expect` has both its results and an error."""

    results: dict[str, Any] = field(default_factory=dict)  # as `run --json` gives them
    status: int = 0
    error: str = ""
    warnings: tuple[str, ...] = ()


class Memory(Folder):
    """The latest product of each kind. The case's output folder is read, but never written."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, reuse=True)
        self._latest: dict[str, Held] = {}
        self._below: dict[Path, Memory] = {}

    def below(self, place: Path) -> Folder:
        return self._below.setdefault(place, Memory(self.path / place))

    def find(self, kind: str, recipe: str) -> Held | None:
        held = self._latest.pop(kind, None)  # a stale factor must go before the next is made
        if held is None or held.origin.recipe != recipe:
            held = super().find(kind, recipe)
        self._latest |= {kind: held} if held else {}
        return held

    def store(self, value: Product) -> None:
        self._latest[value.kind] = Held.of_value(value, f"the {value.kind}", value.origin)


class Study:
    def __init__(
        self, case: Path, axes: Axes, settings: Mapping[str, Any], plugin: str | None
    ) -> None:
        self.case, self.axes, self.settings, self.plugin = case, axes, settings, plugin
        self._memory = Memory(folder_of(case))

    def settings_at(self, point: Point) -> dict[str, Any]:
        steady = {key: value for key, value in self.settings.items() if key not in self.axes}
        return steady | values_at(self.axes, point)

    def run(self, point: Point) -> Outcome:
        told: list[str] = []
        request = Request(self.settings_at(point), self.plugin, keep_factor=True)
        try:
            runner, results = run_stages(self.case, request, Observer(told.append), self._memory)
        except Exception as fault:
            if os.environ.get("MEFISTO_DEBUG"):
                raise
            error = display.message_of(fault).removeprefix(f"{self.case}: ")
            return Outcome({}, display.status_of(fault), error, tuple(told))
        missed = runner.failures()
        return Outcome(results, int(bool(missed)), " ".join(missed), tuple(told))
