"""Settings of the interpreter and of the C library that suit one short run on large arrays.

Only the command line makes them. A program that imports `mefisto` keeps its own.
"""

import dataclasses
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from types import ModuleType
from typing import Any

# Importing scipy.sparse touches every attribute of numpy, and these take half of its time.
UNUSED = {f"numpy.{name}" for name in ("f2py", "testing", "polynomial", "fft", "char", "strings")}
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # parameters of glibc


def tune() -> None:
    """Tune the interpreter and the C library for a short run. Call it before numpy is imported."""
    # Imports make some 100,000 objects that stay, which the collector would visit again and again.
    gc.set_threshold(20_000, 20)
    # An idle thread of OpenBLAS spins for 2^n cycles, on a core that ours could use.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # pydantic would read the description of every installed package, to look for observers.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # A thread on arrays asks for the interpreter after each step, and would wait 5 ms for it.
    sys.setswitchinterval(5e-5)
    if not os.environ.get("MEFISTO_DEBUG"):  # what is not finite is refused, in the case's words
        warnings.filterwarnings("ignore", ".* encountered in ", RuntimeWarning, "mefisto|numpy")
    sys.meta_path.insert(0, _LazyModuleFinder())
    _write_methods_on_first_use()
    _keep_freed_memory()


class _LazyModuleFinder:
    """Finds the `UNUSED` modules as usual, but runs each only once something in it is asked for."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Give a lazy loader for one of the `UNUSED` modules, and None for any other."""
        spec = PathFinder.find_spec(name, path) if name in UNUSED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def _write_methods_on_first_use() -> None:
    """Defer compiling each generated method of a dataclass until it is first called.

    Before Python 3.13, each of the six is compiled apart, at import. That is a tenth of a small
    run, and few of them are ever called.
    """
    if sys.version_info >= (3, 13):
        return
    write = vars(dataclasses)["_create_fn"]

    def deferred(name: str, *source: Any, **names: Any) -> Any:
        if name == "__init__":  # whose signature is read
            return write(name, *source, **names)
        written = cache(partial(write, name, *source, **names))

        def method(*arguments: Any) -> Any:
            return written()(*arguments)

        method.__name__ = name
        return method

    vars(dataclasses)["_create_fn"] = deferred


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory, so that each chunk's arrays are not new pages.

    A page fault costs more than the work on the page. These are the values that glibc reaches by
    itself, once it has freed an array of 32 MB.
    """
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):
            library = ctypes.CDLL(None)
            library.mallopt(MMAP_THRESHOLD, 32 << 20)
            library.mallopt(TRIM_THRESHOLD, 64 << 20)
