"""What a case with parts knows of them before any is condensed."""

from dataclasses import dataclass, field
from typing import Any

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.terms import LoadField, Materials, Place, Term
from mefisto.interfaces.container.record import Record, require

OWN_CELLS = "(own)"  # the group of a case's own cells, when it has parts too


@dataclass(frozen=True)
class PartModel(Record):
    """The materials, fields and terms of one case's own mesh, in its own axes."""

    cells: tuple[str, ...]  # OWN_CELLS; or nothing, if the case has no parts
    materials: Materials
    fields: dict[str, str]
    vectors: dict[str, tuple[str, ...]]
    terms: tuple[Term, ...]  # its stiffness and its loads
    supports: tuple[Term, ...]
    spreads: tuple[LoadField, ...]
    seams: tuple[Place, ...]
    # Whether its fields keep its own x and y when it is placed, as they must if its terms use them
    has_origin: bool = True
    storage: tuple[Term, ...] = ()  # its mass, or else its damping, which weighs an initial value
    pivot: Point = (0.0, 0.0)  # the point that its physics takes for the origin


@dataclass(frozen=True)
class Placement(Record):
    """One instance of a part: its name, and its rotation and translation."""

    name: str  # such as "a", or "a.b" for a part of a part
    source: int  # which macro-element it is, or which makeup
    rotate: float = 0.0  # degrees, about the origin
    translate: Point = (0.0, 0.0)  # after that


@dataclass(frozen=True)
class Demand(Record):
    """What the outermost case asks of a part, such as the fastest motion to follow, if any."""

    rate: float = 0.0  # the highest circular frequency, or two over the time step
    count: int = 0  # the modes that are wanted beyond that
    initial: dict[str, str] = field(default_factory=dict)  # a transient's start, if not uniform
    placements: tuple[Placement, ...] = ()  # of the part, in the axes of those formulas
    pivot: Point = (0.0, 0.0)  # the outermost origin in its axes, if its physics has a `pivot`

    def as_keys(self) -> dict[str, Any]:
        """Give the keys of `[condense]` that tell a part this demand, less those that are unset."""
        keys = {
            "rate": self.rate,
            "count": self.count,
            "initial": [list(pair) for pair in self.initial.items()],
            "placements": [[entry.rotate, *entry.translate] for entry in self.placements],
            "origin": list(self.pivot) if any(self.pivot) else [],
        }
        return {key: value for key, value in keys.items() if value}


@dataclass(frozen=True)
class Physics(Record):
    """A model as it was written, for an outer case that has none."""

    layers: tuple[dict[str, Any], ...]  # the physics file's tables, then those that were added
    parameters: dict[str, str]
    elements: dict[str, tuple[Element, ...]]


@dataclass(frozen=True)
class PartMetadata(Record):
    """What an outer case must know of a part: its physics, load cases, matrices and bodies."""

    physics: Physics
    weight: str
    cases: tuple[str, ...]  # those that have a name
    symmetric: bool
    complex: bool
    roles: tuple[str, ...]  # "mass" and "damping", if it has them
    lacking: tuple[str, ...]  # those of its model that were left out
    derivatives: dict[str, int]
    order: int | None  # of its curved cells, if its case gives one
    makeups: tuple[PartModel, ...]
    bodies: tuple[Placement, ...]  # each mesh in it, at any depth; its own is named ""
    has_data: bool = False
    absorbers: tuple[str, ...] = ()  # the labels of the conditions that damp it

    def check(self) -> None:
        """Check that every body has its model."""
        sources = {body.source for body in self.bodies}
        require(sources <= set(range(len(self.makeups))), "a body of it has no data")
