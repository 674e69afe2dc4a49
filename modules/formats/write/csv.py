"""The CSV writer: a row for each point, and a column for each field."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mefisto.interfaces.files import replacing
from mefisto.interfaces.spreadsheet import csv_lines
from mefisto.modules.formats.write.grid import Grid
from mefisto.modules.formats.write.states import State, arrays_of

MOST_DEGREE = None
BATCH = 200_000  # numbers that are turned into text at a time


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """Write the scalar fields. A vector is left out, since its components are fields too."""
    columns = {"x": grid.xy[:, 0], "y": grid.xy[:, 1]}
    columns |= {name: values for name, values in arrays_of(grid, states) if values.ndim == 1}
    line, step = ",".join(["%r"] * len(columns)) + "\n", max(1, BATCH // len(columns))
    with replacing(path) as file:
        file.write(csv_lines([columns]))
        for first in range(0, len(grid.xy), step):
            rows = np.column_stack([values[first : first + step] for values in columns.values()])
            file.write((line * len(rows) % tuple(rows.ravel().tolist())).encode())
