"""The g of C u = g, reduced as the constraints are."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.record import Indices, Numbers, Product, require_finite, require_shape


@dataclass(frozen=True)
class Imposed(Product):
    kind = "imposed"

    cases: tuple[str, ...]  # those of the loads
    offsets: Numbers  # (cases, slaves) u[slaves] = masters @ u + offsets
    wide: Numbers  # (cases, wide) the right sides of the wide rows
    overruled: Indices  # (count,) the rows that give way to a later fix where two edges meet

    def check(self) -> None:
        for name in ("offsets", "wide"):
            require_shape(name, getattr(self, name), len(self.cases), None)
            require_finite(name, getattr(self, name))

    def summary(self) -> dict[str, Any]:
        return {"load_cases": len(self.cases), "values": self.offsets.shape[1] + self.wide.shape[1]}
