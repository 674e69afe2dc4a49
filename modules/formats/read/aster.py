"""Code_Aster's .mail: blocks from a keyword to FINSF, in which nodes and cells have names."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt
from mefisto.interfaces.files import read_text
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.numbers import parse
from mefisto.modules.formats.read.raw_mesh import RawMesh, damaged_file_error, undefined_error

KINDS = {
    "POI1": raw_mesh.POINT,
    "SEG2": raw_mesh.EDGE,
    "SEG3": raw_mesh.EDGE3,
    "SEG4": raw_mesh.EDGE4,
    "TRIA3": raw_mesh.TRIANGLE,
    "TRIA6": raw_mesh.TRIANGLE6,
    "TRIA7": raw_mesh.TRIANGLE7,
    "QUAD4": raw_mesh.QUAD,
    "QUAD8": raw_mesh.QUAD8,
    "QUAD9": raw_mesh.QUAD9,
}
_VOLUMES = ("TETRA", "PENTA", "PYRAM", "HEXA")
_FINAL = re.compile(r"\n[ \t]*(?i:FIN)[ \t]*\n")  # which closes the last block too
# What follows FINSF on its line, unless that begins another block.
_REMARK = re.compile(rf"(?i)[ \t]++(?!FIN|COOR_|GROUP_|{'|'.join([*KINDS, *_VOLUMES])}).*")
_KEYS = r"NOM|NBOBJ|NBLIG[ET]|NUM(?:IN|AX)|AUTEUR|[XYZ]M(?:IN|AX)"
_OPTION = re.compile(rf"(?i)[\s,]*(?:DATE\s*=[ \t\d/]*\S*|(?:{_KEYS})\s*=\s*[^\s,]+)")


class _NameIndex:
    """An index of nodes or cells by name. Calling it with names gives their positions."""

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.places: dict[str, int] = {}

    def define(self, names: list[str]) -> None:
        """Give the next positions to these names, and refuse one that is defined twice."""
        fresh = dict(zip(names, itertools.count(len(self.places))))
        if len(fresh) < len(names) or not self.places.keys().isdisjoint(fresh):
            ((twice, _),) = Counter([*self.places, *names]).most_common(1)
            raise BadInput(f"{self.noun} {excerpt(twice)} is defined twice.")
        self.places |= fresh

    def __call__(self, names: list[str]) -> Array:
        try:
            return np.fromiter(map(self.places.__getitem__, names), np.int32, len(names))
        except KeyError as missing:
            raise undefined_error(self.noun, excerpt(missing.args[0])) from None


def read(path: Path) -> RawMesh:
    """Read the nodes, the cells and the groups of a .mail file."""
    raw, nodes, cells = RawMesh(), _NameIndex("node"), _NameIndex("cell")
    coordinates = [np.empty((0, 3))]
    # Nodes, then cells, then groups: the file may give them in any order.
    blocks = sorted(_split_blocks(read_text(path)), key=lambda block: block[0] in KINDS)
    for keyword, line, body in sorted(blocks, key=lambda block: block[0].startswith("GROUP")):
        with about(f"{keyword[:20]} at line {line}"):
            name, body = _split_header(body)
            words = body.replace(",", " ").replace("=", " ").split()
            if keyword in ("COOR_2D", "COOR_3D"):
                dimension = int(keyword[5])
                if "." not in body and re.search(r"\d,\d[\d.eEdD+-]{0,30}[ \t]+[-+]?\d+,\d", body):
                    raise BadInput("write its numbers with a decimal point, not a comma.")
                names = _take_names(words, dimension, "coordinates")
                rows = parse(" ".join(words)).reshape(-1, dimension)
                coordinates.append(np.pad(rows, [(0, 0), (0, 3 - dimension)]))
                nodes.define(names)
            elif keyword in KINDS:
                cells.define(_take_names(words, KINDS[keyword].nodes, "nodes"))
                raw.add(KINDS[keyword], nodes(words).reshape(-1, KINDS[keyword].nodes))
            elif keyword in ("GROUP_NO", "GROUP_MA"):
                if not name and words:
                    name = words.pop(0)
                if keyword == "GROUP_NO":
                    raw.group_nodes(name, None, nodes(words))
                else:
                    raw.group(name, None, cells(words))
            elif keyword.startswith(_VOLUMES):
                raise raw_mesh.volume_cells_error(keyword[:20])
            elif keyword not in ("TITRE", "SYS_UNIT"):
                raise BadInput("this is no known block, nor a type of triangle or quad.")
    raw.coordinates = np.concatenate(coordinates)
    return raw


def _split_blocks(text: str) -> Iterator[tuple[str, int, str]]:
    """Yield each block's keyword, line and text, up to the FIN that must end the file."""
    text = re.sub(r"%.*", "", text)
    opening, closing = re.compile(r"[^\s,=]+"), re.compile(r"(?i)FINSF(?<!\wFINSF)\b")
    position, line = 0, 1
    while match := opening.search(text, position):
        line += text.count("\n", position, match.start())
        if match[0].upper() == "FIN":
            return
        if match[0].upper() == "FINSF":  # one too many
            position = match.end()
            continue
        end = closing.search(text, match.end())
        last = _FINAL.search(text, match.end(), end.start() if end else len(text))
        # With a FINSF still to come, FIN may be a title, or the name that begins a group.
        is_name = last and end and not text[match.end() : last.start()].strip()
        if last and not is_name and not (end and match[0].upper() == "TITRE"):
            yield match[0].upper(), line, text[match.end() : last.start() + 1]
            return
        if not end:
            raise damaged_file_error(f"line {line}: {excerpt(match[0], 20)} has no FINSF")
        yield match[0].upper(), line, text[match.end() : end.start()]
        line += text.count("\n", match.start(), end.end())
        remark = _REMARK.match(text, end.end())
        position = remark.end() if remark else end.end()
    raise damaged_file_error("it does not end with FIN")


def _split_header(body: str) -> tuple[str, str]:
    """Give the NOM of a block, if it has one, and the records that follow its header.

    The header is the rest of the keyword's line, or as many lines as NBLIGE says, and any options
    that follow. A block that is all on one line has only options for a header.
    """
    first_line, newline, _ = body.partition("\n")
    position = len(first_line) if newline else 0
    if count := re.search(r"(?i)\bNBLIGE[ \t=]+(\d{1,9})", first_line):
        lines = body.split("\n", max(int(count[1]), 1))
        position = len(body) - len(lines[-1]) if len(lines) > int(count[1]) else len(body)
    while option := _OPTION.match(body, position):
        position = option.end()
    name = re.search(r"(?i)\bNOM(?:\s*=\s*|[ \t]+)([^\s,=]+)", body[:position])
    return name[1] if name else "", body[position:]


def _take_names(words: list[str], width: int, noun: str) -> list[str]:
    """Take out the name that begins each record."""
    if len(words) % (1 + width):
        raise BadInput(f"each record must give a name and {width} {noun}.")
    names = words[:: 1 + width]
    del words[:: 1 + width]
    return names
