"""The cards of a Nastran deck's bulk data, in small, large or free fields."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.modules.formats.read.includes import DeckText, expand_includes
from mefisto.modules.formats.read.raw_mesh import damaged_file_error

INCLUDE = re.compile(r"(?i)\n[ \t]*INCLUDE[ \t]*(?P<file>'[^']{1,2000}'|\"[^\"\n]+\"|(?<=\s)\S+).*")
_BEGIN = re.compile(r"(?im)^[ \t]*BEGIN\s+BULK.*")
_END = re.compile(r"\n[^\S\n]*+(?i:ENDDATA)")
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d+))?", re.I | re.A)

Line = tuple[DeckText, int, int, str]  # its offset in the stretch, its rank in the deck, its text


@dataclass(slots=True)
class Card:
    """One entry of the bulk data, with the fields of all its lines."""

    name: str
    fields: list[str]  # after the name, without the marks that join its lines
    stretch: DeckText
    offset: int
    rank: int  # of its first line in the deck
    mark: str = ""  # on its last line, announcing another

    def build_error(self, cause: str) -> BadInput:
        """Build an error that names the card and its line."""
        return BadInput(f"{self.stretch.place(self.offset)}: {self.name}: {cause}")

    def text(self, index: int) -> str:
        """Return a field's text, which is empty beyond the last field."""
        return self.fields[index].strip() if index < len(self.fields) else ""

    def integer(self, index: int, default: int | None = None) -> int:
        """Parse a field as a whole number. A blank is the `default`, or else an error."""
        text = self.text(index)
        if not text and default is not None:
            return default
        if not (text.isascii() and text.removeprefix("+").isdigit() and len(text) < 18):
            raise self._field_error(text, "a whole number")
        return int(text)

    def real(self, index: int) -> float:
        """Parse a field as a real, also in the forms 1.5D3 and 1.5+3. A blank is 0."""
        match = _REAL.fullmatch(self.text(index)[:99] or "0")
        if not match:
            raise self._field_error(self.text(index), "a number")
        return float(f"{match[1]}e{match[2] or match[3] or 0}")

    def _field_error(self, text: str, wanted: str) -> BadInput:
        """Build the error for a field that is missing, or is not the kind of number wanted."""
        if not text:
            return self.build_error("a field is missing. The card may be cut off.")
        remedy = "Fields are 8 or 16 columns wide, or parted by commas."
        if "," in text:
            remedy = "Write a decimal point, not a comma."
        return self.build_error(f"{excerpt(text, 20)} is not {wanted}. {remedy}")


class Deck:
    """The lines of a deck's bulk data, from BEGIN BULK to ENDDATA, with its included files."""

    def __init__(self, path: Path) -> None:
        self.stretches = list(expand_includes(path, INCLUDE))
        self.ended = False  # by ENDDATA
        self.begun = False  # and not ended
        for index, stretch in enumerate(self.stretches):
            if match := _BEGIN.search(stretch.text):
                line = stretch.line + stretch.text.count("\n", 0, match.end())
                rest = stretch._replace(line=line, text=stretch.text[match.end() :])
                self.stretches, self.begun = [rest, *self.stretches[index + 1 :]], True
                break
        for index, stretch in enumerate(self.stretches):
            if match := _END.search(f"\n{stretch.text}"):
                last = stretch._replace(text=stretch.text[: match.start()])
                self.stretches, self.ended = [*self.stretches[:index], last], True
                self.begun = False
                break
        self.lines = [line for stretch in self.stretches for line in stretch.text.split("\n")]

    def strike(self, ranks: list[int]) -> None:
        """Blank out the lines with these ranks, which have been read in another way."""
        for rank in ranks:
            self.lines[rank] = ""

    def cards(self, wanted: Callable[[str], object]) -> Iterator[Card]:
        """Give the cards whose names are wanted, each with the lines that continue it."""
        card, name = None, ""
        for stretch, offset, rank, line in _gather_continuations(list(self._data_lines())):
            head, free = _split_head(line)
            if head.startswith("="):  # it replicates the card before it
                if not name or wanted(name):
                    cause = f"replicated {name} cards cannot be read. Write them out."
                    raise BadInput(f"{stretch.place(offset)}: {cause}")
            elif head and head[0] not in "+*":
                if card:
                    yield card
                name = head.split()[0].rstrip("*")
                card = Card(name, [], stretch, offset, rank) if wanted(name) else None
                if name == "BEGIN":
                    cause = "superelements cannot be read. Write them out."
                    raise BadInput(f"{stretch.place(offset)}: {cause}")
                if card and head.rstrip("* ") != name:
                    raise card.build_error(
                        "its fields must be 8 columns wide, or parted by commas."
                    )
            elif card and card.mark[1:] and head[1:] and card.mark[1:] != head[1:].strip():
                yield card  # this line belongs to some other card
                card = None
            if card:
                fields, card.mark = _split_fields(line, free, large="*" in head)
                card.fields += fields
        if card:
            yield card
        if self.begun:
            raise damaged_file_error("BEGIN BULK has no ENDDATA")

    def _data_lines(self) -> Iterator[Line]:
        """Yield the lines that are not blank, without their comments and with tabs expanded."""
        start = 0
        for stretch in self.stretches:
            end = start + stretch.text.count("\n") + 1
            for offset, written in enumerate(self.lines[start:end]):
                if written and (line := written.partition("$")[0].rstrip()):
                    yield stretch, offset, start + offset, line.expandtabs()
            start = end


def _split_head(line: str) -> tuple[str, bool]:
    """Give a line's first field, and tell whether commas part its fields."""
    free = "," in line[:10]
    return (line.partition(",")[0] if free else line[:8]).strip().upper(), free


def _gather_continuations(lines: list[Line]) -> Iterator[Line]:
    """Put each line that begins with a mark after the one line that ends with that mark."""

    def read_mark(index: int) -> str:
        """Give the mark that ends a line, without its first letter."""
        head, free = _split_head(lines[index][3])
        return _split_fields(lines[index][3], free, large="*" in head)[1][1:].strip()

    strays: defaultdict[str, list[int]] = defaultdict(list)
    for index, (*_, line) in enumerate(lines):
        if line[0] in "+*":
            mark = _split_head(line)[0][1:].strip()
            if mark and (index == 0 or mark != read_mark(index - 1)):
                strays[mark].append(index)
    parents: defaultdict[str, list[int]] = defaultdict(list)
    for index in range(len(lines) if strays else 0):
        mark, following = read_mark(index), lines[index + 1][3] if index + 1 < len(lines) else "G"
        continued = following[0] in "+*, " and _split_head(following)[0][1:].strip() in ("", mark)
        if not continued:
            parents[mark].append(index)
    moved = {
        parents[mark][0]: indices[0]
        for mark, indices in strays.items()
        if len(indices) == len(parents[mark]) == 1
    }
    # A line that was in its place follows the one before it, should that one move.
    taken = set(moved.values())
    for index in range(1, len(lines) if moved else 0):
        in_place = index not in taken and lines[index][3][0] in "+*, "
        if in_place and index - 1 in taken and index - 1 not in moved:
            moved[index - 1] = index
            taken.add(index)
    for start in range(len(lines)):
        position = None if start in taken else start
        while position is not None:
            yield lines[position]
            position = moved.get(position)


def _split_fields(line: str, free: bool, large: bool) -> tuple[list[str], str]:
    """Split a line into its data fields, and the continuation mark at its end."""
    count = 4 if large else 8
    if not free:
        width = 64 // count
        return [line[at : at + width] for at in range(8, 72, width)], line[72:80].strip().upper()
    fields = line.split(",")[1:]
    last = fields[-1].strip().upper()
    if len(fields) == count + 1 and not re.match(r"[-.\d]", last):
        return fields[:-1], last
    if re.fullmatch(r"[+*]([A-Z]\w*)?", last):
        fields.pop()
    return fields + [""] * (-len(fields) % count), ""
