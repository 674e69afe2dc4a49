"""What the user sees of a sweep: its progress, then its table, its picture and its status."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mefisto.interfaces.errors import BadInput, CheckFailed, NoSolution, listing
from mefisto.interfaces.files import replacing, require_folder_of
from mefisto.interfaces.spreadsheet import csv_lines
from mefisto.pipelines.cli import display, summaries
from mefisto.pipelines.engine.store import save_json
from mefisto.pipelines.workflows.sweep.grid import Axes, Point, label_of, values_at
from mefisto.pipelines.workflows.sweep.points import Outcome
from mefisto.pipelines.workflows.sweep.table import ERROR, Table, table_of

_FAULTS = {fault.status: fault for fault in (CheckFailed, BadInput, NoSolution)}


@dataclass
class Showing:
    case: str
    axes: Axes
    output: Path | None
    plot: Path | None
    as_json: bool
    _done: int = 0
    _told: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for path, endings in (
            (self.output, (".csv", ".json")),
            (self.plot, (".png", ".svg", ".pdf")),
        ):
            if path and path.suffix.lower() not in endings:
                raise BadInput(f"{path}: the name must end in one of {listing(endings)}.")
            if path:
                require_folder_of(path)

    def progress(self, point: Point, outcome: Outcome) -> None:
        """A warning is told at the first point that draws it."""
        self._done += 1
        label = label_of(values_at(self.axes, point))
        for warning in outcome.warnings:
            if warning not in self._told:
                self._told.add(warning)
                display.tell(f"{warning} (With {label}.)")
        if outcome.error:
            display.tell(f"{self.case}, with {label}: {outcome.error}")
        if sys.stderr.isatty():
            count = math.prod(map(len, self.axes.values()))
            line = f"{self._done} of {count} points" if self._done < count else ""
            print(f"{line:28}\r", end="", file=sys.stderr, flush=True)

    def finish(self, outcomes: Mapping[Point, Outcome]) -> None:
        table = table_of(self.axes, outcomes)
        rows = list(table.rows.values())
        if self.output and self.output.suffix.lower() == ".json":
            save_json(rows, self.output)
        elif self.output:
            with replacing(self.output) as file:
                file.write(csv_lines([rows[0], *(row.values() for row in rows)]))
        if self.as_json:
            print(json.dumps(rows))
        elif not self.output:
            summaries.show_table(_as_text(table, outcomes))
        if self.plot and table.outputs:
            from mefisto.pipelines.workflows.sweep.chart import draw

            draw(table, self.plot)
        statuses = [outcome.status for outcome in outcomes.values() if outcome.status]
        if statuses:
            how = "missed a check" if max(statuses) == CheckFailed.status else "failed"
            fault = _FAULTS.get(max(statuses), NoSolution)
            raise fault(f"{self.case}: {len(statuses)} of {len(rows)} points {how}.")
        if self.plot and not table.outputs:
            raise BadInput(f"{self.case} has no [[output]], so there is nothing to draw.")


def _as_text(table: Table, outcomes: Mapping[Point, Outcome]) -> list[list[str]]:
    """Each error has been told in full already."""

    def cell(point: Point, column: str, value: Any) -> str:
        if column == ERROR and outcomes[point].error:
            return "missed a check" if outcomes[point].results else "failed"
        if isinstance(value, float):
            return f"{value:.2f}" if column in rates else f"{value:.8g}"
        return "" if value is None else str(value)

    rates = {f"{name}.rate" for name in table.outputs}
    lines = [[cell(point, *each) for each in row.items()] for point, row in table.rows.items()]
    return [list(next(iter(table.rows.values()))), *lines]
