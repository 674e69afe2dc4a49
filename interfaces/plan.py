"""A method's structure, and what it will cost (STOCKAGE)."""

from dataclasses import dataclass, field
from typing import Any

from mefisto.interfaces.container.record import Product, Stored


@dataclass(frozen=True)
class Plan(Product):
    """The symbolic analysis of a system: the method's storage, and its memory and operations."""

    kind = "plan"

    method: str
    symmetric: bool
    complex: bool
    entries: int  # in the factor (one triangle, if symmetric), or in the matrix if there is none
    memory: int  # the bytes that the factor and its working space take in memory
    operations: float  # to factorise; for an iterative method, of one step
    disk: int = 0  # the bytes of the factor that go to disk
    sizes: dict[str, int] = field(default_factory=dict)  # the method's own; they are shown
    arrays: dict[str, Stored] = field(default_factory=dict)  # the method's own
    # What the method derives from `arrays`, once for all matrices. It is in no file.
    resident: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def summary(self) -> dict[str, Any]:
        """Return the method, and its cost in entries, bytes and operations."""
        return {
            "method": self.method,
            "entries": self.entries,
            "memory_bytes": self.memory,
            "disk_bytes": self.disk,
            "operations": self.operations,
            **self.sizes,
        }
