"""The checked case, in sections by role. A stage receives only the sections that it needs."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.case.analysis import Analysis, AnalysisType, Stations
from mefisto.interfaces.case.combinations import Combinations
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.drawing import Point, RefinementPoint, Region, Stroke
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.part_metadata import Demand, PartMetadata, Placement
from mefisto.interfaces.case.plates import Plate
from mefisto.interfaces.case.solver import Iteration, Method, Storage
from mefisto.interfaces.case.terms import Condition, Materials, Name, Place, Term, ZeroMeanUnknown
from mefisto.interfaces.container.record import Indices, Product, Reals, Record, StoredFields
from mefisto.interfaces.mesh import Shape


@dataclass(frozen=True)
class Geometry(Product):
    """The source of the mesh: a `file`, a `rectangle`, `vertices` with `cells`, or a `size`.

    A case with parts may have none.
    """

    kind = "case.geometry"

    file: str | None = None  # an absolute path
    scale: float = 1.0
    rectangle: tuple[float, float, float, float] | None = None
    divisions: tuple[int, int] | None = None
    vertices: tuple[Point, ...] = ()
    cells: tuple[tuple[int, ...], ...] = ()
    size: str | None = None  # an expression of x and y
    cell: Shape = "triangle"
    strokes: tuple[Stroke, ...] = ()
    regions: tuple[Region, ...] = ()
    pins: tuple[Point, ...] = ()  # with `size` alone: the points where loads and fixes act
    name: str | None = None  # which of the file's meshes
    merge: bool | None = None  # whether coincident nodes are joined; None if the case does not say
    vertex_array: Reals | None = None  # (vertices, 2) in place of `vertices`, if Python gives it
    cell_array: Indices | None = None  # (cells, 3 or 4) in place of `cells`; -1 ends a triangle


@dataclass(frozen=True)
class Refinement(Product):
    """What is done to the first mesh: subdivision, grading, and cuts along the places' borders."""

    kind = "case.refinement"

    subdivide: int = 1
    foci: tuple[RefinementPoint, ...] = ()
    borders: tuple[Place, ...] = ()  # the model's places with a `where`, which sides must follow
    pins: tuple[Point, ...] = ()  # with borders: the points of loads and fixes, which stay vertices
    joined: bool = False  # with borders: whether it is a part, or has parts, whose nodes must meet
    keep_quads: bool = False  # with borders: whether an element has no twin on triangles
    chords: bool = False  # with borders: whether cells stay straight, so a curve needs many sides
    grade: bool = True  # whether corners at which moments have no bound are graded
    plates: tuple[Plate, ...] = ()  # the unknowns that may have such corners


@dataclass(frozen=True)
class Elements(Product):
    """The finite element of each unknown."""

    kind = "case.elements"

    # The one asked for, then its twin of the other shape:
    by_unknown: dict[str, tuple[Element, ...]]


@dataclass(frozen=True)
class Layout(Product):
    """What decides the interpolation points and their unknowns."""

    kind = "case.layout"

    derivatives: dict[str, int]  # by unknown, the highest order that the cells' terms take of it
    vectors: dict[str, tuple[str, ...]]
    order: int | None  # of the curved cells' geometry
    seams: tuple[Place, ...]  # edges, and cells along whose outline, a derivative may jump
    turning: tuple[tuple[str, str], ...] = ()  # pairs of unknowns whose rotation has no energy


@dataclass(frozen=True)
class Rules(Product):
    """The degrees of the quadrature rules at which the bases are tabulated."""

    kind = "case.rules"

    degrees: dict[str, tuple[int, ...]]  # by shape, the rules of the bilinear terms over cells


@dataclass(frozen=True)
class Bilinear(Product):
    """The bilinear forms: the terms of the stiffness, the mass and the damping."""

    kind = "case.bilinear"

    terms: tuple[Term, ...]
    materials: Materials
    symmetric: bool
    complex: bool
    stations: Stations | None = None  # if a term depends on the frequency
    unsymmetric_damping: bool = False  # beside a symmetric stiffness and mass, on a modal basis
    complex_damping: bool = False  # likewise
    brought: tuple[str, ...] = ()  # "mass" and "damping", if parts bring them and they are used
    plates: dict[str, Plate] = field(default_factory=dict)  # by unknown, for their slight corners


@dataclass(frozen=True)
class Linear(Product):
    """The linear form: the load terms by load case, and the initial condition."""

    kind = "case.linear"

    terms: tuple[Term, ...]
    materials: Materials
    cases: tuple[str, ...]  # ("",) if no load names a case
    stations: Stations | None = None  # if a term depends on the time or the frequency
    initial: dict[str, str] = field(default_factory=dict)  # by unknown, of x and y
    combinations: Combinations = field(default_factory=dict)  # which `cases` include
    storage: tuple[Term, ...] = ()  # with `initial`: the mass, or else the damping, that weighs it


@dataclass(frozen=True)
class Conditions(Product):
    """The left sides of the fixes, ties and relations."""

    kind = "case.conditions"

    conditions: tuple[Condition, ...]
    levels: tuple[ZeroMeanUnknown, ...]
    materials: Materials
    rings: tuple[str, ...] = ()  # unknowns to which the form lets any multiple of 1/x be added
    drawn: tuple[Point, ...] | None = None  # on a mesh file, the corners that curves say are meant


@dataclass(frozen=True)
class Values(Product):
    """The right sides of the fixes, ties and relations."""

    kind = "case.values"

    values: tuple[str, ...]  # one for each condition
    materials: Materials
    cases: tuple[str, ...]
    stations: Stations | None = None  # if a value depends on the time or the frequency
    by_case: dict[str, tuple[str, ...]] = field(default_factory=dict)  # what each adds to `values`
    combinations: Combinations = field(default_factory=dict)


@dataclass(frozen=True)
class Plots(Product):
    """The pictures that the case asks for."""

    kind = "case.plots"

    tables: tuple[dict[str, Any], ...] = ()  # each `[[plot]]` as it is written


@dataclass(frozen=True)
class Condensation(Product):
    """The external nodes and the number of modes that a macro-element keeps."""

    kind = "case.condensation"

    edges: tuple[Name, ...] = ()
    nodes: tuple[Point, ...] = ()
    modes: int = 0
    portrait: PartMetadata | None = None  # only when the case is read in order to be condensed
    demand: Demand = field(default_factory=Demand)  # of the outer analysis
    modes_given: bool = True  # if not, it keeps those that the demand needs


@dataclass(frozen=True)
class PartSource(Record):
    """Where a macro-element comes from: a case, or else a `macro` file."""

    path: str  # absolute
    make: str = ""  # the case's `condense.make`
    case: "Case | None" = None


@dataclass(frozen=True)
class Assembly(Product):
    """The parts that a case places, and how they are coupled."""

    kind = "case.assembly"

    placements: tuple[Placement, ...] = ()
    sources: tuple[PartSource, ...] = ()  # each once, however often it is placed
    dualised: bool = False  # whether parts are linked by multipliers, not by sharing unknowns
    analysis: AnalysisType = "static"
    combinations: Combinations = field(default_factory=dict)


@dataclass(frozen=True)
class Case(Product):
    """A checked case, as its sections."""

    kind = "case"
    version = 2

    geometry: Geometry
    refinement: Refinement
    elements: Elements
    layout: Layout
    rules: Rules
    bilinear: Bilinear
    linear: Linear
    conditions: Conditions
    values: Values
    method: Method
    storage: Storage
    iteration: Iteration
    outputs: Outputs
    analysis: Analysis = field(default_factory=Analysis)
    plots: Plots = field(default_factory=Plots)
    adapt: Adapt = field(default_factory=Adapt)
    condensation: Condensation = field(default_factory=Condensation)
    assembly: Assembly = field(default_factory=Assembly)
    data: Data = field(default_factory=Data)
    # What it takes to apply a later setting, when the files may be gone:
    document: dict[str, Any] = field(default_factory=dict)  # the case file's tables
    folder: str = ""  # the folder that its paths start from
    texts: dict[str, str] = field(default_factory=dict)  # element, physics and part files, by path

    @classmethod
    def upgrade(cls, stored: StoredFields, version: int) -> None:
        """Give a case of version 1 its `refinement.borders`, so that its mesh follows `where`."""
        sections = [stored.fields[name] for name in ("bilinear", "linear", "conditions")]
        materials = stored.fields["outputs"]["materials"]["entries"]
        borders = [place for place in _find_places([materials, *sections]) if place.get("where")]
        stored.fields["refinement"]["borders"] = [place for place in borders if not place["part"]]

    def tables(self) -> dict[str, Any]:
        """Return the case's tables, with the mesh's arrays, which `document` lacks, put back."""
        arrays = {"vertices": self.geometry.vertex_array, "cells": self.geometry.cell_array}
        given = {key: array for key, array in arrays.items() if array is not None}
        return self.document | {"mesh": self.document["mesh"] | given} if given else self.document

    def sections(self) -> dict[str, Product]:
        """Return the sections by kind."""
        parts = (getattr(self, member.name) for member in dataclasses.fields(self))
        return {part.kind: part for part in parts if isinstance(part, Product)}

    def summary(self) -> dict[str, Any]:
        """Return the elements, the counts of terms, and the cases, outputs, analysis and method."""
        return {
            "elements": {name: twins[0].name for name, twins in self.elements.by_unknown.items()},
            "bilinear_terms": len(self.bilinear.terms),
            "load_terms": len(self.linear.terms),
            "load_cases": [name for name in self.linear.cases if name],
            "conditions": len(self.conditions.conditions),
            "outputs": [output.name for output in self.outputs.outputs],
            "analysis": self.analysis.type,
            "method": self.method.name,
        }


def _find_places(stored: Any) -> Iterator[dict[str, Any]]:
    """Yield the JSON of every `Place` within the JSON of some records."""
    if isinstance(stored, dict) and stored.keys() >= {"cells", "edges", "where"}:
        yield stored
    elif isinstance(stored, dict | list):
        for item in stored.values() if isinstance(stored, dict) else stored:
            yield from _find_places(item)
