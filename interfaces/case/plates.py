"""What the mesh stage must know of an equation of order 4, to find its singular corners."""

from dataclasses import dataclass
from typing import Literal

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.case.terms import Materials, Place
from mefisto.interfaces.container.record import Record


@dataclass(frozen=True)
class Support(Record):
    """One key of a fix, on edges or in cells."""

    place: Place
    holds: Literal["value", "slope"]
    moves: bool = False  # whether what it holds is given a value other than zero


@dataclass(frozen=True)
class Rigidity(Record):
    """What one term adds to the matrix D of the bending energy κᵀ D κ, κ = (w_xx, w_xy, w_yy)."""

    place: Place
    entries: tuple[str, ...]  # the nine expressions of D, row by row


@dataclass(frozen=True)
class Spring(Record):
    """A term k w v of the stiffness."""

    place: Place
    stiffness: str  # k


@dataclass(frozen=True)
class Plate(Record):
    """An unknown whose second derivatives have energy, whatever the physics calls it."""

    rigidities: tuple[Rigidity, ...]
    materials: Materials
    supports: tuple[Support, ...]
    joints: tuple[Place, ...] = ()  # edges that must keep their sides: a part's, or tied ones
    parallelograms: bool = False  # whether its element takes no other quads
    drawn: tuple[Point, ...] | None = None  # as in `Conditions`
    springs: tuple[Spring, ...] = ()
