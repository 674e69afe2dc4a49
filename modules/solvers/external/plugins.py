"""Solvers of the user's own: a Python file, an installed package's entry point, or a program."""

import ctypes
import hashlib
import os
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from mefisto.interfaces.container.codec import digest
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.files import read_bytes
from mefisto.modules.solvers.external.program import PREFIX, command_of, run_program
from mefisto.modules.solvers.registry import ENTRY_POINTS

Plugin = Callable[[Any, Any], Any]  # from the CSR matrix and the right-hand sides, the solution


def from_command_line(plugin: str) -> Plugin:
    """A file or a program. No name that came from a case or interface file may reach this."""
    if plugin.startswith(PREFIX):
        return partial(run_program, plugin, command_of(plugin))
    path = Path(plugin)
    source, module = read_bytes(path), ModuleType("mefisto_plugin")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    sys.path.append(str(path.resolve().parent))  # for the modules beside it, which hide none
    with _guarded(plugin):
        exec(compile(source, module.__file__, "exec"), vars(module))
    function: Plugin | None = getattr(module, "solve", None)
    if not callable(function):
        raise BadInput(f"--method {plugin}: the file defines no function solve(matrix, rhs).")
    return _guarded(plugin)(function)


def from_package(name: str) -> Plugin:
    with _guarded(name):
        function: Plugin = _entry_point(name).load()
    return _guarded(name)(function)


def files_of(plugin: str) -> list[Path]:
    """The Python file; or the program, and those of its arguments that are files."""
    if not plugin.startswith(PREFIX):
        return [Path(plugin)]
    program, *arguments = command_of(plugin)
    return [Path(word) for word in (str(shutil.which(program)), *arguments) if os.path.isfile(word)]


def fingerprint(plugin: str) -> str:
    """A digest that changes with the plug-in's name or arguments, and with any of its files."""
    return digest(plugin, [_content(path) for path in files_of(plugin)])


def package_fingerprint(name: str) -> str:
    """Likewise of an entry point: its package's version, and the file of its module."""
    from importlib.util import find_spec

    point = _entry_point(name)
    with _guarded(name):
        found = find_spec(point.module)
    version = point.dist.version if point.dist else ""
    return digest(point.value, version, _content(Path(found.origin or "")) if found else "")


def _entry_point(name: str) -> Any:
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINTS)[name]


def _content(path: Path) -> str:
    """Empty for a file that cannot be read, which a program need not be."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


@contextmanager
def _guarded(name: str) -> Iterator[None]:
    """Run a plug-in's code, and tell of its failure in one sentence."""
    try:
        with _printing_to_standard_error():
            yield
    except (Exception, SystemExit) as fault:
        frames = traceback.extract_tb(fault.__traceback__)
        ours = {__file__, sys.modules["contextlib"].__file__}
        own = [each for each in frames if each.filename not in ours and each.filename[0] != "<"]
        place = f" at line {own[0].lineno} of {Path(own[0].filename).name}" if own else ""
        cause = f"{type(fault).__name__}: {fault}".removesuffix(": ")
        raise NoSolution(f"the solver {name} failed{place}. {cause}") from None


@contextmanager
def _printing_to_standard_error() -> Iterator[None]:
    """Standard output carries the results. Compiled code and child programs bypass `sys.stdout`."""
    _flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(kept, 1)
        os.close(kept)


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.__stdout__)):
        with suppress(OSError, ValueError):
            stream.flush()
    with suppress(OSError, TypeError):
        ctypes.CDLL(None).fflush(None)
