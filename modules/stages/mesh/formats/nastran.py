"""Nastran's bulk data. Property numbers are the groups, of shells and of bars."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.record import Array
from mefisto.modules.stages.mesh.formats import contents as kinds
from mefisto.modules.stages.mesh.formats.contents import ABSENT, Contents, Kind, Numbering, by_label
from mefisto.modules.stages.mesh.formats.frames import Frame, frame_at
from mefisto.modules.stages.mesh.formats.including import stretches_of
from mefisto.modules.stages.mesh.formats.nastran_cards import INCLUDE, Card, Deck

KINDS = {
    name: kind
    for kind, names in {
        kinds.EDGE: "CROD CBAR CBEAM CTUBE",
        kinds.TRIANGLE: "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3",
        kinds.TRIANGLE6: "CTRIA6 CTRIAX CPLSTN6 CPLSTS6 CTRAX6 CTPSTN",
        kinds.QUAD: "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4",
        kinds.QUAD8: "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8 CQPSTN",
        kinds.QUAD9: "CQUAD CQUAD9 CQUADX",
    }.items()
    for name in names.split()
}
_VOLUMES = ("CTETRA", "CPENTA", "CHEX", "CPYRA", "CWEDGE", "CIHEX")
_SURFACES = ("CTR", "CQ", "CTAXI", "CPLST")
_WANTED = ("GRID", "GRDSET", "CORD1", "CORD2", *KINDS, *_VOLUMES, *_SURFACES)
MOST_NESTING = 50  # of systems given in other systems


def companions(path: Path) -> Iterator[Path]:
    return (stretch.file for stretch in stretches_of(path, INCLUDE))


class _Nodes:
    """The GRID cards, and the systems that they are given in."""

    def __init__(self, grids: list[Card], systems: dict[int, tuple[Card, int]], default: int):
        self.systems, self.frames = systems, {0: Frame()}
        self.numbering = Numbering(np.array([card.integer(0) for card in grids], int), "node")
        self.given_in = np.array([card.integer(1, default) for card in grids], int)
        self.local = np.array([_position(card) for card in grids]).reshape(-1, 3)

    def coordinates(self, rows: Array, depth: int = 0) -> Array:
        placed = self.local[rows]
        for number, members in by_label(self.given_in[rows]):
            placed[members] = self._frame(number, depth).place(placed[members])
        return placed

    def _frame(self, number: int, depth: int) -> Frame:
        if number not in self.frames:
            if number not in self.systems:
                raise kinds.undefined("coordinate system", number)
            card, at = self.systems[number]
            if depth > MOST_NESTING:
                raise card.fault(f"the coordinate system {number} depends on itself.")
            if card.name.startswith("CORD1"):
                nodes = np.array([card.integer(at + step) for step in (1, 2, 3)])
                a, b, c = self.coordinates(self.numbering(nodes), depth + 1)
            else:
                points = np.array([card.real(index) for index in range(2, 11)]).reshape(3, 3)
                if len(card.fields) <= 8:
                    raise card.fault("the line that continues it must follow it.")
                a, b, c = self._frame(card.integer(1, 0), depth + 1).place(points)
            with about(f"{card.stretch.place(card.offset)}: {card.name}"):
                self.frames[number] = frame_at(a, b - a, c - a, card.name[-1])
        return self.frames[number]


def _position(card: Card) -> list[float]:
    if card.text(6) and not any("." in field for field in card.fields):
        raise card.fault("write its coordinates with a decimal point, not a comma.")
    return [card.real(2), card.real(3), card.real(4)]


def _element(card: Card, kind: Kind) -> list[int]:
    """Its property, then its nodes; 0 for one that is left out."""
    if card.mark[:1] == "+" and len(card.fields) < 2 + kind.nodes:
        raise card.fault("the line that continues it must follow it.")
    nodes = [card.integer(2 + at, None if at < kind.corners else 0) for at in range(kind.nodes)]
    return [card.integer(1, card.integer(0)), *nodes]


def read(path: Path) -> Contents:
    deck, contents = Deck(path), Contents()
    grids, systems, default = [], {}, 0
    elements: dict[Kind, list[list[int]]] = {}
    for card in deck.cards(lambda name: name.startswith(_WANTED)):
        if card.name == "GRID":
            grids.append(card)
        elif card.name in KINDS:
            kind = KINDS[card.name]
            elements.setdefault(kind, []).append([contents.count, *_element(card, kind)])
            contents.count += 1
        elif card.name == "GRDSET":
            default = card.integer(1, 0)
        elif card.name[:-1] in ("CORD1", "CORD2") and card.name[-1] in "RCS":
            for at in (0, 4) if card.name[4] == "1" and card.text(4) else (0,):
                systems[card.integer(at)] = card, at
        elif card.name.startswith(_VOLUMES):
            raise kinds.solid(card.name)
        elif card.name.startswith(_SURFACES):
            raise kinds.unknown_type(card.name)
    if not grids:
        raise BadInput("it has no GRID cards, so it is not a Nastran mesh.")
    nodes = _Nodes(grids, systems, default)
    contents.coordinates, contents.ending = nodes.coordinates(np.arange(len(grids))), deck.ending
    for kind, rows in elements.items():
        table = np.array(rows)
        given = (table[:, 2:] != 0) | (np.arange(kind.nodes) < kind.corners)
        found = np.full(given.shape, ABSENT)
        found[given] = nodes.numbering(table[:, 2:][given])
        contents.label(contents.add(kind, found, table[:, 0]), table[:, 1])
    return contents
