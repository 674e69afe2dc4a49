"""The `[adapt]` table."""

from mefisto.interfaces.case.adapt import Adapt
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.errors import BadInput, about
from mefisto.modules.stages.case.read.parameters import NumberReader
from mefisto.modules.stages.case.schema.tables import AdaptTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error

MIN_TOLERANCE = 1e-13


def read_adapt(
    table: AdaptTable | None, numbers: NumberReader, outputs: tuple[Output, ...]
) -> Adapt:
    """Check `[adapt]` and build its section. With no table, nothing is adapted."""
    if table is None:
        return Adapt()
    tolerance = numbers.positive("adapt.tolerance", table.tolerance)
    if not MIN_TOLERANCE <= tolerance < 1:
        raise BadInput(
            f"adapt.tolerance is a relative error, at least {MIN_TOLERANCE:g} and below 1, not "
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
                raise unknown_key_error(name, known, "output")
    max_unknowns = numbers.integer("adapt.max_unknowns", table.max_unknowns, 1)
    return Adapt(tolerance, tuple(dict.fromkeys(names or ())), max_unknowns)
