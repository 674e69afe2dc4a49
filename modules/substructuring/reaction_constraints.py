"""The fixes of a case and of its opened parts, each with its share of a solution's forces."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.container.record import Array

if TYPE_CHECKING:
    from mefisto.modules.fem.space import Space


@dataclass(frozen=True)
class ReactionConstraints:
    """The constraints of a case or of one opened part, as its reactions are summed from them."""

    constraints: Constraints  # its rows lie in the opened mesh; its matrices are on its own dofs
    units: dict[str, Array]  # by unknown (rows,): C times the function that is 1 for it
    overruled: Array
    depth: int = 0  # among parts of parts; each follows the case that it is a part of
    passed: Array | None = None  # the rows of that case that it passed on
    sums: Any = None  # (passed, rows) each as a sum of its own rows

    @classmethod
    def from_case(cls, space: "Space", constraints: Constraints, overruled: Array) -> Self:
        """Take the constraints of a case, on its own space."""
        units = {name: constraints.matrix.csr() @ space.unit(name) for name in space.unknowns}
        return cls(constraints, units, overruled)

    @property
    def is_inside(self) -> bool:
        """Whether these are a part's constraints, and not the outermost case's."""
        return self.depth > 0
