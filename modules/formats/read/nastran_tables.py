"""Nastran's plain cards, read by columns: they are nearly all of a large deck.

Whatever is in any way unusual is left for `nastran_cards`, which also reports the errors.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read.numbers import parse

WIDTH = 80
_SPACE, _ZERO = b" 0"


class IrregularCards(Exception):
    """The table is to be read card by card."""


@dataclass(frozen=True)
class CardTable:
    """A table holds cards of one name and layout, to be parsed a field at a time."""

    name: str
    lines: Array  # (cards, lines of each)
    fields: Array  # (fields, letters, cards)

    def integers(self, index: int, default: Array | int | None = None) -> Array:
        """Parse one field of every card as a whole number, with `default` for a blank."""
        letters, filled = self._field(index, b"0123456789")
        if len(letters) > 17 or (default is None and not filled.all()):
            raise IrregularCards
        values = np.zeros(len(self.lines), int)
        for column in letters:
            values = np.where(column == _SPACE, values, 10 * values + (column - _ZERO))
        return values if default is None else np.where(filled, values, default)

    def reals(self, index: int) -> Array:
        """Parse one field of every card as a real, with 0 for a blank."""
        letters, filled = self._field(index, b"0123456789.+-EeDd")
        parted = np.pad(letters.T, ((0, 0), (0, 1)), constant_values=_SPACE)
        values = np.zeros(len(self.lines))
        try:
            numbers = parse(parted.tobytes().decode())
        except BadInput:
            raise IrregularCards from None
        if len(numbers) != filled.sum():
            raise IrregularCards
        values[filled] = numbers
        return values

    def _field(self, index: int, alphabet: bytes) -> tuple[Array, Array]:
        """Return a field's letters, which make one word at most, and which cards have that word."""
        if index >= len(self.fields):
            return np.empty((0, len(self.lines)), np.uint8), np.zeros(len(self.lines), bool)
        letters = self.fields[index]
        inked = letters != _SPACE
        words = inked[0] + (inked[1:] & ~inked[:-1]).sum(axis=0)
        if words.max() > 1 or not _is_among(letters, alphabet + b" ").all():
            raise IrregularCards
        return letters[inked.any(axis=1)], words == 1


def tables_in(lines: list[str], names: Iterable[str]) -> Iterator[CardTable]:
    """Find the cards of one line, or two in fixed fields, that the next card follows at once."""
    page = _to_letter_array(
        [line.encode("ascii", "replace") for line in [*lines, "", ""]], WIDTH + 1
    )
    heads = np.ascontiguousarray(page[:, :8]).view("S8")[:, 0]
    begins = _is_among(page[:, 0], bytes(range(ord("A"), ord("Z") + 1)))
    plain = ~_is_among(page, b"$\t?").any(axis=1) & (page[:, WIDTH] == _SPACE)
    commas = (page == ord(",")).sum(axis=1)
    fixed, marks = plain & (commas == 0), page[:, 72:WIDTH]
    present = {head.rstrip(b" *").partition(b",")[0] for head in set(heads[begins].tolist())}
    for name in (name for name in names if name.encode() in present):
        for head, width, joins in (name, 8, b"+ "), (f"{name}*", 16, b"*"):
            first = np.flatnonzero(fixed & (heads == head.ljust(8).encode()))
            alone = first[begins[first + 1] & (marks[first] == _SPACE).all(axis=1)]
            mark, second = page[first + 1, 1:8], page[first + 1]
            joined = (mark == _SPACE).all(axis=1) | (
                (mark == marks[first, 1:]).all(axis=1) & ~_is_among(mark, b"*").any(axis=1)
            ) & (second[:, 0] != _SPACE)
            joined &= _is_among(second[:, 0], joins) & fixed[first + 1] & begins[first + 2]
            joined &= (second != _SPACE).any(axis=1) & (marks[first + 1] == _SPACE).all(axis=1)
            for rows in alone[:, None], first[joined, None] + np.arange(2):
                if len(rows):
                    yield _build_table(name, rows, page[rows, 8:72].reshape(len(rows), -1, width))
        free = np.flatnonzero(plain & (page[:, len(name)] == ord(",")))
        free = free[np.char.startswith(heads[free], name.encode()) & begins[free + 1]]
        for count in np.unique(commas[free]):
            rows = free[commas[free] == count]
            if count <= 6:  # with more, the last may be a mark, or a comma a decimal one
                words = ",".join([lines[row] for row in rows.tolist()]).encode().split(b",")
                letters = _to_letter_array(words, max(map(len, words))).reshape(
                    len(rows), count + 1, -1
                )
                yield _build_table(name, rows[:, None], letters[:, 1:])


def _build_table(name: str, lines: Array, fields: Array) -> CardTable:
    """Build a table from letters (cards, fields, width), with the cards as the last index."""
    return CardTable(name, lines, np.ascontiguousarray(fields.transpose(1, 2, 0)))


def _to_letter_array(texts: list[bytes], width: int) -> Array:
    """Convert texts to an array of bytes (texts, width), cut or filled with spaces."""
    letters = np.array(texts, f"S{width}").view(np.uint8).reshape(len(texts), width)
    letters[letters == 0] = _SPACE
    return letters


def _is_among(letters: Array, alphabet: bytes) -> Array:
    """Flag the letters that are in the alphabet."""
    marked = letters.tobytes().translate(bytes(code in alphabet for code in range(256)))
    return np.frombuffer(marked, bool).reshape(letters.shape)
