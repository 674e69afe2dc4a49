"""Decks that include other files, as Abaqus's and Nastran's do."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mefisto.interfaces.errors import BadInput, excerpt
from mefisto.interfaces.files import read_text, resolve_path

MAX_DEPTH = 20
MAX_INCLUDES = 1000


class DeckText(NamedTuple):
    """A run of whole lines from one file of a deck."""

    file: Path
    included: bool
    line: int  # the first
    text: str

    def place(self, offset: int = 0) -> str:
        """Name, for a message, the line that is `offset` lines further on."""
        return f"{self.file.name + ': ' if self.included else ''}line {self.line + offset}"


def expand_includes(path: Path, statement: re.Pattern[str]) -> Iterator[DeckText]:
    """Yield a deck's text in order, with the included files in place of their statements.

    The pattern `statement` has a group `file`. If it has `kept` too, that and `rest` stay.
    """
    count = 0

    def walk(file: Path, above: list[Path]) -> Iterator[DeckText]:
        nonlocal count
        # Statements begin with a line end, which is far quicker to seek than a line's start.
        text, position, line = "\n" + read_text(file), 1, 1
        for match in statement.finditer(text):
            kept = match["kept"] + match["rest"] if match.groupdict().get("kept") else ""
            before = DeckText(file, bool(above), line, text[position : match.start() + 1] + kept)
            yield before
            where = before.place(text.count("\n", position, match.start() + 1))
            name = re.sub(r"\n\s*", "", match["file"]).strip().strip("'\"").replace("\\", "/")
            inner = _find_file(name, [path.parent, file.parent])
            if inner is None:
                raise BadInput(f"{where}: the included file {excerpt(name, 200)} is missing.")
            if any(inner.samefile(outer) for outer in [*above, file]):
                raise BadInput(f"{where}: {inner.name} includes itself.")
            count += 1
            if count > MAX_INCLUDES or len(above) >= MAX_DEPTH:
                raise BadInput(
                    f"{where}: a deck may include {MAX_INCLUDES} files, {MAX_DEPTH} deep."
                )
            yield from walk(inner, [*above, file])
            line += text.count("\n", position, match.end())
            position = match.end()
        yield DeckText(file, bool(above), line, text[position:])

    return walk(path, [])


def _find_file(name: str, folders: list[Path]) -> Path | None:
    """Find a file in the first of the folders that has it, or return None."""
    try:
        return next(filter(Path.is_file, (resolve_path(folder, name) for folder in folders)), None)
    except OSError:
        return None
