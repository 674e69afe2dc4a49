"""The solution of every load case."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.record import Numbers, Product, require_finite, require_shape


@dataclass(frozen=True)
class Solution(Product):
    kind = "solution"

    cases: tuple[str, ...]
    values: Numbers  # (cases, dofs) every degree of freedom, the fixed ones too
    forces: Numbers  # (cases, slaves) K u - f at each slave, less what the wide rows apply there
    method: str
    unknowns: int  # the equations solved
    residual: float  # the backward error of the diagonally scaled system
    entries: int  # in the factor (one triangle, if symmetric), or in the matrix if there is none
    iterations: int

    def check(self) -> None:
        for name in ("values", "forces"):
            require_shape(name, getattr(self, name), len(self.cases), None)
            require_finite(name, getattr(self, name))

    def summary(self) -> dict[str, Any]:
        solver = {
            "method": self.method,
            "residual": self.residual,
            "entries": self.entries,
            "iterations": self.iterations,
        }
        return {"unknowns": self.unknowns, "solver": solver}
