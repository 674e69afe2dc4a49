"""The `[adapt]` table."""

from mefisto.interfaces.case.adapt import MOST_UNKNOWNS, Adapt
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.stages.case.read.parameters import Numbers
from mefisto.modules.stages.case.schema.tables import Table
from mefisto.modules.stages.case.schema.validation import unknown_key
from mefisto.modules.stages.case.schema.value_types import Number

FINEST = 1e-13


# `[adapt]`: the accuracy that adaptive refinement is to reach.
class AdaptTable(Table):
    tolerance: Number
    outputs: list[str] | str | None = None
    max_unknowns: Number = MOST_UNKNOWNS


def adapt_of(table: AdaptTable | None, numbers: Numbers, outputs: tuple[Output, ...]) -> Adapt:
    """Check `[adapt]` and build its section. With no table, nothing is adapted."""
    if table is None:
        return Adapt()
    tolerance = numbers.positive("adapt.tolerance", table.tolerance)
    if not FINEST <= tolerance < 1:
        raise BadInput(
            f"adapt.tolerance is a relative error, at least {FINEST:g} and below 1, not "
            f"{tolerance:g}. For 1%, write 0.01."
        )
    if not outputs:
        raise BadInput("[adapt] refines for the outputs, and there are none: add an [[output]].")
    names = [table.outputs] if isinstance(table.outputs, str) else table.outputs
    with about("adapt.outputs"):
        if names == []:
            raise BadInput("the list is empty. Leave it out, to judge every output.")
        for name in names or ():
            if name not in (known := [output.name for output in outputs]):
                raise unknown_key(name, known, "output")
    max_unknowns = numbers.whole("adapt.max_unknowns", table.max_unknowns, 1)
    return Adapt(tolerance, tuple(dict.fromkeys(names or ())), max_unknowns)
