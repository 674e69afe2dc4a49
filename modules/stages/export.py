"""The export stage: a solution's fields as point data, in the formats of other tools."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from mefisto.interfaces.errors import BadInput, listing
from mefisto.modules.formats.write.grid import ExportGrid
from mefisto.modules.formats.write.states import ExportState

MATRIX = ".mtx"
SERIES = ".xdmf"  # holds a frame for each mode, frequency or time
# Each is a module here, with a function `write` and the MAX_DEGREE of the format's cells.
FORMATS = (".vtu", ".xdmf", ".msh", ".med", ".csv")


def detect_export_format(path: Path) -> str:
    """Return the suffix that names a path's export format; raise `BadInput` if it is unknown."""
    suffix = path.suffix.lower()
    if suffix not in (*FORMATS, MATRIX):
        raise BadInput(f"{path}: the name must end in one of {listing([*FORMATS, MATRIX])}.")
    return suffix


def export(states: Sequence[ExportState], path: Path, *, smooth: bool = False) -> None:
    """Write the fields of some states to a file, in the format that its suffix names.

    With `smooth`, materials share their points, and a field that jumps there is averaged.
    """
    writer = import_module(f"mefisto.modules.formats.write{detect_export_format(path)}")
    writer.write(ExportGrid(states[0].fields(), writer.MAX_DEGREE, smooth=smooth), states, path)
