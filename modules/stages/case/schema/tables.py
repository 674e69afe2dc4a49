"""The keys of the tables in case files and physics files.

A table's docstring is published by `mefisto schema`, so notes for developers are comments.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, Strict

from mefisto.interfaces.case.adapt import MAX_UNKNOWNS
from mefisto.modules.stages.case.schema.value_types import (
    Box,
    Corner,
    ElementNames,
    Expected,
    Hertz,
    Names,
    Number,
    Pair,
    Point,
)

MatrixSelection = Literal["stiffness", "given", "all"]


class TomlTable(BaseModel):
    """The base of every TOML table: types are strict, and unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


# An item of `mesh.refine`: local refinement at a point.
class FocusTable(TomlTable):
    at: Point
    levels: Number


class MeshTable(TomlTable):
    file: str | None = None
    name: str | None = None
    scale: Number | None = None
    rectangle: Box | None = None
    divisions: Pair | None = None
    vertices: list[Point] | None = None
    cells: list[list[int]] | None = None
    size: Number | None = None
    cell: Literal["triangle", "quad"] | None = None
    subdivide: Number = 1
    refine: list[FocusTable] = []
    merge: bool | None = None
    grade: bool = True
    order: Number | None = None


class CircleTable(TomlTable):
    center: Point
    radius: Number


class ArcTable(CircleTable):
    angles: Pair


class ParametricTable(TomlTable):
    x: Number
    y: Number
    s: Pair


class CurveTable(TomlTable):
    name: Names = ()
    line: list[Corner] | None = None
    polygon: list[Corner] | None = None
    rectangle: Box | None = None
    circle: CircleTable | None = None
    arc: ArcTable | None = None
    parametric: ParametricTable | None = None
    segments: Number | None = None
    size: Number | None = None
    cut: bool = False


class RegionTable(TomlTable):
    name: str = ""
    at: Point
    size: Number | None = None


class PlacedTable(TomlTable):
    """The base of the tables that take a place: `in`, `on`, `at` and `where`."""

    cells: Names = Field((), alias="in")
    on: Names = ()
    at: Point | None = None
    where: str | None = None


class Keyed(PlacedTable):
    """A table whose other keys are the physics' own."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    @property
    def values(self) -> dict[str, float | str]:
        """The physics' own keys, with their values."""
        return self.__pydantic_extra__


# `[[load]]`: a source, a point load, or a Neumann or Robin condition.
class LoadTable(Keyed):
    case: str | None = None
    follower: bool = True
    total: bool = False


# `[[fix]]`: a Dirichlet condition.
class FixTable(Keyed):
    support: str | None = None
    case: str | None = None


# `[[term]]`: an integrand of the weak form.
class TermTable(PlacedTable):
    stiffness: Number | None = None
    mass: Number | None = None
    damping: Number | None = None
    load: Number | None = None
    quadrature: Number | None = None
    case: str | None = None
    curved: str | None = None  # a support: the term acts on the curved sides that this holds
    varying: Number | None = None  # the term acts only if this is not the same everywhere


class Declarations(TomlTable):
    """What a physics file and a case's `[model]` may both hold."""

    unknowns: dict[str, str] = {}
    material: dict[str, Number] = {}
    replaces: dict[str, list[str]] = {}
    requires: list[str] = []
    load: dict[str, list[Literal["in", "on", "at"]]] = {}
    sectional: list[str] = []
    let: dict[str, Number] = {}
    fields: dict[str, Number] = {}
    support: dict[str, dict[str, Number]] = {}
    vectors: dict[str, list[str]] = {}
    shown: list[str] = []
    zero_mean: list[str] = []
    pivot: list[str] = []
    # What a field that is not linear in the unknowns is, over a harmonic cycle:
    cycle: dict[str, Literal["greatest", "least", "mean"]] = {}
    weight: Number | None = None
    term: list[TermTable] = []


class ModelTable(Declarations):
    physics: str | None = None
    element: ElementNames | None = None
    quadrature: Number | None = None


# `[[tie]]`: a periodic condition between edges, or equal values along one.
class TieTable(TomlTable):
    on: Names
    to: Names = ()
    where: str | None = None
    unknowns: list[str] | None = None
    jump: dict[str, Number] = {}
    case: str | None = None


# A value at a point, or an integral over cells or edges.
class ProbeTable(PlacedTable):
    value: Number | None = None
    integral: Number | None = None


# `[[relation]]`: a linear multi-point constraint.
class RelationTable(TomlTable):
    terms: list[ProbeTable]
    equals: Number = 0
    case: str | None = None


class OutputTable(ProbeTable):
    name: str
    max: Number | None = None
    min: Number | None = None
    reaction: str | None = None
    formula: Number | None = None
    eigenvalue: Number | None = None
    frequency: Number | None = None
    mode: Number | None = None
    hertz: Number | None = None
    time: Number | None = None
    case: Names = ()
    along: list[Point] | None = None
    samples: Number | None = None
    expect: Expected | None = None
    tolerance: Number | None = None


class AnalysisTable(TomlTable):
    type: Literal["static", "modes", "harmonic", "transient"] = "static"
    count: Number | None = None
    near: Number | None = None
    hertz: Hertz = None
    end: Number | None = None
    steps: Number | None = None
    every: Number | None = None
    initial: dict[str, Number] | None = None
    rayleigh: Pair | None = None
    modes: Number | None = None
    damping_ratio: Number | None = None
    project: Number | None = None  # what `mefisto project --modes` sets


# `[solver]`: the method of solution and its settings.
class SolverTable(TomlTable):
    method: str = "multifrontal"
    constraints: Literal["eliminate", "penalty", "lagrange"] = "eliminate"
    ordering: Literal["cuthill-mckee", "dissection", "none"] | None = None
    tolerance: Number = 1e-10
    iterations: Number | None = None
    omega: Number | None = None
    memory: Number | None = None
    subdomains: Number | None = None
    options: Any = None


# `[adapt]`: the accuracy that adaptive refinement is to reach.
class AdaptTable(TomlTable):
    tolerance: Number
    outputs: list[str] | str | None = None
    max_unknowns: Number = MAX_UNKNOWNS


# `[data.NAME]`: a column of a CSV file, or a field or an output of another case.
class DatumTable(TomlTable):
    case: str | None = None
    file: str | None = None
    value: str | None = None
    output: str | None = None
    of: list[str] = []
    # Which result of the other case:
    load: str | None = None
    mode: int | None = None
    hertz: float | None = None
    time: float | None = None


# `[[part]]`: a macro-element, and where it is placed.
class PartTable(TomlTable):
    name: str
    case: str | None = None
    macro: str | None = None
    rotate: Number = 0
    translate: Pair = [0, 0]


# `[condense]`: the external edges and nodes that static condensation keeps.
class CondenseTable(TomlTable):
    on: Names = ()
    at: list[Point] = []
    modes: Number | None = None
    # Set by whatever condenses the case: which of the matrices it is to make. "given" are those
    # that the materials have values for.
    make: MatrixSelection | None = None
    # Set likewise: the fields of the outer analysis's `Demand`.
    rate: Number = 0
    count: Number = 0
    initial: list[Annotated[tuple[str, str], Strict(False)]] = []
    placements: list[Annotated[tuple[float, float, float], Strict(False)]] = []
    origin: Point = [0, 0]
