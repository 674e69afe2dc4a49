"""The Python library: `run` solves a case, and returns a `Result`."""

import warnings
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.settings import apply_method_option
from mefisto.pipelines.workflows.recovered_products import recover_products
from mefisto.pipelines.workflows.run import RunRequest, run_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A solved case."""

    def __init__(self, runner: Runner, results: dict[str, Any]) -> None:
        self._runner, self._product = runner, recover_products(runner)
        self.results = results
        """All that `mefisto run --json` prints."""
        self.outputs: dict[str, Any] = {
            name: _from_json_value(value, name in results.get("lines", ()))
            for name, value in results["outputs"].items()
        }
        """By name: a number or a list; or a dict of those by load case, mode, frequency or time."""
        self.errors: dict[str, Any] = results.get("errors", {})
        """With `[adapt]` or `errors=True`: the absolute errors, in the shape of `outputs`."""

    @property
    def passed(self) -> bool:
        """Whether every `expect` was met and every accuracy reached, with no singular output."""
        return not self._runner.failures()

    def evaluate(
        self,
        expression: str,
        points: ArrayLike,
        case: str | None = None,
        *,
        mode: int | None = None,
        hertz: float | None = None,
        time: float | None = None,
    ) -> NDArray[Any]:
        """Evaluate an expression of the solution at points of shape (..., 2).

        `case`, `mode`, `hertz` and `time` choose the state, as an output's keys do.
        """
        from mefisto.modules.fem.postprocessing.fields import Fields
        from mefisto.modules.fem.space import Space

        try:
            xy = np.asarray(points, float)
        except (TypeError, ValueError):
            raise BadInput("points must be pairs of numbers [x, y].") from None
        if xy.shape[-1:] != (2,) or not np.isfinite(xy).all():
            raise BadInput(f"points must be finite pairs [x, y], not an array of shape {xy.shape}.")
        mesh, nodes, basis, outputs, solution = map(
            self._product, ("mesh", "points", "basis", "case.outputs", "solution")
        )
        state = solution.state(case, mode, hertz, time)
        fields = Fields(Space(mesh, nodes, basis), outputs, solution, state)
        values = (
            fields.evaluate_at(fields.read(expression), xy.reshape(-1, 2))
            if xy.size
            else np.empty(0)
        )
        return values.reshape(xy.shape[:-1])

    def plot(self, kind: str = "isovalues", **keys: Any) -> "Figure":
        """Draw a picture from the keys of a `[[plot]]`.

        `from_` stands for `from`. With `file`, the picture is saved too.
        """
        from mefisto.pipelines.workflows.pictures import draw_figure

        table = {
            key.rstrip("_"): value
            for key, value in _to_toml_value(keys).items()
            if value is not None
        }
        return draw_figure(self._runner, table | {"kind": kind})

    def __repr__(self) -> str:
        return f"Result({self.outputs})"


def run(
    case: str | PathLike[str] | Mapping[str, Any],
    set: Mapping[str, Any] | None = None,
    *,
    method: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    errors: bool = False,
) -> Result:
    """Solve a case file, as `mefisto run` does, or the same tables as a dict.

    A dict's paths start from the working folder, and nothing is written for it unless `out` is
    given. A fault raises `MefistoError`; a missed `expect` does not, but shows in `Result.passed`.
    """
    source = _to_toml_value(case) if isinstance(case, Mapping) else Path(case)
    folder = None if out is None else Path(out)
    request = RunRequest(
        *apply_method_option(_to_toml_value(set or {}), _to_toml_value(method)),
        folder,
        force,
        errors=errors,
    )
    messages: list[str] = []
    try:
        return Result(*run_case(source, request, Observer(messages.append)))
    finally:
        for message in messages:
            warnings.warn(message, stacklevel=2)


def _to_toml_value(value: Any) -> Any:
    """Convert a Python or numpy value to what TOML would give for it."""
    if isinstance(value, Mapping):
        return {key: _to_toml_value(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _to_toml_value(value.tolist())
    if isinstance(value, list | tuple):
        return [_to_toml_value(item) for item in value]
    if isinstance(value, complex):
        return f"{value.real!r} + {value.imag!r}*1j"
    return fspath(value) if isinstance(value, PathLike) else value


def _from_json_value(value: Any, is_list: bool = False) -> Any:
    """Convert an output from its JSON form, in which a complex number is [real, imag]."""
    if isinstance(value, dict):
        return {case: _from_json_value(item, is_list) for case, item in value.items()}
    if is_list:
        return [_from_json_value(item) for item in value]
    return complex(*value) if isinstance(value, list) else value
