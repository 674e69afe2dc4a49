"""What the user sees of a sweep: its progress, then its table, its picture and its status."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mefisto.interfaces.errors import BadInput, CheckFailed, NoSolution, listing
from mefisto.interfaces.files import require_parent_folder, write_atomically
from mefisto.interfaces.spreadsheet import format_csv
from mefisto.pipelines.cli import display, summaries
from mefisto.pipelines.engine.output_folder import save_json
from mefisto.pipelines.workflows.sweep.grid import GridPoint, SweepAxes, format_settings, values_at
from mefisto.pipelines.workflows.sweep.points import PointOutcome
from mefisto.pipelines.workflows.sweep.table import ERROR, SweepTable, tabulate_outcomes

_ERROR_BY_STATUS = {error.status: error for error in (CheckFailed, BadInput, NoSolution)}


@dataclass
class SweepDisplay:
    """Shows a sweep's progress, and then writes its table and its chart."""

    case: str
    axes: SweepAxes
    output: Path | None
    plot: Path | None
    as_json: bool
    _done: int = 0
    _reported: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for path, endings in (
            (self.output, (".csv", ".json")),
            (self.plot, (".png", ".svg", ".pdf")),
        ):
            if path and path.suffix.lower() not in endings:
                raise BadInput(f"{path}: the name must end in one of {listing(endings)}.")
            if path:
                require_parent_folder(path)

    def progress(self, point: GridPoint, outcome: PointOutcome) -> None:
        """Report a finished point. A warning is printed only at the first point that draws it."""
        self._done += 1
        label = format_settings(values_at(self.axes, point))
        for warning in outcome.warnings:
            if warning not in self._reported:
                self._reported.add(warning)
                display.print_message(f"{warning} (With {label}.)")
        if outcome.error:
            display.print_message(f"{self.case}, with {label}: {outcome.error}")
        if sys.stderr.isatty():
            count = math.prod(map(len, self.axes.values()))
            line = f"{self._done} of {count} points" if self._done < count else ""
            print(f"{line:28}\r", end="", file=sys.stderr, flush=True)

    def finish(self, outcomes: Mapping[GridPoint, PointOutcome]) -> None:
        """Write or print the table, draw the chart, and raise if any point has failed."""
        table = tabulate_outcomes(self.axes, outcomes)
        rows = list(table.rows.values())
        if self.output and self.output.suffix.lower() == ".json":
            save_json(rows, self.output)
        elif self.output:
            with write_atomically(self.output) as file:
                file.write(format_csv([rows[0], *(row.values() for row in rows)]))
        if self.as_json:
            print(json.dumps(rows))
        elif not self.output:
            summaries.show_table(_format_table(table, outcomes))
        if self.plot and table.outputs:
            from mefisto.pipelines.workflows.sweep.chart import save_chart

            save_chart(table, self.plot)
        statuses = [outcome.status for outcome in outcomes.values() if outcome.status]
        if statuses:
            how = "missed a check" if max(statuses) == CheckFailed.status else "failed"
            error = _ERROR_BY_STATUS.get(max(statuses), NoSolution)
            raise error(f"{self.case}: {len(statuses)} of {len(rows)} points {how}.")
        if self.plot and not table.outputs:
            raise BadInput(f"{self.case} has no [[output]], so there is nothing to draw.")


def _format_table(table: SweepTable, outcomes: Mapping[GridPoint, PointOutcome]) -> list[list[str]]:
    """Format the table as rows of text. Errors are abridged, having been printed in full."""

    def cell(point: GridPoint, column: str, value: Any) -> str:
        if column == ERROR and outcomes[point].error:
            return "missed a check" if outcomes[point].results else "failed"
        if isinstance(value, float):
            return f"{value:.2f}" if column in rates else f"{value:.8g}"
        return "" if value is None else str(value)

    rates = {f"{name}.rate" for name in table.outputs}
    lines = [[cell(point, *entry) for entry in row.items()] for point, row in table.rows.items()]
    return [list(next(iter(table.rows.values()))), *lines]
