"""The constraints C u = g: Dirichlet fixes, ties and relations, and their elimination."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.case.terms import Condition
from mefisto.interfaces.container.record import (
    Codes,
    Flags,
    Indices,
    Product,
    Reals,
    Record,
    require,
    require_shape,
    require_within,
)
from mefisto.interfaces.sparse import Sparse


@dataclass(frozen=True)
class ConstraintRows(Record):
    """Where each row of C comes from, and how its g follows from its condition's value."""

    condition: Indices  # (rows,) an index in `conditions`; -1 if g is always zero
    cell: Indices  # (rows,) a cell that it acts in; -1 for none
    side: Indices  # (rows,) the side that it lies on; -1 for none
    frame: Reals  # (rows, 5) x, y, nx, ny and the edge's curvature
    derivative: Codes  # (rows, 4) how often the value is differentiated: along, across, by x, by y
    gain: Reals  # (rows,) the factor on that derivative
    share: Reals  # (rows,) its weight when several rows carry one force
    yields: Flags  # (rows,) whether it is only interpolated, and gives way to rows that imply it

    def check(self) -> None:
        """Check that every array has an entry for each row."""
        count = len(self.condition)
        for name in ("condition", "cell", "side", "gain", "share", "yields"):
            require_shape(f"rows.{name}", getattr(self, name), count)
        require_shape("rows.frame", self.frame, count, 5)
        require_shape("rows.derivative", self.derivative, count, 4)


@dataclass(frozen=True)
class Constraints(Product):
    """The matrix C and its master-slave elimination.

    C u = g holds if and only if, for a g free of conflicts,

        u[slaves] = masters @ u + particular @ g    and    matrix[wide] @ u = g[wide].

    These equations are independent, and `masters` has no entry in a slave's column. The wide rows
    touch too many unknowns to be eliminated: they border the system.
    """

    kind = "constraints"

    conditions: tuple[Condition, ...]
    matrix: Sparse  # (rows, dofs) C
    rows: ConstraintRows
    slaves: Indices  # (slaves,) dofs, rising
    masters: Sparse  # (slaves, dofs); the row of a plainly fixed unknown is empty
    particular: Sparse  # (slaves, rows)
    wide: Indices  # (wide,) the dense rows of C
    repeats: Sparse  # (repeats, rows) the sums of rows that vanish; so must those of g
    repeated: Indices  # (repeats,) the row that each of those sums shows to be redundant
    balances: Sparse  # (levels, dofs) the work of each free level; it must be zero on the solution

    def check(self) -> None:
        """Check that the matrices and the indices fit the rows, the slaves and the dofs."""
        count, dofs, slaves = self.matrix.height, self.matrix.width, len(self.slaves)
        require_shape("rows.condition", self.rows.condition, count)
        require_shape("repeated", self.repeated, self.repeats.height)
        require_within("rows.condition", self.rows.condition, len(self.conditions), -1)
        require_within("slaves", self.slaves, dofs)
        require_within("wide", self.wide, count)
        require_within("repeated", self.repeated, count)
        shapes = [(matrix.height, matrix.width) for matrix in (self.masters, self.particular)]
        require(shapes == [(slaves, dofs), (slaves, count)], "its matrices do not fit together")

    def summary(self) -> dict[str, Any]:
        """Return the counts of rows, independent rows, wide rows and dofs."""
        return {
            "rows": self.matrix.height,
            "independent": len(self.slaves) + len(self.wide),
            "wide": len(self.wide),
            "dofs": self.matrix.width,
        }
