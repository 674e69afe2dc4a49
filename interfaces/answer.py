"""What a program in the pipe has made of a system. It is checked before anything uses it."""

from dataclasses import dataclass
from typing import Any

from mefisto.interfaces.container.record import Numbers, Product


@dataclass(frozen=True)
class Answer(Product):
    """An external solver's solution of the reduced system, not yet verified."""

    kind = "answer"

    x: Numbers  # (equations, cases + 1) a column for each one of the system's `rhs`

    def summary(self) -> dict[str, Any]:
        """Return the shape of the solution array."""
        return {"shape": list(self.x.shape)}
