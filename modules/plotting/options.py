"""What a picture is to show: the keys of a `[[plot]]`, which are also the command's flags."""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

from mefisto.interfaces.case.terms import Name
from mefisto.interfaces.errors import BadInput, about, excerpt, listing, suggestion
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import lower_operators
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.scope import ExpressionScope, Visibility
from mefisto.modules.expressions.syntax import parse


class PlotKind(NamedTuple):
    """One kind of picture: the module that draws it, and the keys that it takes."""

    module: str  # where the function of the kind's name is
    keys: str  # besides those that every kind takes


_RESULT = "value case mode hertz time phase frames"
_COLOURS = "levels range"
KINDS = {
    "mesh": PlotKind("model_view", "case numbers points window"),
    "isovalues": PlotKind("contours", f"{_RESULT} {_COLOURS} window cells"),
    "surface": PlotKind("surface", f"{_RESULT} {_COLOURS} view cells"),
    "sections": PlotKind("surface", f"{_RESULT} {_COLOURS} view along cuts"),
    "line": PlotKind("graphs", f"{_RESULT} from to on"),
    "deformed": PlotKind("deformed", f"{_RESULT} {_COLOURS} vector scale view cells"),
    "vectors": PlotKind("arrows", f"{_RESULT} {_COLOURS} vector streamlines window"),
    "history": PlotKind("histories", "value case at"),
    "convergence": PlotKind("convergence", ""),
    "matrix": PlotKind("sparsity", ""),
    "basis": PlotKind("elements", "element"),
}
FORMATS = ("png", "svg", "pdf", "gif")
ALWAYS = ("file", "kind", "title", "dpi")
MAX_CONTOUR_LEVELS = 200
ANIMATION_DPI = 90


@dataclass(frozen=True)
class Options:
    """The settings of one picture: the keys of a `[[plot]]`, once read."""

    kind: str = "isovalues"
    file: str = ""
    title: str | None = None
    dpi: int = 130
    value: str | None = None
    case: str | None = None
    mode: int | None = None
    hertz: float | None = None
    time: float | None = None
    phase: float | None = None  # in degrees, within the cycle of a mode or a harmonic response
    frames: int | None = None
    at: tuple[float, ...] | None = None
    levels: int | tuple[float, ...] | None = None  # how many bands, or their limits
    range: tuple[float, ...] | None = None
    window: tuple[float, ...] | None = None  # x0, y0, x1, y1
    cells: bool | None = None  # whether their sides are drawn
    view: tuple[float, ...] = (-60.0, 30.0)
    along: str = "both"
    cuts: int = 30
    start: tuple[float, ...] | None = None  # `from`
    to: tuple[float, ...] | None = None
    on: tuple[Name, ...] = ()
    vector: str | tuple[str, ...] | None = None
    scale: float | None = None
    streamlines: bool | None = None
    numbers: bool = False
    points: bool = False
    element: str | None = None

    @property
    def needs_solution(self) -> bool:
        """Whether the picture shows a solution, and not only the model."""
        return "case" in KINDS[self.kind].keys and self.kind != "mesh"

    @property
    def format(self) -> str:
        """The format that the file's suffix names, or png if there is no file."""
        return PurePath(self.file).suffix.lower().lstrip(".") if self.file else "png"


def read_plot_options(table: Mapping[str, Any], parameters: Mapping[str, str]) -> Options:
    """Read and check the keys of a `[[plot]]`. Numbers may be expressions of the parameters."""
    kind = _require_one_of(table.get("kind", "isovalues"), list(KINDS), "kind")
    reader = _Reader(ExpressionScope({name: parse(text) for name, text in parameters.items()}))
    is_film = str(table.get("file")).lower().endswith(".gif")
    values = {"dpi": ANIMATION_DPI} if is_film else dict[str, Any]()
    for key, value in table.items():
        if (key, value) == ("time", "all") and (is_film or kind == "history"):
            continue
        _require_key(key, kind)
        with about(key):
            values["start" if key == "from" else key] = reader.read(key, value)
    options = Options(**values)
    if options.file:
        with about(excerpt(options.file)):
            _require_one_of(options.format, FORMATS, "format")
    _check_animation(options)
    ends = [end for end in (options.start, options.to) if end]
    if kind == "line" and len(ends) != (0 if options.on else 2):
        raise BadInput("a line needs either `from` and `to`, or an edge group as `on`.")
    if ends and options.start == options.to:
        raise BadInput("`from` and `to` are the same point.")
    if isinstance(options.levels, tuple) and options.range:
        raise BadInput("a list of levels already gives the range: leave `range` out.")
    return options


def _check_animation(options: Options) -> None:
    """Refuse the keys of an animation without a .gif, and a .gif that could not move."""
    if options.format != "gif":
        if options.frames:
            raise BadInput("`frames` needs a file that ends in .gif.")
        return
    moving = [name for name, kind in KINDS.items() if "frames" in kind.keys]
    if options.kind not in moving:
        raise BadInput(f"the kind {options.kind} does not move. A .gif shows: {listing(moving)}.")
    if options.time is not None or options.phase is not None:
        raise BadInput("a .gif shows every time or phase: leave that key out, or draw a .png.")


def _require_one_of(word: Any, known: Sequence[str], what: str) -> str:
    """Return a word if it is among the `known`, or else refuse it with a suggestion."""
    if word not in known:
        raise BadInput(
            f"there is no {what} {excerpt(str(word))}.{suggestion(str(word), known)} "
            f"The {what}s are: {listing(known)}."
        )
    return str(word)


def _require_key(key: str, kind: str) -> None:
    """Refuse a key that this kind of picture does not take, and say which kinds do."""
    allowed = [*ALWAYS, *KINDS[kind].keys.split()]
    takers = [name for name, entry in KINDS.items() if key in entry.keys.split()]
    if takers and key not in allowed:
        raise BadInput(f"`{key}` has no meaning for the kind {kind}. It serves: {listing(takers)}.")
    _require_one_of(key, allowed, "key")


@dataclass(frozen=True)
class _Reader:
    """A reader of the values of a `[[plot]]`, whose numbers may use the parameters."""

    scope: ExpressionScope

    def read(self, key: str, value: Any) -> Any:
        """Convert and check the value of one key."""
        match key:
            case "cells" | "streamlines" | "numbers" | "points":
                return _require_type(value, bool, "true or false")
            case "along":
                return _require_one_of(value, ["x", "y", "both"], "direction")
            case "dpi":
                return self.whole(value, 30, 600)
            case "cuts":
                return self.whole(value, 1, 300)
            case "mode":
                return self.whole(value, 1, 10**6)
            case "frames":
                return self.whole(value, 2, 500)
            case "time" if value == "all":
                raise BadInput('"all" needs the kind history, or a file that ends in .gif.')
            case "scale" | "hertz" | "time" | "phase":
                return self.number(value)
            case "from" | "to" | "at":
                return self.numbers(value, "x", "y")
            case "view":
                return self.numbers(value, "azimuth", "elevation")
            case "range":
                return _require_increasing(self.numbers(value, "least", "greatest"))
            case "window":
                box = self.numbers(value, "x0", "y0", "x1", "y1")
                if box[0] >= box[2] or box[1] >= box[3]:
                    raise BadInput("give the lower left corner, then the upper right one.")
                return box
            case "levels" if isinstance(value, list):
                if not 2 <= len(value) <= MAX_CONTOUR_LEVELS:
                    raise BadInput(f"a list must hold from 2 to {MAX_CONTOUR_LEVELS} values.")
                return _require_increasing(tuple(map(self.number, value)))
            case "levels":
                return self.whole(value, 1, MAX_CONTOUR_LEVELS)
            case "on":
                names = value if isinstance(value, list) else [value]
                return tuple(
                    _require_type(name, str | int, "a group's name or number") for name in names
                )
            case "vector" if isinstance(value, list):
                if len(value) != 2:
                    raise BadInput("give a vector's name, or its two components.")
                return tuple(
                    str(_require_type(component, str | int | float, "an expression"))
                    for component in value
                )
            case "case" if type(value) is int:
                return str(value)
            case "value":
                return str(_require_type(value, str | int | float, "an expression in quotes"))
        return _require_type(value, str, "text in quotes")

    def number(self, value: Any) -> float:
        """Read a finite real number, which may be an expression of the parameters."""
        constant = lower_operators(
            self.scope.read(
                _require_type(value, str | int | float, "a number"), Visibility.NOTHING
            ),
            (),
        )
        if tree.is_constant(constant):  # it may hold a model's symbolic parameters
            constant = tree.number(evaluate(constant, {}))
        if constant.op != "number" or not cmath.isfinite(constant.value) or constant.value.imag:
            raise BadInput(f"{excerpt(str(value))} is no finite real number.")
        return float(constant.value.real)

    def whole(self, value: Any, least: int, most: int) -> int:
        """Read a whole number from `least` to `most`."""
        number = self.number(value)
        if number % 1 or not least <= number <= most:
            raise BadInput(f"this must be a whole number from {least} to {most}, not {number:g}.")
        return int(number)

    def numbers(self, value: Any, *names: str) -> tuple[float, ...]:
        """Read a list with one number for each of the `names`."""
        if not isinstance(value, list) or len(value) != len(names):
            raise BadInput(f"this must be [{listing(names)}].")
        return tuple(map(self.number, value))


def _require_type(value: Any, wanted: Any, words: str) -> Any:
    """Return a value if it has the `wanted` type, or else say that it must be `words`."""
    if not isinstance(value, wanted) or isinstance(value, bool) != (wanted is bool):
        raise BadInput(f"this must be {words}.")
    return value


def _require_increasing(values: tuple[float, ...]) -> tuple[float, ...]:
    """Return values if they rise strictly, or else refuse them."""
    if list(values) != sorted(set(values)):
        raise BadInput("each value must be greater than the one before.")
    return values
