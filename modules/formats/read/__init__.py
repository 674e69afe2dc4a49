"""Meshes from other tools. A reader gives a `RawMesh`, which `clean_raw_mesh` makes a mesh."""

import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mefisto.interfaces.errors import BadInput, MefistoError, about, listing
from mefisto.interfaces.files import decode_text

if TYPE_CHECKING:
    from mefisto.interfaces.mesh import Mesh

# The module that reads each suffix. It has `read`, and `companions` if it opens other files.
READERS = {
    ".msh": "gmsh",
    ".med": "med",
    ".mmed": "med",
    ".rmed": "med",
    ".mail": "aster",
    ".inp": "abaqus",
    ".mesh": "medit",
    ".ele": "triangle",
    ".node": "triangle",
    ".unv": "ideas",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".dat": "nastran",
    ".fem": "nastran",
}
# The module of meshio that reads each of the other suffixes.
MESHIO_READERS = {
    ".avs": "avsucd",
    ".cgns": "cgns",
    ".dato": "permas",
    ".dato.gz": "permas",
    ".e": "exodus",
    ".ex2": "exodus",
    ".exo": "exodus",
    ".f3grid": "flac3d",
    ".h5m": "h5m",
    ".hmf": "hmf",
    ".mdpa": "mdpa",
    ".meshb": "medit",
    ".obj": "obj",
    ".off": "off",
    ".ply": "ply",
    ".post": "permas",
    ".post.gz": "permas",
    ".stl": "stl",
    ".su2": "su2",
    ".tec": "tecplot",
    ".ugrid": "ugrid",
    ".vol": "netgen",
    ".vol.gz": "netgen",
    ".wkt": "wkt",
    ".xml": "dolfin",
}
# How a file begins if it is in one of meshio's formats, though its suffix is among `READERS`.
_SIGNATURES = {
    ".msh": {"ansys": r"\A\s*\(\s*\d"},
    ".inp": {"avsucd": r"\A(\s*#.*\n)*+\s*\d+([ \t]+\d+){4}\s"},
    ".dat": {
        "tecplot": r"(?im)^[ \t]*VARIABLES\s*=",
        "permas": r"(?ims)^[ \t]*\$ENTER COMPONENT.*^[ \t]*\$COOR\b",
    },
}
_SEVERAL_MESHES = ("abaqus", "med", "xdmf")  # their `read` takes the name of one


def read_mesh(path: Path, name: str | None = None) -> "Mesh":
    """Read the mesh of a file. `name` chooses one, if the file holds several."""
    import numpy as np

    from mefisto.modules.formats.read.cleanup import clean_raw_mesh

    with about(str(path)):
        if _suffix(path) not in READERS | MESHIO_READERS:
            known = listing(sorted(READERS | MESHIO_READERS), 100)
            raise BadInput(f"its suffix is not that of a known mesh format: {known}, .npz.")
    try:
        start = _read_start(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise BadInput(f"{path} cannot be read: {cause.lower()}.") from None
    module, meshio_module = _choose_reader(path, start)
    reader = import_module(f"{__name__}.{module}")
    with about(str(path)), np.errstate(all="ignore"):  # what is not finite is refused by name
        if not start:
            raise BadInput("the file is empty.")
        if module in _SEVERAL_MESHES:
            raw = reader.read(path, name)
        elif name is not None:
            raise BadInput("it holds one mesh, which has no name. Remove mesh.name.")
        else:
            raw = reader.read(path, meshio_module) if meshio_module else reader.read(path)
        return clean_raw_mesh(raw, path.name)


def list_mesh_files(path: Path) -> list[Path]:
    """List the file, then those that reading it opens too. Errors are left to `read_mesh`."""
    files = [path]
    module = "meshio_repairs" if _suffix(path) == ".xml" else READERS.get(_suffix(path))
    if module in ("abaqus", "meshio_repairs", "nastran", "triangle", "xdmf"):
        with suppress(MefistoError, OSError, ValueError):
            for companion in import_module(f"{__name__}.{module}").companions(path):
                files.append(companion)
    return list(dict.fromkeys(files))


def _suffix(path: Path) -> str:
    """Give the suffix in lower case. That of a compressed file has two parts, as in .vol.gz."""
    parts = 2 if path.suffix.lower() == ".gz" else 1
    return "".join(path.suffixes[-parts:]).lower()


def _read_start(path: Path) -> bytes:
    """Read enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(16384)


def _choose_reader(path: Path, start: bytes) -> tuple[str, str | None]:
    """Name the module here that reads a file, and the one of meshio that it calls, if any."""
    suffix = _suffix(path)
    if suffix in MESHIO_READERS:
        return "meshio_reader", MESHIO_READERS[suffix]
    for meshio_module, signature in _SIGNATURES.get(suffix, {}).items():
        if re.search(signature, decode_text(start)):
            return "meshio_reader", meshio_module
    return READERS[suffix], None
