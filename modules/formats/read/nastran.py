"""Nastran's bulk data. Property numbers are the groups, of shells and of bars."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.coordinate_systems import CoordinateFrame, build_frame
from mefisto.modules.formats.read.includes import expand_includes
from mefisto.modules.formats.read.nastran_cards import INCLUDE, Card, Deck
from mefisto.modules.formats.read.nastran_tables import CardTable, IrregularCards, tables_in
from mefisto.modules.formats.read.raw_mesh import (
    ABSENT,
    ElementType,
    FileNumbering,
    RawMesh,
    group_by_label,
)

KINDS = {
    name: kind
    for kind, names in {
        raw_mesh.EDGE: "CROD CBAR CBEAM CTUBE",
        raw_mesh.TRIANGLE: "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3",
        raw_mesh.TRIANGLE6: "CTRIA6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6 CTRAX6 CTPSTN",
        raw_mesh.QUAD: "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4",
        raw_mesh.QUAD8: "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8 CQPSTN",
        raw_mesh.QUAD9: "CQUAD CQUAD9 CQUADX",
    }.items()
    for name in names.split()
}
# The field of each node, corners first. CTRIAX6 lists them as they follow round the cell.
_NODE_FIELDS = {name: tuple(range(2, 2 + kind.nodes)) for name, kind in KINDS.items()}
_NODE_FIELDS["CTRIAX6"] = (2, 4, 6, 3, 5, 7)
_PROPERTY_DEFAULTS = {"BAROR": "CBAR", "BEAMOR": "CBEAM"}
_VOLUMES = ("CTETRA", "CPENTA", "CHEX", "CPYRA", "CWEDGE", "CIHEX")
_SURFACES = ("CTR", "CQ", "CTAXI", "CPLST")
_WANTED = ("GRID", "GRDSET", "CORD1", "CORD2", *KINDS, *_VOLUMES, *_SURFACES)
MAX_NESTING = 50  # of systems given in other systems
_DEFAULT = -1  # the system of a node that names none
_PAGE = 50_000  # lines


def companions(path: Path) -> Iterator[Path]:
    """Yield the deck and the files that it includes."""
    return (stretch.file for stretch in expand_includes(path, INCLUDE))


class _GridPoints:
    """The GRID cards, and the systems that they are given in."""

    def __init__(
        self, numbers: Array, given_in: Array, local: Array, systems: dict[int, tuple[Card, int]]
    ):
        self.systems, self.frames = systems, {0: CoordinateFrame()}
        self.numbering, self.given_in, self.local = FileNumbering(numbers, "node"), given_in, local

    def coordinates(self, rows: Array, depth: int = 0) -> Array:
        """Compute the global coordinates of some nodes. `depth` counts the nested systems."""
        placed = self.local[rows]
        for number, members in group_by_label(self.given_in[rows]):
            placed[members] = self._resolve_frame(number, depth).to_global(placed[members])
        return placed

    def _resolve_frame(self, number: int, depth: int) -> CoordinateFrame:
        """Build, once, the coordinate system with this number from its CORD1 or CORD2 card."""
        if number not in self.frames:
            if number not in self.systems:
                raise raw_mesh.undefined_error("coordinate system", number)
            card, at = self.systems[number]
            if depth > MAX_NESTING:
                raise card.build_error(f"the coordinate system {number} depends on itself.")
            if card.name.startswith("CORD1"):
                nodes = np.array([card.integer(at + step) for step in (1, 2, 3)])
                a, b, c = self.coordinates(self.numbering(nodes), depth + 1)
            else:
                points = np.array([card.real(index) for index in range(2, 11)]).reshape(3, 3)
                if len(card.fields) <= 8:
                    raise card.build_error("the line that continues it is missing.")
                a, b, c = self._resolve_frame(card.integer(1, 0), depth + 1).to_global(points)
            with about(f"{card.stretch.place(card.offset)}: {card.name}"):
                self.frames[number] = build_frame(a, b - a, c - a, card.name[-1])
        return self.frames[number]


def _parse_grid(card: Card) -> list[float]:
    """Parse a GRID card into its rank, its number, its system and its coordinates."""
    known = [card.rank, card.integer(0), card.integer(1, _DEFAULT)]
    if card.text(6) and not any("." in field for field in card.fields):
        raise card.build_error("write its coordinates with a decimal point, not a comma.")
    return [*known, card.real(2), card.real(3), card.real(4)]


def _parse_element(card: Card, kind: ElementType, properties: dict[str, int]) -> list[int]:
    """Parse an element's card into its rank, its property and its nodes (0 if left out)."""
    if card.mark[:1] == "+" and len(card.fields) < 2 + kind.nodes:
        raise card.build_error("the line that continues it is missing.")
    fields = enumerate(_NODE_FIELDS[card.name])
    nodes = [card.integer(field, None if at < kind.corners else 0) for at, field in fields]
    return [card.rank, card.integer(1, properties.get(card.name) or card.integer(0)), *nodes]


def _columns(table: CardTable, properties: dict[str, int]) -> tuple[Array, ...]:
    """Parse a table into columns of what `_parse_grid` or `_parse_element` gives for a card."""
    ranks, numbers = table.lines[:, 0], table.integers(0)
    if table.name == "GRID":
        return ranks, numbers, table.integers(1, _DEFAULT), *map(table.reals, (2, 3, 4))
    kind = KINDS[table.name]
    fields = enumerate(_NODE_FIELDS[table.name])
    nodes = [table.integers(field, None if at < kind.corners else 0) for at, field in fields]
    return ranks, table.integers(1, properties.get(table.name) or numbers), *nodes


def _read_default_properties(deck: Deck) -> dict[str, int]:
    """Give the property of the bars and beams that name none, by the name of their card."""
    pattern = re.compile(r"\n *(?i:BAROR|BEAMOR)")
    if not any(pattern.search(f"\n{stretch.text}") for stretch in deck.stretches):
        return {}
    cards = deck.cards(_PROPERTY_DEFAULTS.__contains__)
    return {_PROPERTY_DEFAULTS[card.name]: card.integer(1, 0) for card in cards}


def _read_plain_cards(
    deck: Deck, properties: dict[str, int]
) -> defaultdict[ElementType | None, list[tuple[Array, ...]]]:
    """Read the plain cards in bulk, and strike them from the deck.

    Returns their columns by element type, with the nodes under None.
    """
    by_kind = defaultdict(list)
    for start in range(0, len(deck.lines), _PAGE):
        for table in tables_in(deck.lines[start : start + _PAGE], ["GRID", *KINDS]):
            with suppress(IrregularCards):
                ranks, *columns = _columns(table, properties)
                by_kind[KINDS.get(table.name)].append((start + ranks, *columns))
                deck.strike((start + table.lines).ravel().tolist())
    return by_kind


def _merge_in_order(parts: list[tuple[Array, ...]]) -> list[Array]:
    """Join the parts of each column, and sort the rows by the first: the rank in the deck."""
    columns = [np.concatenate(column_parts) for column_parts in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]


def read(path: Path) -> RawMesh:
    """Read a Nastran deck: the plain cards in bulk, then the others one by one."""
    deck, raw = Deck(path), RawMesh()
    properties = _read_default_properties(deck)
    by_kind, systems, default = _read_plain_cards(deck, properties), {}, 0
    rows: defaultdict[ElementType | None, list[Sequence[float]]] = defaultdict(list)
    for card in deck.cards(lambda name: name.startswith(_WANTED)):
        if card.name == "GRID":
            rows[None].append(_parse_grid(card))
        elif card.name in KINDS:
            rows[KINDS[card.name]].append(_parse_element(card, KINDS[card.name], properties))
        elif card.name == "GRDSET":
            default = card.integer(1, 0)
        elif card.name[:-1] in ("CORD1", "CORD2") and card.name[-1] in "RCS":
            for at in (0, 4) if card.name[4] == "1" and card.text(4) else (0,):
                systems[card.integer(at)] = card, at
        elif card.name.startswith(_VOLUMES):
            raise raw_mesh.volume_cells_error(card.name)
        elif card.name.startswith(_SURFACES):
            raise raw_mesh.unknown_type_error(card.name)
    for key, card_rows in rows.items():
        by_kind[key].append(tuple(map(np.array, zip(*card_rows, strict=True))))
    if None not in by_kind:
        raise BadInput("it has no GRID cards, so it is not a Nastran mesh.")
    _, numbers, given_in, *xyz = _merge_in_order(by_kind.pop(None))
    given_in[given_in == _DEFAULT] = default
    nodes = _GridPoints(numbers, given_in, np.column_stack(xyz), systems)
    raw.coordinates, raw.written = nodes.coordinates(np.arange(len(numbers))), nodes.local
    raw.ending = "" if deck.ended else "end it with ENDDATA"
    elements = {kind: _merge_in_order(parts) for kind, parts in by_kind.items() if kind}
    every = np.sort(np.concatenate([np.empty(0, int), *(block[0] for block in elements.values())]))
    raw.count = len(every)
    for kind, (ranks, labels, *columns) in sorted(elements.items(), key=lambda item: item[1][0][0]):
        table = np.column_stack(columns)
        given = (table != 0) | (np.arange(kind.nodes) < kind.corners)
        cells = np.full(given.shape, ABSENT)
        cells[given] = nodes.numbering(table[given])
        raw.label(raw.add(kind, cells, np.searchsorted(every, ranks)), labels)
    return raw
