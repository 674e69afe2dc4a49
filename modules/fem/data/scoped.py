"""A data function that is evaluated with bindings of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.data import Bindings, Bounds, DataCallable, binding


@dataclass(frozen=True)
class ScopedFunction:
    """A field of another solve, whose expressions call the data and parameters of that solve."""

    function: DataCallable
    bindings: Bindings

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        with binding(self.bindings):
            return self.function(arguments, by)

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Bound the function over boxes, with its own bindings in force."""
        with binding(self.bindings):
            return self.function.bound(ranges, by)
