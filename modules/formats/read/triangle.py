"""Triangle's .ele, with the .node, .poly and .edge files of the same name."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.files import read_text, resolve_path
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.numbers import as_integers, gather_rows, parse_lines
from mefisto.modules.formats.read.raw_mesh import FileNumbering, RawMesh, damaged_file_error


class _TableFile:
    """A file of tables, each under a line that begins with its count."""

    def __init__(self, path: Path) -> None:
        text = re.sub(r"#.*", "", read_text(path))
        self.values, self.starts, self.lengths = parse_lines(text, 1)
        self.line = 0

    def read_header(self, *defaults: int) -> list[int]:
        """Read a header: the count, and the numbers that may follow it, or else their defaults."""
        self.read_table(1, 1, "headers")
        start, length = self.starts[self.line - 1], self.lengths[self.line - 1]
        given: list[int] = as_integers(self.values[start : start + length]).tolist()
        if min(given) < 0:
            raise damaged_file_error("a header has a negative count")
        return (given + list(defaults[len(given) - 1 :]))[: 1 + len(defaults)]

    def read_table(self, count: int, width: int, noun: str) -> Array:
        """Read the first `width` numbers of each of the next `count` lines."""
        lines = slice(self.line, self.line + count)
        if count > len(self.starts) - self.line or (self.lengths[lines] < width).any():
            raise damaged_file_error(f"it lacks some of the {noun} that its counts claim")
        self.line += count
        return gather_rows(self.values, self.starts[lines], width if count else min(width, 8))

    def finish(self) -> None:
        """Refuse lines that are left over."""
        if self.line < len(self.starts):
            raise BadInput("it holds more lines than its count claims. Correct the count.")


def _find_companion(path: Path, suffix: str) -> Path | None:
    """Find the file of the same name with another suffix, or return None."""
    file = resolve_path(path.parent, path.with_suffix(suffix).name)
    return file if file.is_file() else None


def companions(path: Path) -> Iterator[Path]:
    """Yield those of the mesh's .ele, .node, .poly and .edge files that exist."""
    return filter(
        None, (_find_companion(path, suffix) for suffix in (".ele", ".node", ".poly", ".edge"))
    )


@contextmanager
def _open_companion(path: Path, suffix: str) -> Iterator[_TableFile | None]:
    """Open the file with this suffix, if there is one, and name it in any error."""
    file = _find_companion(path, suffix)
    with about(file.name if file else ""):
        yield _TableFile(file) if file else None


def read(path: Path) -> RawMesh:
    """Read Triangle's files. Boundary markers and the first attribute become numbered groups."""
    points = edges = np.empty((0, 4))
    with _open_companion(path, ".poly") as lines:
        if lines:
            points, edges = _read_points(lines), _read_marked_edges(lines)
            lines.read_table(lines.read_header()[0], 3, "holes")
    with _open_companion(path, ".node") as lines:
        if lines:
            points = _read_points(lines)
            lines.finish()
    if not len(points):
        raise BadInput(f"its nodes are missing: put {path.stem}.node beside it.")
    if not len(edges):
        with _open_companion(path, ".edge") as lines:
            if lines:
                edges = _read_marked_edges(lines)
                lines.finish()
    raw, numbering = RawMesh(points[:, 1:3]), FileNumbering(as_integers(points[:, 0]), "node")

    lines = _TableFile(_find_companion(path, ".ele") or path.with_suffix(".ele"))
    count, nodes, attributes = lines.read_header(3, 0)
    if nodes not in (3, 6):
        raise (
            raw_mesh.volume_cells_error("tetrahedra")
            if nodes in (4, 10)
            else raw_mesh.unknown_type_error(f"{nodes}-node")
        )
    rows = lines.read_table(count, 1 + nodes + attributes, "triangles")
    lines.finish()
    columns = [1, 2, 3, 6, 4, 5][:nodes]  # each midside node is listed by the corner opposite
    kind = raw_mesh.TRIANGLE if nodes == 3 else raw_mesh.TRIANGLE6
    cells = raw.add(kind, numbering(as_integers(rows[:, columns])))
    if attributes and (rows[:, 1 + nodes] % 1 == 0).all():
        raw.label(cells, as_integers(rows[:, 1 + nodes]))
    if len(edges):
        edges = as_integers(edges)
        raw.label(raw.add(raw_mesh.EDGE, numbering(edges[:, 1:3])), edges[:, 3])
    elif points.shape[1] > 3:
        raw.label_nodes(as_integers(points[:, 3]))
    return raw


def _read_points(lines: _TableFile) -> Array:
    """Read each node's number, x, y and, if it has one, its marker."""
    count, dimension, attributes, marked = lines.read_header(2, 0, 0)
    if count and dimension != 2:
        raise BadInput(f"its nodes have {dimension} coordinates. A 3D mesh cannot be solved.")
    rows = lines.read_table(count, 3 + attributes + bool(marked), "nodes")
    return rows[:, [0, 1, 2, -1] if marked else [0, 1, 2]]


def _read_marked_edges(lines: _TableFile) -> Array:
    """Read each edge's number, ends and marker; none if the edges have no markers."""
    count, marked = lines.read_header(0)
    rows = lines.read_table(count, 3 + bool(marked), "edges")
    return rows if marked else rows[:0]
