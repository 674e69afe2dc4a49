"""MED 3.0, for Salome and Code_Aster. It stores a table column by column, and counts from 1."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.mesh import CORNERS
from mefisto.interfaces.record import Array
from mefisto.modules.stages.export.grid import Grid
from mefisto.modules.stages.export.hdf import hdf_file
from mefisto.modules.stages.export.ordering import outside_in
from mefisto.modules.stages.export.states import State, arrays_of, legible

MOST_DEGREE = 2
MESH, WHOLE = "mesh", "MED_NO_PROFILE_INTERNAL"
LONGEST_NAME = 64  # bytes
FLOAT64 = 6
_CELL_TYPES = {3: "TR3", 4: "QU4", 6: "TR6", 8: "QU8"}


def write(grid: Grid, states: Sequence[State], path: Path) -> None:
    """A quadratic quad leaves out its centre, since not every reader knows QU9."""
    cells = [
        block.ordered(outside_in(block.shape, block.degree)[: CORNERS[block.shape] * block.degree])
        for block in grid.blocks
    ]
    used = np.zeros(len(grid.xy), bool)
    used[np.concatenate(cells, axis=None)] = True
    numbers = np.cumsum(used, dtype=np.int32)
    with hdf_file(path) as root:
        _group(root, "INFOS_GENERALES", MAJ=3, MIN=0, REL=0)
        _group(root, f"FAS/{MESH}/FAMILLE_ZERO", NUM=0)
        mesh = _group(root, f"ENS_MAA/{MESH}", DIM=2, ESP=2, REP=0, TYP=0, SRT=0, NXI=-1, NXT=-1)
        _describe(mesh, NOM=_padded("XY"), UNI=_padded("  "), UNT="", DES="MEFISTO")
        step = _group(
            mesh, _step(-1), CGT=1, NDT=-1, NOR=-1, PDT=0.0, NXI=-1, NXT=-1, PVI=-1, PVT=-1
        )
        _table(_group(step, "NOE", CGT=1, CGS=1, PFL=WHOLE), "COO", grid.xy[used])
        types = _group(step, "MAI", CGT=1)
        for nodes in cells:
            size = nodes.shape[1]
            kind = _group(types, _CELL_TYPES[size], CGT=1, CGS=1, PFL=WHOLE, GEO=200 + size)
            _table(kind, "NOD", numbers[nodes])
        fields = _group(root, "CHA")
        for name, values in arrays_of(grid, states):
            _field(fields, legible(name, "/"), values[used].reshape(numbers[-1], -1))


def _field(fields: Any, name: str, columns: Array) -> None:
    if len(name.encode()) > LONGEST_NAME or name in fields:
        raise BadInput(
            f"MED cannot hold the name {excerpt(name)}: its names have at most {LONGEST_NAME} "
            "letters, none of them a slash. Rename the load case, or export it alone with --case."
        )
    count = columns.shape[1]
    field = _group(fields, name, MAI=MESH, TYP=FLOAT64, NCO=count, UNT="")
    _describe(field, NOM=_padded("XYZ" if count > 1 else "V"), UNI=_padded(" " * count))
    step = _group(field, _step(1), NDT=1, NOR=1, PDT=0.0, RDT=-1, ROR=-1)
    values = _group(_group(step, "NOE", GAU="", PFL=WHOLE), WHOLE, NBR=len(columns), NGA=1, GAU="")
    values["CO"] = columns.ravel("F")


def _step(number: int) -> str:
    return f"{number:020d}" * 2


def _padded(names: str) -> str:
    return "".join(name.ljust(16) for name in names)


def _group(parent: Any, name: str, **attributes: float | str) -> Any:
    return _describe(parent.create_group(name), **attributes)


def _table(parent: Any, name: str, rows: Array) -> None:
    _describe(parent.create_dataset(name, data=rows.ravel("F")), CGT=1, NBR=len(rows))


def _describe(node: Any, **attributes: float | str) -> Any:
    for key, value in attributes.items():
        node.attrs[key] = np.bytes_(value + "\0") if isinstance(value, str) else value
    return node
