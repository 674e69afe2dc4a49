"""The sections of a Gmsh file, from $Name to $EndName, whether they hold text or bytes."""

import re
from dataclasses import dataclass

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import decode_text
from mefisto.modules.formats.read.numbers import BinaryCursor, Cursor, TextCursor, parse
from mefisto.modules.formats.read.raw_mesh import damaged_file_error

_FORMAT = r"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+(\d+)[ \t]*\r?\n"


@dataclass(frozen=True)
class GmshSection:
    """One section of a Gmsh file, with what is needed to decode its numbers."""

    name: str
    body: bytes
    line: int  # of the body's start
    byte_order: str  # empty in a text file
    size: str  # the type of version 4's counts and tags

    def text(self) -> str:
        """Decode the body as text."""
        return decode_text(self.body)

    def numbers(self, whole: bool = False) -> Cursor:
        """Open a cursor on the section's numbers. `whole` says that a text holds only integers."""
        if self.byte_order:
            return BinaryCursor(self.body, 0, self.byte_order, f"${self.name}")
        return TextCursor(parse(self.body.decode(), self.line, whole), f"${self.name}")

    def split_count(self) -> tuple[int, str | BinaryCursor]:
        """Split a section of version 2 into the count that begins it, and what follows."""
        match = re.match(rb"\s*(\d{1,18})[ \t\r]*\n", self.body)
        if not match:
            raise damaged_file_error(f"${self.name} does not begin with a count")
        if self.byte_order:
            rest = BinaryCursor(self.body, match.end(), self.byte_order, f"${self.name}")
            return int(match[1]), rest
        return int(match[1]), self.body.replace(match[1], b"", 1).decode()

    def finish(self, numbers: Cursor) -> None:
        """Refuse a section in which something is left after all that its counts claim."""
        if isinstance(numbers, TextCursor):
            numbers.finish()
        elif isinstance(numbers, BinaryCursor) and self.body[numbers.position :].strip():
            raise damaged_file_error(f"${self.name} holds more than its counts claim")

    def require_count(self, claimed: int, actual: int, noun: str) -> None:
        """Refuse a section that holds another number of items than it claims."""
        if claimed != actual:
            raise damaged_file_error(f"${self.name} claims {claimed} {noun} but holds {actual}")

    def require_lines(self, wrong: Array, wanted: str) -> None:
        """Refuse the first line flagged `wrong`, among those after the count that are not blank."""
        if wrong.any():
            lines = [
                numbered for numbered in enumerate(self.body.split(b"\n")) if numbered[1].strip()
            ]
            offset, line = lines[1 + int(wrong.argmax())]
            words = excerpt(decode_text(line).strip())
            raise BadInput(f"line {self.line + offset}: {words} does not give {wanted}.")


def read_sections(content: bytes) -> tuple[str, list[GmshSection]]:
    """Return a file's version (1, 2, 4.0 or 4.1) and all its sections. Each must be closed."""
    header = re.search(_FORMAT.encode(), content[:4096], re.I)
    if not header or header[2] == b"0":
        if not content.isascii() or b"\r" in content:
            content = decode_text(content).encode()
        header = re.search(_FORMAT.encode(), content, re.I)
    if not header:
        if not re.match(rb"(?i)\s*\$NOD\b", content):
            raise BadInput(
                "it begins neither with Gmsh's $MeshFormat nor with FreeFEM's three counts."
                " From Gmsh, save it in version 4.1 or 2.2."
            )
        return "1", _split_sections(content, 0, "", "i4")
    written = header[1].decode()
    version = "2" if written.split(".")[0] == "2" else "4.0" if written == "4" else written
    if version not in ("2", "4.0", "4.1"):
        raise BadInput(
            f"Gmsh's format {version[:9]} cannot be read. Save it in version 4.1 or 2.2."
        )
    byte_order = ""
    if header[2] == b"1":
        one = content[header.end() : header.end() + 4]
        byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(one, "")
        if not byte_order:
            raise damaged_file_error("its binary header is wrong")
    size = "i4" if header[3] == b"4" else "i8"
    return version, _split_sections(content, header.start(), byte_order, size)


def _split_sections(content: bytes, position: int, byte_order: str, size: str) -> list[GmshSection]:
    """Give the sections from a position on."""
    sections, line = [], content.count(b"\n", 0, position) + 1
    opening = re.compile(rb"\$(\w*)[ \t\r]*\n?")
    while match := opening.search(content, position):
        name = match[1].decode()[:40]
        closing = re.compile(rb"\$(?i:End" + name.encode() + rb")\b").search(content, match.end())
        if not closing:
            raise damaged_file_error(f"${name} has no $End{name}")
        line += content.count(b"\n", position, match.end())
        body = content[match.end() : closing.start()]
        sections.append(GmshSection(name, body, line, byte_order, size))
        line += 0 if byte_order else body.count(b"\n")
        position = closing.end()
    return sections
