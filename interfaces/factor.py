"""A direct method's factor, or an iterative method's preconditioner."""

from dataclasses import dataclass, field
from typing import Any

from mefisto.interfaces.container.record import Product, Stored


@dataclass(frozen=True)
class Factor(Product):
    """A factorisation or a preconditioner, in its method's own arrays, with its inertia."""

    kind = "factor"

    method: str
    entries: int  # as the results report them
    negative: int | None = None  # pivots: the count of negative eigenvalues, if it is known
    perturbed: int = 0  # the pivots that were too small, and were replaced
    spilled: bool = False  # whether its large arrays are on disk, and go there when it is read
    sizes: dict[str, int] = field(default_factory=dict)  # the method's own; they are shown
    arrays: dict[str, Stored] = field(default_factory=dict)  # its own; one may map a file
    # What stays on other ranks or inside a library. It is in no file, and is then made again.
    resident: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def summary(self) -> dict[str, Any]:
        """Return the method, the factor's size and the counts of unusual pivots."""
        inertia = {} if self.negative is None else {"negative_pivots": self.negative}
        return {
            "method": self.method,
            "entries": self.entries,
            "perturbed_pivots": self.perturbed,
            **inertia,
            **self.sizes,
        }
