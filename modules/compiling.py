"""Compiled kernels, for the loops that arrays cannot express.

A kernel is kept in the user's cache folder, so that a read-only installation compiles only once.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile on the first call. The kernel releases the interpreter, so threads can run it."""
    return _jit(function, fastmath=False)


def compiled_loosely(function: Kernel) -> Kernel:
    """As `compiled`, but sums may be reordered, which lets them use vector instructions."""
    return _jit(function, fastmath={"reassoc", "contract", "nsz"})


def _jit(function: Kernel, fastmath: bool | set[str]) -> Kernel:
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _digest(function.__module__))
    try:
        jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)
        return cast(Kernel, jit(function))
    finally:
        numba.config.CACHE_DIR = before


@cache
def _cache_root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("MEFISTO_CACHE") or Path(home, "mefisto"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="mefisto-"))


@cache
def _digest(module: str) -> str:
    """Of a kernel's file and of the files whose kernels it imports.

    numba itself does not notice a change in a kernel that is called from another file.
    """
    here = sys.modules[module]
    imported = {
        value.py_func.__module__ for value in vars(here).values() if hasattr(value, "py_func")
    }
    digests = [_digest(other) for other in sorted(imported - {module})]
    source = Path(str(here.__file__)).read_bytes()
    return hashlib.sha256(source + "".join(digests).encode()).hexdigest()[:16]
