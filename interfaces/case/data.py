"""The section of a case that holds other results and measurements, for its expressions to use."""

from dataclasses import dataclass, field

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.container.record import (
    Product,
    Reals,
    Record,
    require,
    require_finite,
    require_shape,
)
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import Points
from mefisto.interfaces.solution import Solution


@dataclass(frozen=True)
class MeasuredTable(Record):
    """A table of one or two coordinates."""

    where: Reals  # (rows, 1 or 2) sorted, each once
    values: Reals  # (rows,)

    def check(self) -> None:
        """Check that the table is finite, with two rows or more and one or two coordinates."""
        require_shape("where", self.where, len(self.values), None)
        require(len(self.values) > 1 and self.where.shape[1] in (1, 2), "a table is too small")
        require_finite("where", self.where)
        require_finite("values", self.values)


@dataclass(frozen=True)
class ComputedField(Record):
    """An expression of one state of another case's solution."""

    expression: str
    mesh: Mesh
    points: Points
    basis: Basis
    outputs: Outputs
    solution: Solution  # of that state alone


@dataclass(frozen=True)
class Datum(Record):
    """One function of `[data]`: a measured table, or a field of another case's solution.

    Expressions call it `_KEY(x, y)`, or of whatever it depends on. The key is a digest of the
    content, so a section that uses it changes when it does, and no other section.
    """

    key: str
    label: str = field(default="", compare=False)  # its name and file, for messages
    of: tuple[str, ...] = ()
    table: MeasuredTable | None = field(default=None, compare=False)
    computed: ComputedField | None = field(default=None, compare=False)

    def check(self) -> None:
        """Check that it has exactly one of a table and a computed field."""
        require((self.table is None) != (self.computed is None), "a datum has no content")


@dataclass(frozen=True)
class Data(Product):
    """The data functions that a case's expressions may call."""

    kind = "case.data"

    functions: tuple[Datum, ...] = ()  # its own, its parts', and those of the cases that feed it
    # What it takes to apply a later setting: each entry as it is written, and its expression.
    known: dict[str, str] = field(default_factory=dict, compare=False)
    files: tuple[str, ...] = field(default=(), compare=False)  # all that they were read from
    missed: tuple[str, ...] = ()  # the checks that said no in the cases that feed it
