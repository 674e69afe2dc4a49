"""An element as its file describes it. Every number is an exact rational, as text."""

from dataclasses import dataclass, field
from typing import Literal

from mefisto.interfaces.container.record import Record
from mefisto.interfaces.mesh import Shape

Code = Literal["VP", "DX", "DY", "DXX", "DXY", "DYY", "DN"]
Polynomial = tuple[tuple[int, int, str], ...]  # the power of x, the power of y, the coefficient


@dataclass(frozen=True)
class Functional(Record):
    """One degree of freedom, or one term of a relation. `DT` and `DDT` are spelt out."""

    code: Code
    at: tuple[str, str]
    times: str = "1"


@dataclass(frozen=True)
class Element(Record):
    """A finite element as Ciarlet's triple: a cell, a polynomial space and degrees of freedom."""

    shape: Shape
    space: tuple[Polynomial, ...]  # they span the space
    dofs: tuple[Functional, ...]
    relations: tuple[tuple[Functional, ...], ...] = ()
    discontinuous: bool = False
    name: str = field(default="", compare=False)
    radial: bool = False  # whether its functions are these polynomials over the radius
    richer: str = field(default="", compare=False)  # the name of its like of the next degree
