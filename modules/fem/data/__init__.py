"""Tables and other cases' fields, as functions that expressions may call."""

from mefisto.interfaces.case.data import Data
from mefisto.modules.expressions.data import DataCallable, register_data_function


def register_data_functions(data: Data) -> list[DataCallable]:
    """Register tables and other cases' fields as functions that expressions may call.

    They stay registered only while the caller keeps the returned list.
    """
    functions: list[DataCallable] = []
    for datum in data.functions:
        if datum.table:
            from mefisto.modules.fem.data.tables import InterpolatedTable

            functions.append(InterpolatedTable(datum, datum.table))
        elif datum.computed:
            from mefisto.modules.fem.data.transfer import TransferredField

            functions.append(TransferredField(datum, datum.computed))
        register_data_function(functions[-1])
    return functions
