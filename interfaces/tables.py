"""The basis functions at the points of each rule (POLBAS 2)."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.container.record import Product, Reals, Record, require_shape

DERIVATIVES = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


@dataclass(frozen=True)
class TabulatedBasis(Record):
    """One element's basis functions and their derivatives, at the points of one quadrature rule."""

    element: int  # an index in the basis' `elements`
    degree: int  # of the rule
    points: Reals  # (points, 2) in the reference cell
    weights: Reals  # (points,)
    values: Reals  # (6, points, functions) for each of DERIVATIVES, by the reference cell's axes

    def check(self) -> None:
        """Check that there is a point and a row of values for each weight."""
        require_shape("tables.points", self.points, len(self.weights), 2)
        require_shape("tables.values", self.values, len(DERIVATIVES), len(self.weights), None)


@dataclass(frozen=True)
class Tables(Product):
    """The tabulated bases of a case, for each element and quadrature degree."""

    kind = "tables"

    tables: tuple[TabulatedBasis, ...]

    def summary(self) -> dict[str, Any]:
        """Return the counts of tables and of points, and the rules' degrees."""
        return {
            "tables": len(self.tables),
            "degrees": sorted({table.degree for table in self.tables}),
            "points": sum(len(table.weights) for table in self.tables),
        }
