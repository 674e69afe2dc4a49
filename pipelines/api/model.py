"""`run`, which solves a case as the command does, and `Model`, which solves one many times."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.files import decode_text, read_bytes
from mefisto.interfaces.mesh import Mesh
from mefisto.modules.expressions.data import binding
from mefisto.modules.stages.case.read.toml_text import parse_toml
from mefisto.pipelines.api.data import PythonData
from mefisto.pipelines.api.result import Result, protect_mesh
from mefisto.pipelines.api.values import read_mapping, require_type, to_toml_value
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.settings import apply_method_option
from mefisto.pipelines.engine.store import MemoryStore
from mefisto.pipelines.workflows.case_reader import CaseReader
from mefisto.pipelines.workflows.repeated import solve_again
from mefisto.pipelines.workflows.run import RunRequest, run_case

if TYPE_CHECKING:
    from mefisto.modules.solvers.protocol import Plugin

CaseLike = str | PathLike[str] | Mapping[str, Any]
Method = str | PathLike[str] | Callable[[Any, Any], Any]


def run(
    case: CaseLike,
    set: Mapping[str, Any] | None = None,
    *,
    data: Mapping[str, Any] | None = None,
    method: Method | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    errors: bool = False,
) -> Result:
    """Solve a case file, as `mefisto run` does, or the same tables as a dict.

    A dict's paths start from the working folder, and nothing is written for it unless `out` is
    given. A fault raises `MefistoError`; a missed `expect` does not, but shows in `Result.passed`.
    """
    _require_case(case)
    require_type("out", out, str | PathLike | None, "a folder's path")
    source = to_toml_value(case) if isinstance(case, Mapping) else Path(case)
    settings, data = _read_changes(set, data)
    given = PythonData(data)
    request = RunRequest(
        *_apply_method(settings, method),
        None if out is None else Path(out),
        force,
        errors=errors,
        given=given.expressions,
        bind=given.bind,
    )
    with _collecting_warnings() as messages, binding(given.functions):
        return Result(*run_case(source, request, Observer(messages.append)))


class Model:
    """A case that is solved many times. It writes nothing, and keeps its products in memory.

    `set` and `data` are the defaults of each solve. A dict's paths start from the working folder
    as it is now.
    """

    def __init__(
        self,
        case: CaseLike,
        set: Mapping[str, Any] | None = None,
        *,
        data: Mapping[str, Any] | None = None,
    ) -> None:
        _require_case(case)
        self._settings, self._data = _read_changes(set, data)
        self._content: bytes | None = None  # of the case file, when it was last parsed
        self._document: dict[str, Any] = {}
        self._file: Path | None = None
        if isinstance(case, Mapping):
            self._document, self._name, folder = to_toml_value(case), "", Path.cwd()
        else:
            self._file, self._name = Path(os.path.abspath(case)), str(Path(case))
            folder = self._file.parent
            self._read_document()
        self._store, self._lock = MemoryStore(), threading.RLock()
        self._reader = CaseReader(folder, self._name, self._store)
        self._mesh_reader = CaseReader(folder, self._name, self._store)

    @property
    def mesh(self) -> Mesh:
        """The mesh of the model's defaults, subdivided and cut, but not adapted."""
        with self._lock, _collecting_warnings() as messages:
            given = PythonData(self._data)
            source = given.make_source(self._read_document(), self._settings)
            inputs = self._mesh_reader.read(source, symbolic=False)
            inputs.functions |= given.functions
            return protect_mesh(Runner(inputs, Observer(messages.append), self._store).get(Mesh))

    def solve(
        self,
        set: Mapping[str, Any] | None = None,
        *,
        data: Mapping[str, Any] | None = None,
        method: Method | None = None,
        errors: bool = False,
    ) -> Result:
        """Solve the case, running only the stages whose inputs differ from the last solve's.

        The arguments are those of `run`. They hold for this call alone, on top of the defaults.
        """
        changes, data = _read_changes(set, data)
        defaults = {key: value for key, value in self._settings.items() if key not in changes}
        settings, plugin = _apply_method(defaults | changes, method)
        replaced = _list_set_names(changes)
        kept = {name: value for name, value in self._data.items() if name not in replaced}
        given = PythonData({**kept, **data})
        with self._lock, _collecting_warnings() as messages:
            source = given.make_source(self._read_document(), settings)
            runner, summary = solve_again(self._reader, source, plugin, messages, errors=errors)
            runner.leave_store()  # a result must not disturb the model, nor keep its factor
            return Result(runner, summary)

    def _read_document(self) -> dict[str, Any]:
        """Return the case's tables, parsing its file again if that has changed."""
        if self._file and (content := read_bytes(self._file)) != self._content:
            with about(self._name):
                self._document, self._content = parse_toml(decode_text(content)), content
        return self._document


def _apply_method(
    settings: dict[str, Any], method: Method | None
) -> "tuple[dict[str, Any], str | Plugin | None]":
    """Add a method to the settings. Return them, and the solver if it is one of the user's own."""
    if callable(method):
        return apply_method_option(settings, "external")[0], method
    require_type("method", method, str | PathLike | None, "a name, a path or a function")
    return apply_method_option(settings, None if method is None else os.fspath(method))


def _require_case(case: CaseLike) -> None:
    """Raise BadInput unless a case is a path or a dict."""
    require_type("case", case, str | PathLike | Mapping, "a file's path or a dict of tables")


def _read_changes(
    settings: Mapping[str, Any] | None, data: Mapping[str, Any] | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Copy the `set` and the `data` of one call. Raise BadInput if both give one name."""
    changes, data = to_toml_value(read_mapping("set", settings)), read_mapping("data", data)
    for name in _list_set_names(changes) & data.keys():
        raise BadInput(f"set and data both give {name}: leave it out of one.")
    return changes, data


def _list_set_names(settings: Mapping[str, Any]) -> set[str]:
    """List the names that settings give: as `k`, as `parameters.k`, or in a whole table."""
    names = {key.removeprefix("parameters.") for key in settings}
    table = settings.get("parameters")
    return names.union(table) if isinstance(table, dict) else names


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """Yield a list of messages, which are then issued as warnings of the library's caller."""
    messages: list[str] = []
    try:
        yield messages
    finally:
        for message in messages:
            warnings.warn(message, stacklevel=4)
