"""The sections of a Gmsh file, from $Name to $EndName, whether they hold text or bytes."""

import re
from dataclasses import dataclass

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import decode
from mefisto.modules.formats.read.numbers import BinaryCursor, Cursor, TextCursor, parse
from mefisto.modules.formats.read.raw_mesh import cut_off

_FORMAT = r"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+(\d+)[ \t]*\r?\n"


@dataclass(frozen=True)
class Section:
    name: str
    body: bytes
    line: int  # of the body's start
    byte_order: str  # empty in a text file
    size: str  # the type of version 4's counts and tags

    def text(self) -> str:
        return decode(self.body)

    def numbers(self, whole: bool = False) -> Cursor:
        if self.byte_order:
            return BinaryCursor(self.body, 0, self.byte_order, f"${self.name}")
        return TextCursor(parse(self.body.decode(), self.line, whole), f"${self.name}")

    def counted(self) -> tuple[int, str | BinaryCursor]:
        """The count that begins a section of version 2, and what follows it."""
        found = re.match(rb"\s*(\d{1,18})[ \t\r]*\n", self.body)
        if not found:
            raise cut_off(f"${self.name} does not begin with a count")
        if self.byte_order:
            rest = BinaryCursor(self.body, found.end(), self.byte_order, f"${self.name}")
            return int(found[1]), rest
        return int(found[1]), self.body.replace(found[1], b"", 1).decode()

    def finish(self, numbers: Cursor) -> None:
        if isinstance(numbers, TextCursor):
            numbers.finish()
        elif isinstance(numbers, BinaryCursor) and self.body[numbers.position :].strip():
            raise cut_off(f"${self.name} holds more than its counts claim")

    def require_count(self, claimed: int, found: int, noun: str) -> None:
        if claimed != found:
            raise cut_off(f"${self.name} claims {claimed} {noun} but holds {found}")

    def require_lines(self, wrong: Array, wanted: str) -> None:
        """`wrong` has a flag for each line after the count, blank ones left out."""
        if wrong.any():
            lines = [each for each in enumerate(self.body.split(b"\n")) if each[1].strip()]
            offset, line = lines[1 + int(wrong.argmax())]
            words = excerpt(decode(line).strip())
            raise BadInput(f"line {self.line + offset}: {words} does not give {wanted}.")


def sections_of(content: bytes) -> tuple[str, list[Section]]:
    """The version (1, 2, 4.0 or 4.1), and every section. Each must be closed."""
    header = re.search(_FORMAT.encode(), content[:4096], re.I)
    if not header or header[2] == b"0":
        if not content.isascii() or b"\r" in content:
            content = decode(content).encode()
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
            raise cut_off("its binary header is wrong")
    size = "i4" if header[3] == b"4" else "i8"
    return version, _split_sections(content, header.start(), byte_order, size)


def _split_sections(content: bytes, position: int, byte_order: str, size: str) -> list[Section]:
    """Give the sections from a position on."""
    sections, line = [], content.count(b"\n", 0, position) + 1
    opening = re.compile(rb"\$(\w*)[ \t\r]*\n?")
    while found := opening.search(content, position):
        name = found[1].decode()[:40]
        closing = re.compile(rb"\$(?i:End" + name.encode() + rb")\b").search(content, found.end())
        if not closing:
            raise cut_off(f"${name} has no $End{name}")
        line += content.count(b"\n", position, found.end())
        body = content[found.end() : closing.start()]
        sections.append(Section(name, body, line, byte_order, size))
        line += 0 if byte_order else body.count(b"\n")
        position = closing.end()
    return sections
