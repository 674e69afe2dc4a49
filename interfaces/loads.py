"""The right-hand sides."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.record import Numbers, Product, require_finite, require_shape


@dataclass(frozen=True)
class Loads(Product):
    kind = "loads"

    cases: tuple[str, ...]  # ("",) if no load names a case
    values: Numbers  # (cases, dofs)

    def check(self) -> None:
        require_shape("values", self.values, len(self.cases), None)
        require_finite("values", self.values)

    def summary(self) -> dict[str, Any]:
        return {"load_cases": len(self.cases), "dofs": self.values.shape[1]}
