"""Python's values as TOML would give them."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

MESH_ARRAYS = ("mesh.vertices", "mesh.cells")  # which may be large, and so stay arrays


def to_toml_value(value: Any, path: str = "") -> Any:
    """Convert a Python or numpy value to what TOML would give for it. `path` is its dotted key."""
    if isinstance(value, Mapping):
        return {
            key: to_toml_value(item, f"{path}.{key}" if path else key)
            for key, item in value.items()
        }
    if isinstance(value, np.ndarray) and path in MESH_ARRAYS and value.dtype.kind not in "OU":
        return value
    if isinstance(value, np.ndarray | np.generic):
        return to_toml_value(value.tolist())
    if isinstance(value, list | tuple):
        return [to_toml_value(item) for item in value]
    if isinstance(value, complex):
        return f"{value.real!r} + {value.imag!r}*1j"
    return fspath(value) if isinstance(value, PathLike) else value
