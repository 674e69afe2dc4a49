"""Tables and other cases' fields, as functions that expressions may call."""

from mefisto.interfaces.case.data import Data
from mefisto.modules.expressions.data import DataCallable


def build_bindings(data: Data) -> dict[str, DataCallable]:
    """Make the function of each table and each field of a `[data]` section, by its key."""
    functions: dict[str, DataCallable] = {}
    for datum in data.functions:
        if datum.table:
            from mefisto.modules.fem.data.tables import InterpolatedTable

            functions[datum.key] = InterpolatedTable(datum, datum.table)
        elif datum.computed:
            from mefisto.modules.fem.data.transfer import TransferredField

            functions[datum.key] = TransferredField(datum, datum.computed)
    return functions
