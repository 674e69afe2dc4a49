"""The sections of a case that tell how it is solved."""

from dataclasses import dataclass
from typing import Literal

from mefisto.interfaces.container.record import Product


@dataclass(frozen=True)
class Method(Product):
    """The solver, its treatment of constraints, and its ordering of the equations."""

    kind = "case.method"

    name: str = "multifrontal"
    constraints: Literal["eliminate", "penalty", "lagrange"] = "eliminate"
    ordering: Literal["cuthill-mckee", "dissection", "none"] | None = None  # None: the method's own
    subdomains: int | None = None  # None: as many as the size of the model calls for


@dataclass(frozen=True)
class Storage(Product):
    """Whether the matrix is symmetric or complex, and the memory that its factor may take."""

    kind = "case.storage"

    symmetric: bool = True
    complex: bool = False
    memory: int | None = None  # bytes


@dataclass(frozen=True)
class Iteration(Product):
    """An iterative solver's stopping criteria, relaxation factor and options."""

    kind = "case.iteration"

    tolerance: float = 1e-10
    iterations: int | None = None
    omega: float | None = None
    options: tuple[tuple[str, str], ...] = ()  # PETSc's, each a name with no dash and a value
