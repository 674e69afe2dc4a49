"""The files that a case reads, marked so that no command replaces or deletes one."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from mefisto.interfaces.case.data import Data
from mefisto.interfaces.case.sections import Assembly, Case, Geometry
from mefisto.interfaces.container.record import Product
from mefisto.interfaces.errors import MefistoError
from mefisto.interfaces.files import resolve_path
from mefisto.interfaces.protection import protect
from mefisto.pipelines.engine import keys


def protect_sources(product: Product) -> None:
    """Protect the files that a case, or one section of it, reads: those of its parts too."""
    if isinstance(product, Case):
        for path in product.texts:
            protect(Path(path))
        for section in product.sections().values():
            protect_sources(section)
    elif isinstance(product, Geometry) and product.file is not None:
        protect(Path(product.file), _mesh_side_files)
    elif isinstance(product, Data):
        for path in product.files:
            protect(Path(path))
    elif isinstance(product, Assembly):
        for source in product.sources:
            protect(Path(source.path))
            if source.case:
                protect_sources(source.case)


def protect_named_files(document: dict[str, Any], folder: Path) -> None:
    """Protect the mesh and the tables that a case file names, even if the case is faulty."""
    data = document.get("data")
    for table in [document.get("mesh"), *(data.values() if isinstance(data, dict) else ())]:
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            protect(resolve_path(folder, table["file"]))


def _mesh_side_files(path: Path) -> list[Path]:
    """List the files that a mesh file includes or refers to."""
    with suppress(MefistoError):  # the mesh stage tells why it cannot be read
        return keys.mesh_files(Geometry(file=str(path)))
    return []
