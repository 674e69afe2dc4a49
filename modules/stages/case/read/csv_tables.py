"""Columns of numbers from a CSV file, as spreadsheets and loggers save them."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mefisto.interfaces.case.data import Measured
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, listing, suggestion
from mefisto.interfaces.files import folded

MOST_TITLES = 200  # rows before the one that names the columns
MOST_UNITS = 2  # rows of words alone under that one, where loggers put the units
_OTHER = {".": ",", ",": "."}
_NUMBERS = {  # by decimal mark; the other mark, a space or an apostrophe may part the thousands
    mark: re.compile(
        rf"[-+]?((\d+[{mark}]?\d*|[{mark}]\d+)(e[-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other} '\u2019\u00a0\u202f]\d{{3}})+([{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")

Row = tuple[int, list[str]]  # its number from 1, and its cells


def table_of(text: str, of: Sequence[str], value: str) -> Measured:
    names = [*of, value]
    delimiter, columns, header, rows = _found(text, names)
    for _ in range(MOST_UNITS):
        rows = rows[1:] if rows and not any(map(_readings, rows[0][1])) else rows
    for number, cells in rows:
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) < len(header)):
            hint = " With decimal commas, part the cells by semicolons." * (delimiter == ",")
            raise BadInput(f"row {number} has {len(cells)} cells, under {len(header)} names.{hint}")
    table = _numbers(rows, columns, names, delimiter)
    order = np.lexsort(table[-2::-1])
    table = table.T[order]
    repeats = np.flatnonzero((table[1:, :-1] == table[:-1, :-1]).all(axis=1))
    for index in repeats[table[repeats, -1] != table[repeats + 1, -1]][:1]:
        first, second = (rows[k][0] for k in order[index : index + 2])
        raise BadInput(
            f"rows {first} and {second} give {value} two values at the same {' and '.join(of)}."
        )
    table = np.delete(table, repeats, axis=0)
    for name, column in zip(of, table.T, strict=False):
        if len(np.unique(column)) < 2:
            raise BadInput(f"it needs rows with at least two values of {name}.")
    return Measured(table[:, :-1], table[:, -1])


def _found(text: str, names: Sequence[str]) -> tuple[str, list[int], list[str], list[Row]]:
    """The first row that has all the names, with whichever delimiter; and the rows after it."""
    nearest: tuple[int, list[str]] = (-1, [])
    for delimiter in ";\t, ":
        rows = _rows(text, delimiter)
        for _, (number, header) in zip(range(MOST_TITLES), rows, strict=False):
            columns = [_columns_named(name, header) for name in names]
            if all(columns):
                body = list(rows)
                for name in (name for name, own in zip(names, columns, strict=True) if own[1:]):
                    raise BadInput(f"in row {number}, two columns are named {excerpt(name)}.")
                if delimiter != " " or (body and _readings(body[0][1][0])):
                    return delimiter, [own[0] for own in columns], header, body
                break
            if delimiter != " " and sum(map(bool, columns)) > nearest[0] and len(header) > 1:
                nearest = sum(map(bool, columns)), header
    lacking = next((name for name in names if not _columns_named(name, nearest[1])), names[0])
    raise BadInput(
        f"no row names a column {excerpt(lacking)}.{suggestion(lacking, nearest[1])} The columns "
        f"seem to be: {listing(filter(None, nearest[1]), 20)}."
    )


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells if cell or delimiter != " "]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as fault:
        raise BadInput(f"row {reader.line_num} cannot be read: {fault}.") from None


def _columns_named(name: str, header: Sequence[str]) -> list[int]:
    """Exactly; or else less a unit, as in "T (°C)"; or else in any letter case."""
    bare = [_UNIT.sub("", cell.removeprefix("#").strip()) for cell in header]
    for cells, wanted in (header, name), (bare, name), (list(map(folded, bare)), folded(name)):
        if wanted in cells:
            return [k for k, cell in enumerate(cells) if cell == wanted]
    return []


def _readings(cell: str) -> dict[str, float]:
    """Its value with each decimal mark that it could have."""
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text := cell.lower().replace("−", "-").replace("d", "e")):
            found[mark] = float(re.sub(rf"[^-+\de{mark}]", "", text).replace(mark, "."))
    return found


def _numbers(
    rows: Sequence[Row], columns: Sequence[int], names: Sequence[str], delimiter: str
) -> Array:
    """(columns, rows). A cell such as 1,250 is read only as the other cells tell."""
    texts = [[(cells[k : k + 1] or [""])[0] for _, cells in rows] for k in columns]
    read = {cell: _readings(cell) for column in texts for cell in column}
    plain = {cell: next(iter(each)) for cell, each in read.items() if len(each) == 1}
    usual = set(plain.values()) or {"," if delimiter == ";" else "."}
    table = np.empty((len(columns), len(rows)))
    for name, column, values in zip(names, texts, table, strict=True):
        marks = {plain[cell] for cell in column if cell in plain} or usual
        is_grouped = any(_OTHER[plain[cell]] in cell for cell in column if cell in plain)
        for index, cell in enumerate(column):
            found, fault = set(read[cell].values()), ""
            if len(found) > 1 and len(marks) == 1 and (is_grouped or marks & set(cell)):
                found = {read[cell][mark] for mark in marks}
            if not found:
                fault = "which is no number"
            elif len(found) > 1:
                fault = (
                    "where the mark may be a decimal one or part the thousands. Write all decimals "
                    "in one way, and no thousands' marks"
                )
            elif not math.isfinite(*found):
                fault = "which is too large"
            if fault:
                shown = excerpt(cell) if cell else "empty"
                raise BadInput(f"row {rows[index][0]}: {name} is {shown}, {fault}.")
            values[index] = found.pop()
    return table
