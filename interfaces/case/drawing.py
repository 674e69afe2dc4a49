"""The parts of a case that describe its mesh. Every number in them is already worked out."""

from dataclasses import dataclass, field

from mefisto.interfaces.container.record import Record

Point = tuple[float, float]


@dataclass(frozen=True)
class Polyline(Record):
    """A `line`, or a `polygon` or `rectangle`, which are closed without repeating their start."""

    points: tuple[Point, ...]
    radii: tuple[float, ...]  # for each point, the radius that rounds that corner, or 0
    closed: bool


@dataclass(frozen=True)
class Arc(Record):
    """An `arc`, or a `circle`, whose angles are (0, 360)."""

    center: Point
    radius: float
    angles: tuple[float, float]  # degrees, from the first to the second, rising or falling


@dataclass(frozen=True)
class Parametric(Record):
    """A curve (x(s), y(s)), over a span of s."""

    x: str  # expressions of s
    y: str
    span: tuple[float, float]


@dataclass(frozen=True)
class Stroke(Record):
    """One `[[curve]]`. It has one of the three shapes."""

    names: tuple[str, ...] = ()  # none, one for the whole, or one for each straight piece
    polyline: Polyline | None = None
    arc: Arc | None = None
    parametric: Parametric | None = None
    segments: int | None = None
    size: str | None = None  # an expression of x and y
    cut: bool = False
    label: str = field(default="", compare=False)  # such as `[[curve]] 2 ("rim")`


@dataclass(frozen=True)
class Region(Record):
    """One `[[region]]`: the area around a point, with its name and its cell size."""

    name: str  # may be empty
    at: Point
    size: str | None = None  # an expression of x and y
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class RefinementPoint(Record):
    """One entry of `mesh.refine`: a vertex towards which the mesh is graded."""

    at: Point
    levels: int
