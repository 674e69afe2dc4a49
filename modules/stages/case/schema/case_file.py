"""The tables of a case file."""

from typing import Any

from mefisto.interfaces.case.part_metadata import OWN_CELLS
from mefisto.interfaces.errors import BadInput
from mefisto.modules.stages.case.schema.tables import (
    AdaptTable,
    AnalysisTable,
    CondenseTable,
    CurveTable,
    DatumTable,
    FixTable,
    Keyed,
    LoadTable,
    MeshTable,
    ModelTable,
    OutputTable,
    PartTable,
    RegionTable,
    RelationTable,
    SolverTable,
    TermTable,
    TieTable,
    TomlTable,
)
from mefisto.modules.stages.case.schema.value_types import Number

NO_CELLS = (
    "with no place it covers the case's own mesh, and there is none. Put it in the parts' cases, "
    "or give it an external edge."
)


# The top level of a case file.
class CaseFile(TomlTable):
    parameters: dict[str, Number] = {}
    mesh: MeshTable | None = None
    curve: list[CurveTable] = []
    region: list[RegionTable] = []
    model: ModelTable | None = None
    material: list[Keyed] = []
    load: list[LoadTable] = []
    term: list[TermTable] = []
    fix: list[FixTable] = []
    tie: list[TieTable] = []
    relation: list[RelationTable] = []
    output: list[OutputTable] = []
    plot: list[dict[str, Any]] = []  # the plot stage knows their keys
    analysis: AnalysisTable | None = None
    solver: SolverTable | None = None
    adapt: AdaptTable | None = None
    condense: CondenseTable | None = None
    spring: list[Keyed] = []
    combinations: dict[str, dict[str, Number]] = {}
    data: dict[str, DatumTable] = {}
    part: list[PartTable] = []


def confine_to_own_mesh(file: CaseFile) -> CaseFile:
    """Confine each material, load or spring with no place to the own mesh of a case with parts."""
    if not file.part:
        return file
    tables: dict[str, list[Keyed]] = {
        key: [*getattr(file, key)] for key in ("material", "load", "spring")
    }
    for key, listed in tables.items():
        for index, table in enumerate(listed):
            if table.cells or table.on or table.at is not None:
                continue
            if file.mesh is None:
                raise BadInput(f"[[{key}]] {index + 1}: {NO_CELLS}")
            listed[index] = table.model_copy(update={"cells": (OWN_CELLS,)})
    return file.model_copy(update=tables)
