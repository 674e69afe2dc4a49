"""How the files that MEFISTO wrote in an output folder are told from the user's, by content."""

import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from mefisto.interfaces.container import npz
from mefisto.interfaces.container.kinds import PRODUCTS
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.protection import Recogniser

_START_OF_RESULTS = b'{\n "outputs": {'
_TEMPORARY = re.compile(r"\..+\.\d+\.partial")
_MAKE_FILE = re.compile(r"plugin-[0-9a-f]{8}|sources\.mk")


def is_product(path: Path) -> bool:
    """Tell whether a stage wrote this interface file, so that a run can make it again.

    A mesh that was retouched and a file that another program changed are the user's work. A file
    that is damaged counts as ours if it begins as ours do, or if it is no archive and lies among
    the products in a case's own `.out` folder.
    """
    try:
        header = npz.read_header(path, path.name)
    except BadInput:
        among_products = _is_in_default_folder(path) and any(
            map(npz.has_signature, path.parent.glob("*.npz"))
        )
        return npz.has_signature(path) or (among_products and not zipfile.is_zipfile(path))
    is_retouched_mesh = header.product.kind == "mesh" and not header.origin.recipe
    return not header.edited and not is_retouched_mesh


def choose_recogniser(target: Path) -> Recogniser | None:
    """Give the test for a file that `-o` may replace, or None if the user's naming it suffices.

    A Makefile names its targets in a case's `.out` folder. Those names are ours, not the user's.
    """
    if not _is_in_default_folder(target):
        return None
    if target.name == "results.json":
        return is_results
    return is_product if target.suffix == ".npz" and target.stem in PRODUCTS else None


def _is_in_default_folder(path: Path) -> bool:
    """Tell whether a file lies in a case's own `.out` folder, at any depth."""
    return any(folder.suffix == ".out" for folder in path.parents)


def is_results(path: Path) -> bool:
    """Tell whether a file holds what `run --json` prints, or the start of it."""
    if results := _read_object(path):
        return results.keys() >= {"outputs", "mesh", "stages"}
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_START_OF_RESULTS)) == _START_OF_RESULTS
    return False


def is_picture_list(path: Path) -> bool:
    """Tell whether a file is the `pictures.json` of a run."""
    with suppress(OSError):
        return bool(read_picture_list(path)) or path.read_bytes().strip() == b"{}"
    return False


def read_picture_list(path: Path) -> dict[str, list[str]]:
    """Read, for each picture of a run, the digests of its sources and of its file.

    Any other file gives an empty list.
    """
    entries = _read_object(path)
    is_ours = all(
        isinstance(digests, list)
        and len(digests) == 2
        and re.fullmatch("[0-9a-f]{32}", str(digests[0]))
        for digests in entries.values()
    )
    return entries if is_ours else {}


def is_temporary(path: Path) -> bool:
    """Tell whether a file is one that a killed run left half written."""
    return bool(_TEMPORARY.fullmatch(path.name))


def is_make_file(path: Path) -> bool:
    """Tell whether a file in `sections/` is one that a generated Makefile goes by."""
    if path.suffix == ".npz":
        return path.name.startswith(("case.", "stamp-")) and is_product(path)
    return bool(_MAKE_FILE.fullmatch(path.name)) and any(path.parent.glob("case.*.npz"))


def _read_object(path: Path) -> dict[str, Any]:
    """Read a JSON object. Any other file gives an empty one."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}
