"""Numbers in bulk, from text or bytes. Nothing is allocated for more than the file holds."""

import re
import warnings
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.modules.formats.read.raw_mesh import damaged_file_error

_LINE_END = -987654321987  # stands for the end of a line among the numbers
_REAL = r"[-+]?(?:\d+\.?\d*+|\.\d+)(?:[ed][-+]?\d+|(?<=[\d.])[-+]\d+)?|[-+]?(?:nan|inf(?:inity)?)"


def _try_convert(text: str, dtype: type) -> Array | None:
    """Convert a text's words to numbers with numpy, or return None if one is no number."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older versions of numpy only warn, and stop there
        try:
            return np.fromstring(text, dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            return None


def _rewrite_exponents(text: str) -> str:
    """Rewrite Fortran's 1.5D3 and 1.5+3 as 1.5e3, and make odd spaces and minus signs plain."""
    text = text.replace("D", "e").replace("d", "e").replace("\xa0", " ").replace("−", "-")
    return re.sub(r"(\.\d*+)(?=[-+]\d+(?!\S))", r"\1e", text)


def _bad_number_error(text: str, line: int | None) -> BadInput:
    """Build the error that names the first word that is no number."""
    match = re.search(rf"(?<!\S)(?!(?>{_REAL})(?!\S))\S+", text, re.I | re.A)
    if not match:
        return damaged_file_error("its numbers cannot be read")
    where = f"line {line + text.count(chr(10), 0, match.start())}: " if line is not None else ""
    comma = re.fullmatch(r"[-+]?\d*,\d+([eEdD][-+]?\d+)?", match[0])
    remedy = " Write it with a decimal point, not a comma." if comma else ""
    return BadInput(f"{where}{excerpt(match[0], 30)} is not a number.{remedy}")


def parse(text: str, line: int | None = None, whole: bool = False) -> Array:
    """Parse all the numbers of a text that begins at `line`: integers if `whole`, else reals."""
    values = _try_convert(text, np.int64) if whole else None
    # numpy takes a lone sign for a zero, or joins it to the next integer
    if values is not None and not ("+" in text or ("-" in text and re.search(r"-(?!\d)", text))):
        return values
    values = _try_convert(text, np.float64)
    if values is None:
        values = _try_convert(_rewrite_exponents(text), np.float64)
    if values is None:
        raise _bad_number_error(text, line)
    return as_integers(values) if whole else values


def parse_lines(text: str, line: int | None = None, whole: bool = False) -> tuple[Array, ...]:
    """Parse a text's numbers, and for each line that has any, their start and their count."""
    try:
        values = parse((text + "\n").replace("\n", f" {_LINE_END} "), None, whole)
    except BadInput:
        parse(text, line, whole)  # once more, to name the line
        raise
    ends = np.flatnonzero(values == _LINE_END)
    lengths = np.diff(ends, prepend=-1) - 1
    return values, (ends - lengths)[lengths > 0], lengths[lengths > 0]


def as_integers(values: Array) -> Array:
    """Convert values to 64-bit integers, and refuse any that is not a whole number."""
    if values.dtype.kind == "f":
        wrong = ~(abs(values) < 2.0**53) | (values != np.rint(values))
        if wrong.any():
            raise damaged_file_error(f"{values[wrong][0]:g} stands where a whole number belongs")
    return values.astype(np.int64, copy=False)


def gather_rows(values: Array, starts: Array, width: int) -> Array:
    """Gather the `width` values from each start, as (starts, width)."""
    if not len(starts):
        return np.empty((0, width), values.dtype)
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


def find_record_run(values: Array, start: int, stride: int, header: int) -> Array:
    """Find the starts of successive records of `stride` values with the same `header` values."""
    records = values[start : start + (len(values) - start) // stride * stride]
    if not len(records):
        raise damaged_file_error("its last cell lacks nodes")
    headers = records.reshape(-1, stride)[:, :header]
    run = 1
    while run < len(headers):
        same = (headers[run : 16 * run] == headers[0]).all(axis=1)
        if not same.all():
            run += int(same.argmin())
            break
        run += len(same)
    return np.arange(start, start + run * stride, stride)


class Cursor:
    """A cursor takes a file's numbers in order. A `code` is their type in a binary file."""

    subject: str  # what is being read, for messages

    def take(self, count: int, code: str) -> Array:
        """Take the next `count` numbers."""
        raise NotImplementedError

    def reals(self, rows: int, width: int) -> Array:
        """Take a table (rows, width) of reals."""
        return self.take(rows * width, "f8").reshape(rows, width).astype(float, copy=False)

    def integers(self, count: int, code: str = "i4") -> Array:
        """Take `count` whole numbers."""
        return as_integers(self.take(count, code))

    def integer(self, code: str = "i4") -> int:
        """Take one whole number."""
        return int(self.integers(1, code)[0])

    def require(self, count: int, left: int) -> None:
        """Refuse a count that is negative, or more than is left."""
        if not 0 <= count <= left:
            raise damaged_file_error(f"{self.subject} holds fewer numbers than its counts claim")


class TextCursor(Cursor):
    """A cursor over numbers that have been parsed from text."""

    def __init__(self, values: Array, subject: str) -> None:
        self.values, self.subject, self.position = values, subject, 0

    @property
    def left(self) -> int:
        """The count of numbers not yet taken."""
        return len(self.values) - self.position

    def take(self, count: int, code: str) -> Array:
        """Take the next `count` numbers, whatever the `code`."""
        self.require(count, self.left)
        self.position += count
        return self.values[self.position - count : self.position]

    def finish(self) -> None:
        """Refuse numbers that are left over."""
        if self.left:
            raise BadInput(
                f"{self.subject} holds more numbers than its counts claim. Correct the counts."
            )


class BinaryCursor(Cursor):
    """A cursor over raw bytes, in a given byte order."""

    def __init__(self, content: bytes, position: int, byte_order: str, subject: str) -> None:
        self.content, self.position = content, position
        self.byte_order, self.subject = byte_order, subject

    def take(self, count: int, code: str) -> Array:
        """Take the next `count` values of the numpy type `code`, without copying them."""
        dtype: np.dtype[Any] = np.dtype(code).newbyteorder("<" if self.byte_order == "<" else ">")
        self.require(count * dtype.itemsize, len(self.content) - self.position)
        start, self.position = self.position, self.position + count * dtype.itemsize
        return np.frombuffer(self.content, dtype, count, start)
