"""A data function that is evaluated with bindings of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.data import Bindings, Bounds, DataCallable, binding
from mefisto.modules.fem.data.recorded import RecordedField, sample_cells
from mefisto.modules.geometry.mapped_cells import MappedCells

MAX_NESTING = 2  # of fields that are evaluated one within another


@dataclass(frozen=True)
class ScopedFunction:
    """A field of another solve, whose expressions call the data and parameters of that solve."""

    label: str
    function: DataCallable
    bindings: Bindings

    @property
    def depth(self) -> int:
        """The length of the longest chain of fields that it evaluates, itself included."""
        nested = (inner for inner in self.bindings.values() if isinstance(inner, ScopedFunction))
        return 1 + max((inner.depth for inner in nested), default=0)

    def __call__(self, arguments: Sequence[Array], by: tuple[int, ...]) -> tuple[Array, str]:
        with binding(self.bindings):
            return self.function(arguments, by)

    def bound(self, ranges: Sequence[tuple[Array, Array]], by: tuple[int, ...]) -> Bounds:
        """Bound the function over boxes, with its own bindings in force."""
        with binding(self.bindings):
            return self.function.bound(ranges, by)


def shorten_chains(bindings: Bindings, used: str, cells: MappedCells) -> Bindings:
    """Drop the fields of earlier solves that a text does not call, and record the deeply nested.

    So a loop in which each solve feeds the next holds, and evaluates, only the last few.
    """
    kept: dict[str, DataCallable] = {}
    for key, function in bindings.items():
        if not isinstance(function, ScopedFunction):
            kept[key] = function
        elif key in used:
            kept[key] = function if function.depth < MAX_NESTING else _record(function, cells)
    return kept


def _record(field: ScopedFunction, cells: MappedCells) -> RecordedField:
    """Copy a field on to some cells, so that it needs nothing of the solves that it came from."""
    samples = sample_cells(cells, lambda points: field(list(np.moveaxis(points, -1, 0)), ())[0])
    return RecordedField(field.label, cells, samples)
