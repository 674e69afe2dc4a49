"""What a kernel is made from, known without the compiler, and the code that is made of it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, ModuleType
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Primitive:
    """An operation that Python lacks, for use inside kernels alone: see `primitives`."""

    name: str
    arguments: tuple[str, ...] = ()


@dataclass(frozen=True)
class MachineCode:
    """A kernel in machine code, for one signature."""

    symbol: str
    results: str  # the `struct` letter of each value that it returns
    routines: list[str]  # those of BLAS that it calls
    content: bytes  # an object file
    entry: bytes  # another, of the function that Python calls


class KernelSource:
    """A kernel's Python function, and whether its sums may be reordered (`loose`)."""

    def __init__(self, function: Callable[..., Any], loose: bool) -> None:
        self.function, self.loose = function, loose

    def names(self) -> dict[str, Any]:
        """Collect the constants, modules, primitives and other kernels that the function uses."""
        known = self.function.__globals__
        return {name: known[name] for name in _list_names(self.function.__code__) if name in known}

    @cached_property
    def digest(self) -> str:
        """A hash that changes with whatever the kernel uses, in any file, and with no more."""
        used = {name: _describe(value) for name, value in self.names().items()}
        identity = (_describe(self.function.__code__), self.loose, used)
        return hashlib.sha256(repr(identity).encode()).hexdigest()


def _list_names(code: CodeType) -> list[str]:
    """List the names that a code object uses, with those of the functions inside it."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for nested in inner for name in _list_names(nested))]


def _describe(value: Any) -> Any:
    """Describe a value in a form whose `repr` is the same in every run."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, [_describe(constant) for constant in value.co_consts]
    if isinstance(value, KernelSource):
        return value.digest
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, ModuleType) or callable(value):
        return value.__name__
    return repr(value)
