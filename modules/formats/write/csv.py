"""The CSV writer: a row for each point, and a column for each field."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.spreadsheet import format_csv
from mefisto.modules.formats.write.grid import ExportGrid
from mefisto.modules.formats.write.states import ExportState, sample_arrays

MAX_DEGREE = None
BATCH = 200_000  # numbers that are turned into text at a time


def write(grid: ExportGrid, states: Sequence[ExportState], path: Path) -> None:
    """Write the scalar fields. A vector is left out, since its components are fields too."""
    columns = {"x": grid.xy[:, 0], "y": grid.xy[:, 1]}
    columns |= {name: values for name, values in sample_arrays(grid, states) if values.ndim == 1}
    line, step = ",".join(["%r"] * len(columns)) + "\n", max(1, BATCH // len(columns))
    with write_atomically(path) as file:
        file.write(format_csv([columns]))
        for first in range(0, len(grid.xy), step):
            rows = np.column_stack([values[first : first + step] for values in columns.values()])
            file.write((line * len(rows) % tuple(rows.ravel().tolist())).encode())
