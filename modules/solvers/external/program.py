"""A solver that is a program, reached through Matrix Market files."""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, NoSolution

PREFIX = "exec:"
SHOWN = 2000  # characters from the end of a failing program's standard error


def parse_exec_command(plugin: str) -> list[str]:
    """Split `exec:PROGRAM ARGUMENTS` as a shell would, and check that the program can be run.

    The words are never given to a shell.
    """
    try:
        words = shlex.split(plugin.removeprefix(PREFIX))
    except ValueError as error:
        raise BadInput(f"--method {plugin}: {str(error).lower()}.") from None
    if not words:
        raise BadInput('--method exec: names no program. Write, say, --method "exec:./solver".')
    if shutil.which(words[0]) is None:
        cause = "is not executable" if Path(words[0]).is_file() else "was not found"
        if "/" not in words[0] and Path(words[0]).is_file():
            cause = f"is not on the PATH: write ./{words[0]}"
        raise BadInput(f"--method {plugin}: the program {words[0]} {cause}.")
    return words


def run_program(plugin: str, command: list[str], matrix: Any, rhs: Array) -> Array:
    """Solve by running a program on temporary files: the matrix, the loads and its solution."""
    from scipy.io import mmwrite

    try:
        with tempfile.TemporaryDirectory(prefix="mefisto-") as folder:
            paths = [Path(folder, f"{name}.mtx") for name in ("matrix", "rhs", "solution")]
            for path, content in zip(paths, (matrix, rhs), strict=False):
                with path.open("wb") as file:
                    mmwrite(file, content, symmetry="general")
            _run(plugin, [*command, *map(str, paths)])
            return _read_solution(plugin, paths[-1], rhs.shape)
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise NoSolution(f"the solver {plugin} could not be run: {cause}.") from None


def _run(plugin: str, command: list[str]) -> None:
    """Run the program, and raise `NoSolution` with its last words if it fails.

    Standard input and output belong to the pipe of stages, so the program gets neither.
    """
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=2, stderr=subprocess.PIPE)
    stderr = done.stderr.decode(errors="replace")
    if done.returncode == 0:
        sys.stderr.write(stderr)
        return
    status = done.returncode
    ending = f"ended with status {status}" if status > 0 else f"was killed by signal {-status}"
    detail = f":\n{stderr.strip()[-SHOWN:]}" if stderr.strip() else ", and said nothing."
    raise NoSolution(f"the solver {plugin} {ending}{detail}")


def _read_solution(plugin: str, path: Path, shape: tuple[int, ...]) -> Array:
    """Read a program's solution from a Matrix Market file, after checking its shape."""
    from scipy.io import mminfo, mmread

    if not path.is_file():
        raise NoSolution(f"the solver {plugin} wrote no solution to its last argument.")
    try:
        rows, columns, entries, *_ = mminfo(path)
        if (rows, columns) != shape or entries > path.stat().st_size:
            raise NoSolution(
                f"the solver {plugin} wrote a solution of the wrong shape or length: it is "
                f"{rows} by {columns}, and the right-hand sides are {shape[0]} by {shape[1]}."
            )
        solution = mmread(path)
    except (ValueError, OverflowError, RuntimeError) as error:
        raise NoSolution(
            f"the solver {plugin} wrote a solution that is not Matrix Market: {error}"
        ) from None
    return np.asarray(solution.toarray() if hasattr(solution, "toarray") else solution)
