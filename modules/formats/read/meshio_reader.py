"""The formats that meshio reads for us. What it gives is checked as a file's own numbers are."""

import gzip
import io
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, MefistoError, excerpt
from mefisto.interfaces.files import decode_text, read_bytes
from mefisto.modules.formats.read import meshio_repairs, raw_mesh
from mefisto.modules.formats.read.numbers import as_integers
from mefisto.modules.formats.read.raw_mesh import (
    ElementType,
    RawMesh,
    damaged_file_error,
    to_node_indices,
)
from mefisto.modules.formats.read.vtk_cells import is_label

KINDS = {
    "vertex": raw_mesh.POINT,
    "line": raw_mesh.EDGE,
    "line3": raw_mesh.EDGE3,
    "line4": raw_mesh.EDGE4,
    "triangle": raw_mesh.TRIANGLE,
    "triangle6": raw_mesh.TRIANGLE6,
    "triangle7": raw_mesh.TRIANGLE7,
    "quad": raw_mesh.QUAD,
    "quad8": raw_mesh.QUAD8,
    "quad9": raw_mesh.QUAD9,
}
# The modules of meshio that take an open file, of text or of bytes. The others take a name.
_TEXT_READERS = ("avsucd", "netgen", "obj", "off", "permas", "su2", "tecplot", "wkt")
_BYTE_READERS = ("ansys", "mdpa", "ply")
MAX_READS_AT_END = 100


class _EndGuard:
    """A guard that stops a reader from waiting for ever for a line which a cut file lacks."""

    reads_at_end = 0

    def watch(self, content: Any) -> Any:
        """Pass on what was read, unless the end of the file has been met too often."""
        self.reads_at_end += not content
        if self.reads_at_end > MAX_READS_AT_END:
            raise damaged_file_error("it ends too soon")
        return content


class _GuardedBytes(_EndGuard, io.BufferedReader):
    """A binary file whose end cannot be read over and over."""

    def read(self, size: int | None = -1, /) -> Any:
        """Read as any binary file does."""
        return self.watch(super().read(size))

    def readline(self, size: int | None = -1, /) -> Any:
        """Read a line as any binary file does."""
        return self.watch(super().readline(size))


class _GuardedText(_EndGuard, io.TextIOWrapper):
    """A text file whose end cannot be read over and over."""

    def readline(self, size: int | None = -1, /) -> Any:
        """Read a line as any text file does."""
        return self.watch(super().readline(-1 if size is None else size))


def read(path: Path, module: str) -> RawMesh:
    """Read a file with the named module of meshio, which may neither print nor raise its own."""
    sink = io.StringIO()
    try:
        with redirect_stdout(sink), redirect_stderr(sink), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh, text = _load(path, module)
        raw = _convert(mesh)
        meshio_repairs.repair(module, path, text, mesh, raw)
    except MefistoError:
        raise
    except ImportError as error:
        raise BadInput(f"to read it, install the Python package {error.name}.") from None
    except Exception as error:  # meshio meets a damaged file with errors of every kind
        cause = excerpt(" ".join(str(error).split()) or type(error).__name__, 120)
        raise BadInput(
            f'meshio cannot read it as "{module}" ({cause}). The file may be cut off or damaged: '
            "save it again, or in another format."
        ) from None
    return raw


def _load(path: Path, module: str) -> tuple[Any, str]:
    """Give meshio's mesh, and the file's text if it is a text.

    meshio is given a copy in plain UTF-8, in a folder where it finds nothing else.
    """
    reader = getattr(meshio, module).read
    if module in ("cgns", "exodus", "h5m", "hmf"):
        return reader(str(path)), ""
    content = read_bytes(path)
    if path.suffix.lower() == ".gz":
        content = gzip.decompress(content)
    text = decode_text(content) if _is_text(module, content) else ""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh" + "".join(path.suffixes[-2:]).lower())
        copy.write_bytes(meshio_repairs.prepare(module, text).encode() if text else content)
        if module not in _TEXT_READERS + _BYTE_READERS:
            return reader(str(copy)), text
        if module in _TEXT_READERS:
            with _GuardedText(copy.open("rb"), "utf-8") as lines:
                return reader(lines), text
        with _GuardedBytes(io.FileIO(copy)) as stream:
            return reader(stream), text


def _is_text(module: str, content: bytes) -> bool:
    """Tell whether a file is all text, in a format that may also be binary."""
    if module == "ply":
        return b"format binary" not in content[:4096]
    return module in (*_TEXT_READERS, "dolfin", "mdpa")


def _convert(mesh: Any) -> RawMesh:
    """Take the points, the cells, the named sets and the first integer cell array."""
    points = np.asarray(mesh.points, float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise damaged_file_error("it has no nodes with 2 or 3 coordinates")
    raw = RawMesh(points)
    for block in mesh.cells:
        if block.dim == 3 and len(block):
            raise raw_mesh.volume_cells_error(block.type)
    elements = []
    for block in mesh.cells:
        nodes = to_node_indices(0, as_integers(np.asarray(block.data)), len(points))
        elements.append(raw.add(_identify_kind(block.type, nodes), nodes))

    for name, arrays in mesh.cell_data.items():
        if arrays and all(is_label(name, values) and values.ndim == 1 for values in arrays):
            raw.label(np.concatenate(elements), as_integers(np.concatenate(arrays)))
            break
    for name, parts in mesh.cell_sets.items():
        for added, members in zip(elements, parts, strict=True):
            if members is not None and len(members):
                raw.group(name, None, added[members])
    for name, members in mesh.point_sets.items():
        if name:
            raw.group_nodes(name, None, to_node_indices(0, np.asarray(members), len(points)))
    return raw


def _identify_kind(name: str, nodes: Array) -> ElementType:
    """Give the kind of the cells (count, nodes) that meshio calls by this name."""
    if not len(nodes):
        return raw_mesh.POINT
    if name not in KINDS:
        raise raw_mesh.unknown_type_error(name)
    if nodes.shape[1:] != (KINDS[name].nodes,):
        raise damaged_file_error(f"each {name} must have {KINDS[name].nodes} nodes")
    return KINDS[name]
