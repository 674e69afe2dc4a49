"""Meshes from other tools. A reader gives a file's `Contents`, and `tidy` makes a mesh of them."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mefisto.interfaces.errors import BadInput, MefistoError, about, listing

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
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".dat": "nastran",
}


def read_mesh(path: Path) -> "Mesh":
    import numpy as np

    from mefisto.modules.stages.mesh.formats.tidying import tidy

    with about(str(path)):
        if path.suffix.lower() not in READERS:
            raise BadInput(
                f"its suffix is not that of a known mesh format: {listing(sorted(READERS))}, .npz."
            )
    try:
        with path.open("rb") as file:
            empty = not file.read(1)
    except (OSError, ValueError) as fault:
        cause = getattr(fault, "strerror", None) or str(fault)
        raise BadInput(f"{path} cannot be read: {cause.lower()}.") from None
    reader = import_module(f"{__name__}.{READERS[path.suffix.lower()]}")
    with about(str(path)), np.errstate(all="ignore"):  # what is not finite is refused by name
        if empty:
            raise BadInput("the file is empty.")
        return tidy(reader.read(path), path.name)


def files_of(path: Path) -> list[Path]:
    """The file, then those that reading it opens too. A fault is left for `read_mesh` to tell."""
    files = [path]
    name = READERS.get(path.suffix.lower())
    if name in ("abaqus", "nastran", "triangle", "xdmf"):
        with suppress(MefistoError, OSError, ValueError):
            for companion in import_module(f"{__name__}.{name}").companions(path):
                files.append(companion)
    return list(dict.fromkeys(files))
