"""The keywords of an Abaqus deck, each with its parameters and data lines."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.formats.read.includes import DeckText, expand_includes
from mefisto.modules.formats.read.numbers import parse_lines

# *Include gives way to a file; *Node and *Element may take their data lines from one.
INCLUDE = re.compile(
    r"(?i)\n[ \t]*(?:\*include[ \t]*|(?P<kept>\*(?:node|element|nset|elset)[ \t]*(?=,).*?))"
    r',\s*input[ \t]*=(?P<file>[ \t]*"[^"\n]*"|[^,\n]*)(?P<rest>.*)'
)
# A keyword's line goes on after a comma, if parameters follow.
_KEYWORD = re.compile(
    r"(?i)\n[ \t]*\*(?!\*)((?:.*,[ \t]*\n(?=\s*(?:[a-z][\w ]*=|generate|internal|unsorted))\s*)*.*)"
)
_ITEM = re.compile(r'(?:"[^"\n]*"|[^,\n])+')


def split_items(text: str) -> list[str]:
    """Split a text at commas and line ends, and remove the quotes."""
    items = (item.strip().replace('"', "") for item in _ITEM.findall(text))
    return [item for item in items if item]


@dataclass
class Keyword:
    """A keyword line of a deck, with its parameters and the data lines that follow it."""

    name: str  # in lower case, without spaces
    parameters: dict[str, str]
    place: str
    data: list[DeckText] = field(default_factory=list)

    @property
    def text(self) -> str:
        """All the data lines, joined."""
        return "\n".join(stretch.text for stretch in self.data)

    def parameter(self, key: str) -> str:
        """Return a parameter's value, and raise BadInput if it is missing."""
        if not self.parameters.get(key):
            raise BadInput(f"*{self.name} needs {key}=.")
        return self.parameters[key]

    def parse_data(self, whole: bool = False) -> tuple[Array, Array, Array]:
        """Parse the data: its numbers, and for each line where they start and how many they are."""
        values, starts, lengths = ([np.empty(0, np.int64)] for _ in range(3))
        for stretch in self.data:
            text = re.sub(r",(?=[ \t]*,[ \t,]{0,200}[^\s,])", ",0", stretch.text)  # blank is 0
            with about(stretch.file.name if stretch.included else ""):
                parsed = parse_lines(text.replace(",", " "), stretch.line, whole)
            starts.append(parsed[1] + sum(map(len, values)))
            values.append(parsed[0])
            lengths.append(parsed[2])
        return np.concatenate(values), np.concatenate(starts), np.concatenate(lengths)

    def parse_table(self, width: int) -> Array:
        """Parse the first `width` numbers of each data line, with zeros for those left out."""
        values, starts, lengths = self.parse_data()
        given = np.arange(width) < lengths[:, None]
        table = np.zeros(given.shape)
        table[given] = values[(starts[:, None] + np.arange(width))[given]]
        return table


def read_keywords(path: Path) -> list[Keyword]:
    """Read the keywords of a deck and of the files that it includes."""
    keywords: list[Keyword] = []
    for stretch in expand_includes(path, INCLUDE):
        text = re.sub(r"\n[ \t]*\*\*.*", "\n", "\n" + stretch.text)
        offset = -1
        for index, part in enumerate(_KEYWORD.split(text)):
            if index % 2:
                offset += 1
                name, *items = split_items(part) or [""]
                pairs = (item.partition("=") for item in items)
                parameters = {_normalise(key): value.strip() for key, _, value in pairs}
                keywords.append(Keyword(_normalise(name), parameters, stretch.place(offset)))
            elif keywords and part.strip():
                keywords[-1].data.append(stretch._replace(line=stretch.line + offset, text=part))
            offset += part.count("\n")
    return keywords


def _normalise(word: str) -> str:
    """Put a word in lower case, without spaces."""
    return "".join(word.lower().split())
