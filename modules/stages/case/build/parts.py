"""`[[part]]` and `[condense]`: the macro-elements that a case uses, and the one that it may be."""

import dataclasses
import math
import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, cast

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.part_metadata import OWN_CELLS, Demand, PartMetadata, Placement
from mefisto.interfaces.case.sections import Case, Condensation, PartSource
from mefisto.interfaces.container import npz
from mefisto.interfaces.container.codec import decode
from mefisto.interfaces.errors import BadInput, about, collecting_warnings, excerpt, warn
from mefisto.interfaces.files import read_text, resolve_path
from mefisto.interfaces.macro import Macro
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.expressions.syntax import format_expression
from mefisto.modules.stages.case.build.data import UpstreamSolver
from mefisto.modules.stages.case.read.documents import Catalogue, parse_toml
from mefisto.modules.stages.case.read.parameters import NumberReader
from mefisto.modules.stages.case.schema.tables import AnalysisTable, CondenseTable, PartTable
from mefisto.modules.stages.case.schema.tables import MatrixSelection as MatrixSelection
from mefisto.modules.substructuring.axes import Axes

MAX_DEPTH, MAX_BODIES, MAX_MODES = 50, 20_000, 10_000
MAX_STARTS = 100  # placements of one part, whose initial values its modes are made to span


@dataclass
class CaseLoader:
    """Reads the cases that a case uses: those of its parts, each once, and those that feed it."""

    read: Callable[[dict[str, Any], Catalogue, "CaseLoader"], Case]
    feed: UpstreamSolver | None
    stored: Data  # of an earlier form of the outermost case
    within: tuple[str, ...] = ()  # the files that are being read, from the outermost
    known: dict[tuple[str, str, Point], Case] = field(default_factory=dict)
    # the defaults that an outer case chose for all its parts
    elements: dict[str, tuple[Element, ...]] = field(default_factory=dict)
    demand: Demand = field(default_factory=Demand)  # of the outermost analysis on every part

    def load_part(
        self, path: Path, make: MatrixSelection, catalogue: Catalogue, demand: Demand
    ) -> Case:
        """Build the case of a part, once for each `make` and origin.

        Refuses a part that contains itself.
        """
        real = os.path.realpath(path)
        if real in self.within:
            loop = [*self.within[self.within.index(real) :], real]
            raise BadInput(
                f"a case cannot be a part of itself: {' uses '.join(Path(p).name for p in loop)}."
            )
        if len(self.within) >= MAX_DEPTH:
            raise BadInput(f"parts are nested more than {MAX_DEPTH} deep.")
        if (key := (real, make, demand.pivot)) not in self.known:
            if str(path) not in catalogue.texts:
                catalogue.texts[str(path)] = read_text(path)
            with about(path.name), collecting_warnings() as warnings:
                document = parse_toml(catalogue.texts[str(path)])
                if not isinstance(table := document.get("condense"), dict):
                    raise BadInput("a part needs [condense], which names its external edges.")
                inside = dataclasses.replace(self, within=(*self.within, real))
                document |= {"condense": table | {"make": make, **demand.as_keys()}}
                case = self.read(document, Catalogue(path.parent, catalogue.texts), inside)
            for warning in warnings:
                warn(f"{path.name}: {warning}")
            self.known[key] = dataclasses.replace(case, texts={})
        return self.known[key]


@dataclass(frozen=True)
class PartSet:
    """The parts of a case."""

    placements: tuple[Placement, ...] = ()
    sources: tuple[PartSource, ...] = ()
    metadata: tuple[PartMetadata, ...] = ()  # one for each source
    data: tuple[Data, ...] = ()  # likewise

    def __bool__(self) -> bool:
        return bool(self.placements)

    def labelled_metadata(self) -> list[tuple[str, PartMetadata]]:
        """Pair each source's metadata with a label that names the first part to use it."""
        names = {placement.source: placement.name for placement in reversed(self.placements)}
        return [
            (f"the part {excerpt(names[k])}", metadata) for k, metadata in enumerate(self.metadata)
        ]


def read_parts(
    tables: list[PartTable],
    make: MatrixSelection,
    numbers: NumberReader,
    catalogue: Catalogue,
    loader: CaseLoader,
) -> PartSet:
    """Read the `[[part]]` tables, and the case or macro file that each names."""
    placed = _read_placements(tables, numbers, catalogue)
    by_path: dict[Path, list[Axes]] = defaultdict(list)
    for path, axes in placed.values():
        by_path[path].append(axes)
    sources: dict[tuple[Path, Point], tuple[PartSource, PartMetadata, Data]] = {}

    def load(table: PartTable, path: Path, origin: Point) -> PartMetadata:
        if (path, origin) not in sources:
            demand = _pass_demand(loader.demand, by_path[path], origin)
            case = None if table.case is None else loader.load_part(path, make, catalogue, demand)
            metadata = case.condensation.portrait if case else _read_part_metadata(path)
            assert metadata
            data = case.data if case else _read_part_data(path) if metadata.has_data else Data()
            sources[path, origin] = (
                PartSource(str(path), make if case else "", case),
                metadata,
                data,
            )
        return sources[path, origin][1]

    placements, bodies = [], 0
    used: dict[tuple[Path, Point], int] = {}
    for table in tables:
        with about(f"[[part]] {excerpt(table.name)}"):
            (path, axes), origin = placed[table.name], (0.0, 0.0)
            metadata = load(table, path, origin)
            if table.case and any(layer.get("pivot") for layer in metadata.physics.layers):
                origin = axes.point_in_part_axes(loader.demand.pivot)
                metadata = load(table, path, origin)
            bodies += len(metadata.bodies)
            if bodies > MAX_BODIES:
                raise BadInput(f"with the parts of parts, there are more than {MAX_BODIES:,}.")
            source = used.setdefault((path, origin), len(used))
            placements.append(Placement(table.name, source, axes.rotate, axes.translate))
    return PartSet(tuple(placements), *zip(*(sources[key] for key in used), strict=True))


def _read_placements(
    tables: list[PartTable], numbers: NumberReader, catalogue: Catalogue
) -> dict[str, tuple[Path, Axes]]:
    """Check the `[[part]]` tables, and give each part's file and axes by its name."""
    placed: dict[str, tuple[Path, Axes]] = {}
    for table in tables:
        with about(f"[[part]] {excerpt(table.name)}"):
            if not table.name or "." in table.name or table.name == OWN_CELLS:
                raise BadInput('its name must be a word with no dot, as the "a" of "a.left" is.')
            if table.name in placed:
                raise BadInput("two parts have this name. Give each its own.")
            if (table.case is None) == (table.macro is None):
                raise BadInput("give either a case or a macro file.")
            path = Path(
                os.path.normpath(resolve_path(catalogue.folder, table.case or table.macro or ""))
            )
            rotate = numbers.real("rotate", table.rotate)
            placed[table.name] = path, Axes(rotate, numbers.point("translate", table.translate))
    return placed


def _pass_demand(demand: Demand, inner: list[Axes], origin: Point) -> Demand:
    """Pass the demand on a case to a part that it places by each of the `inner` axes."""
    outer = [Axes(entry.rotate, entry.translate) for entry in demand.placements]
    composed = (first.compose(second) for first in outer for second in inner)
    placements = [Placement("", 0, a.rotate, a.translate) for a in islice(composed, MAX_STARTS)]
    return dataclasses.replace(demand, placements=tuple(placements), pivot=origin)


def _read_part_metadata(path: Path) -> PartMetadata:
    """Read a part's metadata from the header of a macro file."""
    header = npz.read_header(path, str(path))
    if header.product.kind != "macro":
        raise BadInput(
            f"{path.name} is a {header.product.kind} file. `mefisto condense` makes a macro file."
        )
    with about(f"{path.name} is not a sound macro file"):
        metadata: PartMetadata = decode(
            PartMetadata, header.fields.get("portrait"), _refuse_array, "portrait"
        )
    return metadata


def _read_part_data(path: Path) -> Data:
    """Read the `[data]` that a macro file carries."""
    return cast(Macro, npz.load(path, str(path))).data


def _refuse_array(path: str) -> Any:
    """Raise BadInput when the decoder asks for an array, which metadata never holds."""
    raise BadInput(f"its field {path} is not of the right type")


def read_condensation(table: CondenseTable | None, numbers: NumberReader) -> Condensation:
    """Check `[condense]`, and build the section of the external edges, nodes and modes."""
    if table is None:
        return Condensation()
    if not table.on and not table.at:
        raise BadInput("[condense] needs the external edges, as `on`, or nodes, as `at`.")
    nodes = tuple(numbers.point("condense.at", point) for point in table.at)
    return Condensation(
        table.on,
        nodes,
        numbers.integer("condense.modes", table.modes or 0, 0, MAX_MODES),
        demand=find_demand(Analysis(), table, numbers),
        modes_given=table.modes is not None,
    )


def find_demand(
    analysis: Analysis,
    table: CondenseTable | None,
    numbers: NumberReader,
    asked: AnalysisTable | None = None,
) -> Demand:
    """Tell what motion the case's parts must follow. A part passes on what it was told."""
    if table and table.make:
        return Demand(
            numbers.real("condense.rate", table.rate),
            numbers.integer("condense.count", table.count, 0, 10**5),
            dict(table.initial),
            tuple(Placement("", 0, angle, (x, y)) for angle, x, y in table.placements),
            numbers.point("condense.origin", table.origin),
        )
    if analysis.type == "transient":
        initial = _read_varying_start(asked.initial or {}, numbers) if asked else {}
        placements = (Placement("", 0),) if initial else ()
        return Demand(2 * analysis.steps / analysis.end, analysis.modes, initial, placements)
    hertz = max((*analysis.hertz, analysis.near or 0.0))
    return Demand(2 * math.pi * hertz, max(analysis.count, analysis.modes))


def _read_varying_start(initial: dict[str, float | str], numbers: NumberReader) -> dict[str, str]:
    """Read the initial values that are formulas of x and y alone, unless all are uniform."""
    formulas = {}
    for name, value in initial.items():
        with suppress(BadInput):  # what is wrong is reported once the physics is known
            formula = numbers.scope.read(value, Visibility.POSITION)
            if not any(is_data_call(node.op) for node in tree.nodes(formula)):
                formulas[name] = formula
    if not any(map(tree.names_in, formulas.values())):
        return {}
    return {name: format_expression(formula) for name, formula in formulas.items()}
