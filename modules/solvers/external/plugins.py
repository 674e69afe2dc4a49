"""Solvers of the user's own: a function, a Python file, a package's entry point or a program."""

import ctypes
import hashlib
import os
import shutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from mefisto.interfaces.container.codec import digest
from mefisto.interfaces.errors import BadInput, NoSolution
from mefisto.interfaces.files import read_bytes
from mefisto.modules.solvers.external.program import PREFIX, parse_exec_command, run_program
from mefisto.modules.solvers.protocol import Plugin, name_plugin
from mefisto.modules.solvers.registry import ENTRY_POINTS


def load_plugin(plugin: str | Plugin) -> Plugin:
    """Load a solver that the user has given: a function, a Python file or a program."""
    if isinstance(plugin, str):
        return load_command_line_plugin(plugin)
    return _report_failure(name_plugin(plugin))(plugin)


def load_command_line_plugin(plugin: str) -> Plugin:
    """Load a solver that is a Python file or a program.

    No name that came from a case or interface file may reach this.
    """
    if plugin.startswith(PREFIX):
        return partial(run_program, plugin, parse_exec_command(plugin))
    path = Path(plugin)
    source, module = read_bytes(path), ModuleType("mefisto_plugin")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    sys.path.append(str(path.resolve().parent))  # for the modules beside it, which hide none
    with _guard_plugin(plugin):
        exec(compile(source, module.__file__, "exec"), vars(module))
    function: Plugin | None = getattr(module, "solve", None)
    if not callable(function):
        raise BadInput(f"--method {plugin}: the file defines no function solve(matrix, rhs).")
    return _guard_plugin(plugin)(function)


def load_package_plugin(name: str) -> Plugin:
    """Load the solver that an installed package offers under this name."""
    with _guard_plugin(name):
        function: Plugin = _find_entry_point(name).load()
    return _guard_plugin(name)(function)


def list_plugin_files(plugin: str) -> list[Path]:
    """List a plug-in's files: its Python file, or its program and any arguments that are files."""
    if not plugin.startswith(PREFIX):
        return [Path(plugin)]
    program, *arguments = parse_exec_command(plugin)
    return [Path(word) for word in (str(shutil.which(program)), *arguments) if os.path.isfile(word)]


def fingerprint(plugin: str | Plugin) -> str:
    """Hash a plug-in's name, its arguments and the contents of its files.

    A function may depend on anything, so its fingerprint is new each time.
    """
    if not isinstance(plugin, str):
        return os.urandom(16).hex()
    return digest(plugin, [_hash_file(path) for path in list_plugin_files(plugin)])


def package_fingerprint(name: str) -> str:
    """Hash an entry point, its package's version and the file of its module."""
    from importlib.util import find_spec

    point = _find_entry_point(name)
    with _guard_plugin(name):
        spec = find_spec(point.module)
    version = point.dist.version if point.dist else ""
    return digest(point.value, version, _hash_file(Path(spec.origin or "")) if spec else "")


def _find_entry_point(name: str) -> Any:
    """Find the entry point of an installed solver."""
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINTS)[name]


def _hash_file(path: Path) -> str:
    """Hash a file, or return "" if it cannot be read, which a program need not be."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


@contextmanager
def _guard_plugin(name: str) -> Iterator[None]:
    """Run a plug-in's code with its printing on standard error, and report its failure."""
    with _report_failure(name), _redirect_to_standard_error():
        yield


@contextmanager
def _report_failure(name: str) -> Iterator[None]:
    """Turn an exception of a plug-in's code into a `NoSolution` of one sentence."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = {__file__, sys.modules["contextlib"].__file__}
        plugin_frames = [
            frame for frame in frames if frame.filename not in ours and frame.filename[0] != "<"
        ]
        place = (
            f" at line {plugin_frames[0].lineno} of {Path(plugin_frames[0].filename).name}"
            if plugin_frames
            else ""
        )
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise NoSolution(f"the solver {name} failed{place}. {cause}") from None


@contextmanager
def _redirect_to_standard_error() -> Iterator[None]:
    """Send all that is printed to standard error, since standard output carries the results.

    Compiled code and child programs bypass `sys.stdout`, so the descriptor is redirected too.
    """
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
    """Flush Python's standard output, and the C library's streams."""
    for stream in filter(None, (sys.stdout, sys.__stdout__)):
        with suppress(OSError, ValueError):
            stream.flush()
    with suppress(OSError, TypeError):
        ctypes.CDLL(None).fflush(None)
