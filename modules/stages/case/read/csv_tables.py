"""Columns of numbers from a CSV file, as spreadsheets and loggers save them."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mefisto.interfaces.case.data import MeasuredTable
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, listing, suggestion
from mefisto.interfaces.files import fold_name

MAX_TITLE_ROWS = 200  # rows before the one that names the columns
MAX_UNIT_ROWS = 2  # rows of words alone under that one, where loggers put the units
_OTHER_MARK = {".": ",", ",": "."}
_NUMBERS = {  # by decimal mark; the other mark, a space or an apostrophe may part the thousands
    mark: re.compile(
        rf"[-+]?((\d+[{mark}]?\d*|[{mark}]\d+)(e[-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other} '\u2019\u00a0\u202f]\d{{3}})+([{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")

Row = tuple[int, list[str]]  # its number from 1, and its cells


def parse_csv_table(text: str, of: Sequence[str], value: str) -> MeasuredTable:
    """Read from CSV text the column `value` as a function of the columns `of`.

    The rows are sorted, and repeats dropped. Raise BadInput if a point has two values.
    """
    names = [*of, value]
    delimiter, columns, header, rows = _find_header(text, names)
    for _ in range(MAX_UNIT_ROWS):
        rows = rows[1:] if rows and not any(map(_parse_cell, rows[0][1])) else rows
    for number, cells in rows:
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) < len(header)):
            hint = " With decimal commas, part the cells by semicolons." * (delimiter == ",")
            raise BadInput(f"row {number} has {len(cells)} cells, under {len(header)} names.{hint}")
    table = _parse_columns(rows, columns, names, delimiter)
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
    return MeasuredTable(table[:, :-1], table[:, -1])


def _find_header(text: str, names: Sequence[str]) -> tuple[str, list[int], list[str], list[Row]]:
    """Find the first row that has all the names, with whichever delimiter.

    Return the delimiter, the names' columns, that row's cells, and the rows after it.
    """
    nearest: tuple[int, list[str]] = (-1, [])
    for delimiter in ";\t, ":
        rows = _split_rows(text, delimiter)
        for _, (number, header) in zip(range(MAX_TITLE_ROWS), rows, strict=False):
            columns = [_find_columns(name, header) for name in names]
            if all(columns):
                body = list(rows)
                for name in (
                    name for name, matches in zip(names, columns, strict=True) if matches[1:]
                ):
                    raise BadInput(f"in row {number}, two columns are named {excerpt(name)}.")
                if delimiter != " " or (body and _parse_cell(body[0][1][0])):
                    return delimiter, [matches[0] for matches in columns], header, body
                break
            if delimiter != " " and sum(map(bool, columns)) > nearest[0] and len(header) > 1:
                nearest = sum(map(bool, columns)), header
    lacking = next((name for name in names if not _find_columns(name, nearest[1])), names[0])
    raise BadInput(
        f"no row names a column {excerpt(lacking)}.{suggestion(lacking, nearest[1])} The columns "
        f"seem to be: {listing(filter(None, nearest[1]), 20)}."
    )


def _split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not blank, each with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells if cell or delimiter != " "]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise BadInput(f"row {reader.line_num} cannot be read: {error}.") from None


def _find_columns(name: str, header: Sequence[str]) -> list[int]:
    """Find a name's columns: exactly; or else less a unit, as "T (°C)"; or else ignoring case."""
    bare = [_UNIT.sub("", cell.removeprefix("#").strip()) for cell in header]
    for cells, wanted in (
        (header, name),
        (bare, name),
        (list(map(fold_name, bare)), fold_name(name)),
    ):
        if wanted in cells:
            return [k for k, cell in enumerate(cells) if cell == wanted]
    return []


def _parse_cell(cell: str) -> dict[str, float]:
    """Parse a cell as a number, with each decimal mark that it could have."""
    by_mark = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text := cell.lower().replace("−", "-").replace("d", "e")):
            by_mark[mark] = float(re.sub(rf"[^-+\de{mark}]", "", text).replace(mark, "."))
    return by_mark


def _parse_columns(
    rows: Sequence[Row], columns: Sequence[int], names: Sequence[str], delimiter: str
) -> Array:
    """Parse some columns into an array (columns, rows).

    An ambiguous cell, such as 1,250, is read only as the other cells tell.
    """
    texts = [[(cells[k : k + 1] or [""])[0] for _, cells in rows] for k in columns]
    read = {cell: _parse_cell(cell) for column in texts for cell in column}
    plain = {cell: next(iter(by_mark)) for cell, by_mark in read.items() if len(by_mark) == 1}
    usual = set(plain.values()) or {"," if delimiter == ";" else "."}
    table = np.empty((len(columns), len(rows)))
    for name, column, values in zip(names, texts, table, strict=True):
        marks = {plain[cell] for cell in column if cell in plain} or usual
        is_grouped = any(_OTHER_MARK[plain[cell]] in cell for cell in column if cell in plain)
        for index, cell in enumerate(column):
            candidates, problem = set(read[cell].values()), ""
            if len(candidates) > 1 and len(marks) == 1 and (is_grouped or marks & set(cell)):
                candidates = {read[cell][mark] for mark in marks}
            if not candidates:
                problem = "which is no number"
            elif len(candidates) > 1:
                problem = (
                    "where the mark may be a decimal one or part the thousands. Write all decimals "
                    "in one way, and no thousands' marks"
                )
            elif not math.isfinite(*candidates):
                problem = "which is too large"
            if problem:
                shown = excerpt(cell) if cell else "empty"
                raise BadInput(f"row {rows[index][0]}: {name} is {shown}, {problem}.")
            values[index] = candidates.pop()
    return table
