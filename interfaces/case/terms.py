"""The parts of a case that describe its equations.

Expressions are text with the parameters, the derived fields and the loads' keys already replaced.
The names left are `x y nx ny`, `time` or `omega`, the unknowns and the material keys.
"""

from dataclasses import dataclass, field
from typing import Literal

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Record

Name = str | int  # of a group


@dataclass(frozen=True)
class Place(Record):
    """Where something acts: a point if it has `at`, else edges if it has `edges`, else cells."""

    cells: tuple[Name, ...] = ()  # `in`; beside `at` or `edges`, it picks a side
    edges: tuple[Name, ...] = ()  # `on`
    at: Point | None = None
    where: str | None = None
    part: str = ""  # the part whose own table gave it, if any; it may then select nothing
    along: tuple[Point, Point] | None = None  # an output's line through the cells

    @property
    def key(self) -> Literal["at", "on", "in"]:
        """The key of the case file that tells its dimension: a point, edges or cells."""
        return "at" if self.at is not None else "on" if self.edges else "in"


@dataclass(frozen=True)
class Material(Record):
    """The values of some material keys in one place."""

    place: Place
    values: dict[str, str | None]  # None withdraws an earlier material's value
    label: str = field(default="", compare=False)


@dataclass(frozen=True)
class Materials(Record):
    """A case's materials and their defaults. Later entries override earlier ones, key by key."""

    entries: tuple[Material, ...] = ()
    defaults: dict[str, str | None] = field(default_factory=dict)  # every key; None if required
    requires: tuple[str, ...] = ()


@dataclass(frozen=True)
class LoadRequirement(Record):
    """What the physics requires of a load's keys."""

    condition: str
    values: dict[str, str]  # of the keys in it


@dataclass(frozen=True)
class Term(Record):
    """One integral of the weak form: an integrand, its weight included, over a place."""

    role: Literal["stiffness", "mass", "damping", "load"]
    integrand: str
    place: Place
    degrees: dict[str, tuple[int, int]]  # of the rule, by shape: on straight and on curved cells
    case: str | None = None
    label: str = field(default="", compare=False)
    bounds: tuple[LoadRequirement, ...] = ()
    follower: bool = True  # whether a load turns with its part
    total: str | None = None  # if its load is a total: the weight whose integral divides it


@dataclass(frozen=True)
class Probe(Record):
    """The value of an expression at a point, or its integral: one term of a relation."""

    expression: str
    place: Place


@dataclass(frozen=True)
class Condition(Record):
    """The left side of one key of a fix, of one unknown of a tie, or of a relation."""

    kind: Literal["fix", "tie", "relation"]
    entry: int  # which table of its kind in the case it comes from
    probes: tuple[Probe, ...]  # one, unless it is a relation
    to: Place | None = None  # of a periodic tie
    label: str = field(default="", compare=False)
    support: bool = False  # whether it is one key of a named `support`


@dataclass(frozen=True)
class ZeroMeanUnknown(Record):
    """An unknown whose mean is zero wherever nothing else sets its level."""

    unknown: str
    work: tuple[Term, ...]  # the stiffness terms with 1 for that unknown and 0 for the others


@dataclass(frozen=True)
class Output(Record):
    """One quantity of interest, with the state that it is taken at and any expected value."""

    name: str
    kind: Literal[
        "value", "integral", "max", "min", "reaction", "formula", "eigenvalue", "frequency"
    ]
    expression: str
    place: Place
    case: str | None = None
    expect: str | None = None  # a number, perhaps complex
    tolerance: float = 1e-6
    mode: int | None = None  # also that of an eigenvalue or a frequency
    hertz: float | None = None
    time: float | None = None
    history: bool = False  # time = "all"
    samples: int = 0  # of a value along a line
    envelope: tuple[str, ...] = ()  # the load cases over which an extreme is taken


@dataclass(frozen=True)
class LoadField(Record):
    """The value that one `[[load]]` gives to a key which derived fields use, such as `dT`."""

    key: str
    value: str
    place: Place
    case: str | None = None


def list_labelled_places(terms: tuple[Term, ...], materials: Materials) -> list[tuple[str, Place]]:
    """List the places of some terms and materials, each after the label of its table."""
    entries: list[Term | Material] = [*terms, *materials.entries]
    return [(entry.label, entry.place) for entry in entries]
