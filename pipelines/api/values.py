"""Python's values as TOML would give them, and the checks of their types."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from mefisto.interfaces.errors import BadInput

MESH_ARRAYS = ("mesh.vertices", "mesh.cells")  # which may be large, and so stay arrays


def require_type(name: str, value: Any, kind: Any, wanted: str) -> None:
    """Raise BadInput unless an argument is of a type, or of one in a union."""
    if not isinstance(value, kind):
        raise BadInput(f"{name} must be {wanted}, not {type(value).__name__}.")


def read_mapping(name: str, value: Mapping[str, Any] | None) -> dict[str, Any]:
    """Copy an argument that holds values by name, and may be left out."""
    if value is None:
        return {}
    require_type(name, value, Mapping, "a dict of values by name")
    for key in value:
        require_type(f"a key of {name}", key, str, "text")
    return dict(value)


def to_toml_value(value: Any, path: str = "") -> Any:
    """Convert a Python or numpy value to what TOML would give for it. `path` is its dotted key."""
    if isinstance(value, Mapping):
        return {
            key: to_toml_value(item, f"{path}.{key}" if path else key)
            for key, item in read_mapping(path or "a table", value).items()
        }
    if isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise BadInput(f"{path or 'an array'} has masked values: give every one.")
    if isinstance(value, np.ndarray) and path in MESH_ARRAYS and value.dtype.kind not in "OU":
        return value
    if isinstance(value, np.ndarray | np.generic):
        return to_toml_value(value.tolist())
    if isinstance(value, list | tuple):
        return [to_toml_value(item) for item in value]
    if isinstance(value, complex):
        return f"{value.real!r} + {value.imag!r}*1j"
    return fspath(value) if isinstance(value, PathLike) else value
