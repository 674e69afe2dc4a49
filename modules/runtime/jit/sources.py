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
class Code:
    """A kernel in machine code, for one signature."""

    symbol: str
    results: str  # the `struct` letter of each value that it returns
    routines: list[str]  # those of BLAS that it calls
    content: bytes  # an object file


class Recipe:
    def __init__(self, function: Callable[..., Any], loose: bool) -> None:
        self.function, self.loose = function, loose

    def names(self) -> dict[str, Any]:
        """The constants, modules, primitives and other kernels that it uses."""
        known = self.function.__globals__
        return {name: known[name] for name in _names_in(self.function.__code__) if name in known}

    @cached_property
    def digest(self) -> str:
        """It changes with anything that the kernel uses, in whichever file, and with no more."""
        used = {name: _described(value) for name, value in self.names().items()}
        whole = (_described(self.function.__code__), self.loose, used)
        return hashlib.sha256(repr(whole).encode()).hexdigest()


def _names_in(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _described(value: Any) -> Any:
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, [_described(each) for each in value.co_consts]
    if isinstance(value, Recipe):
        return value.digest
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, ModuleType) or callable(value):
        return value.__name__
    return repr(value)
