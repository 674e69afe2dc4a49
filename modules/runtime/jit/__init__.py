"""Compiled kernels, for the loops that arrays cannot express.

numba translates a kernel once, and its machine code is kept. Later runs load that code and never
import numba, which would take longer than a small case does. So a kernel needs nothing of numba at
run time: it takes contiguous arrays and scalars, returns scalars, and neither allocates nor raises.
"""

import re
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

from mefisto.modules.runtime.jit.sources import KernelSource

Function = TypeVar("Function", bound=Callable[..., Any])
SCALARS = {"b": "?", "i": "q", "u": "q", "f": "d", "c": "D"}  # one type for each kind
PLAIN_SCALARS: dict[type, tuple[str, int]] = {bool: ("?", 0), int: ("q", 0), float: ("d", 0)}
COMPILING = "mefisto: compiling for this machine. It takes some seconds, and is done only once."
UNKNOWN_COMPILER = (
    "mefisto: this version of numba or llvmlite is not known, so each run compiles its kernels."
)
# The loader rests on internals of these packages. The same bounds stand in pyproject.toml.
KNOWN_VERSIONS = {"numba": ((0, 60), (0, 68)), "llvmlite": ((0, 43), (0, 50))}

_loading = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile on the first call. The kernel releases the interpreter, so threads can run it."""
    return cast(Function, Kernel(function, loose=False))


def compiled_fastmath(function: Function) -> Function:
    """Compile as `compiled` does, but let sums be reordered, so as to use vector instructions."""
    return cast(Function, Kernel(function, loose=True))


class Kernel(KernelSource):
    """A function that is compiled, or loaded from the cache, for each signature that it meets."""

    def __init__(self, function: Callable[..., Any], loose: bool) -> None:
        super().__init__(function, loose)
        self._versions: dict[tuple[tuple[str, int], ...], Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        signature = tuple(map(_classify_argument, arguments))
        if not (version := self._versions.get(signature)):
            with _loading:
                if signature not in self._versions:
                    self._versions[signature] = self._load_version(signature)
            version = self._versions[signature]
        return version(arguments)

    def _load_version(self, signature: tuple[tuple[str, int], ...]) -> Callable[..., Any]:
        """Link the machine code for a signature, compiling it first if the cache lacks it."""
        from mefisto.modules.runtime.jit import code_cache, linking

        name = code_cache.make_cache_name(self, signature, linking.describe_host_cpu())
        if not (code := code_cache.load_code(name) if is_known_version("llvmlite") else None):
            from mefisto.modules.runtime.jit import translation

            if not all(map(is_known_version, KNOWN_VERSIONS)):
                _announce(UNKNOWN_COMPILER)
                return translation.compile_with_plain_numba(self, signature)
            _announce(COMPILING)
            code = translation.translate(self, signature)
            code_cache.save_code(name, code)
        return linking.link_kernel(code, signature)


def is_known_version(package: str) -> bool:
    """Tell whether the installed numba or llvmlite is one whose internals the loader knows."""
    oldest, newest = KNOWN_VERSIONS[package]
    release = re.findall(r"\d+", import_module(package).__version__)[:2]
    return oldest <= tuple(map(int, release)) <= newest


@cache
def _announce(message: str) -> None:
    """Tell the user, once, that kernels are being compiled."""
    import logging

    logging.getLogger("mefisto").warning(message)  # to standard error, unless a program objects


def _classify_argument(argument: Any) -> tuple[str, int]:
    """Return numpy's letter for an argument's items, with their width if lanes, and its `ndim`."""
    if isinstance(argument, np.ndarray) and argument.ndim:
        if not argument.flags.c_contiguous:
            raise TypeError("a kernel takes contiguous arrays")
        return _classify_array(argument.dtype, argument.ndim)
    return PLAIN_SCALARS.get(type(argument)) or (SCALARS[np.asarray(argument).dtype.kind], 0)


@cache
def _classify_array(dtype: np.dtype, ndim: int) -> tuple[str, int]:
    """Return the entry of a signature that stands for arrays of a type and a dimension."""
    if not dtype.isnative:
        raise TypeError("a kernel takes arrays in the machine's byte order")
    return (f"{dtype[0].base.char}{dtype[0].shape[0]}" if dtype.names else dtype.char), ndim
